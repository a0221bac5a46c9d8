"""The latency of a path: the lag of its direct sound, which need not be its loudest.

The first arrival begins where the envelope comes within 20 dB of its peak, as in ISO 3382, and
lasts until the envelope has dipped by 6 dB. The latency is the peak of |h| in it, between samples.
Only the band in which the path is known takes part. Tested in tests/analysis/test_latency.py.
"""

import math

import numpy as np

from ..metrics import Signal
from .impulse import ONSET_SHARE, Array, paths
from .record import THIRD_EDGE, VALID_ERROR_DB, MeasurementRecord
from .verdict import is_refuted

_DIP = 0.5  # of an arrival's amplitude; what follows such a dip is another arrival
_SLOPE = 0.2  # of the known band is faded at its top, since a sharp edge would ring
_NOISE_QUARTILES = 20  # times the lower quartile of |h| is over 6σ, which no noise reaches
_STEPS = 16  # to a sample, between which a parabola finds the peak
_REACH = 64  # samples on each side, from which the values between them are interpolated


def latency(measurement: MeasurementRecord) -> float | tuple[float | None, ...] | None:
    """In samples. One for each of two paths."""
    lags = tuple(
        tap if tap is None else measurement.delay + tap for tap in direct_taps(measurement)
    )
    if all(lag is None for lag in lags):
        return None
    return lags[0] if measurement.impulse_response.ndim == 1 else lags


def direct_taps(measurement: MeasurementRecord) -> list[float | None]:
    """Where each path's direct sound lies among its taps; None if it has none."""
    sides = zip(paths(measurement.impulse_response), paths(measurement.band_error_db), strict=True)
    return [_direct_tap(measurement, path, error_db) for path, error_db in sides]


def _direct_tap(measurement: MeasurementRecord, path: Signal, error_db: Signal) -> float | None:
    if is_refuted(measurement) or not path.any():
        return None
    if measurement.valid_band_hz is None:  # its noise is then neither known nor faded
        noise = _NOISE_QUARTILES * np.quantile(np.abs(path), 0.25) / np.abs(path).max()
        return first_arrival(path, onset=max(ONSET_SHARE, noise)) if noise < 1 else None
    top_hz = THIRD_EDGE * measurement.band_hz[error_db < VALID_ERROR_DB].max(initial=0)
    return first_arrival(path, min(top_hz / measurement.samplerate, 0.5)) if top_hz else None


def first_arrival(path: Signal, top: float = 0.5, onset: float = ONSET_SHARE) -> float:
    """In taps. `top` is the highest frequency to use, in cycles a sample, and `onset` the share of
    the envelope's peak at which an arrival begins."""
    lead = _REACH + math.ceil(2 / top)  # room for what the filters spread ahead of the first tap
    size = 1 << (len(path) + 2 * lead).bit_length()
    spectrum = np.fft.rfft(np.pad(path.astype(np.float64) / np.abs(path).max(), (lead, 0)), size)
    to_top = np.maximum(1 - np.fft.rfftfreq(size) / top, 0)

    # A slope over the whole band gives the envelope no side lobes that could pass for an arrival.
    envelope = np.abs(np.fft.ifft(spectrum * np.sin(np.pi / 2 * to_top) ** 2, size))
    start = int(np.argmax(envelope >= onset * envelope.max()))
    has_dipped = envelope[start:] < _DIP * np.maximum.accumulate(envelope[start:])
    stop = start + int(np.append(has_dipped, True).argmax())

    known = np.fft.irfft(spectrum * np.sin(np.pi / 2 * np.minimum(to_top / _SLOPE, 1)) ** 2)
    peak = start + int(np.abs(known[start:stop]).argmax())
    near = np.take(known, np.arange(peak - _REACH, peak + _REACH + 1), mode="wrap")
    return peak - lead + _fraction(near)


def _fraction(near: Array) -> float:
    """How far the peak of |h| lies from the middle of these samples, by a windowed sinc."""
    offsets = np.arange(-_STEPS, _STEPS + 1) / _STEPS
    apart = offsets[:, None] - np.arange(-_REACH, _REACH + 1)
    window = np.cos(np.pi / 2 * apart / (_REACH + 1)) ** 4
    sizes = np.abs((np.sinc(apart) * window * near).sum(axis=1))
    best = 1 + int(sizes[1:-1].argmax())
    before, at, after = sizes[best - 1 : best + 2]
    bend = 2 * at - before - after
    vertex = np.clip((after - before) / (2 * bend), -1, 1) if bend > 0 else 0
    return float(offsets[best] + vertex / _STEPS)
