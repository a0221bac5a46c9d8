"""A response over frequency: gain and phase, calibrated and smoothed."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import SettingError
from ..metrics import Signal
from .impulse import Array, decibels, paths, peak

Complex = NDArray[np.complex128]

FINEST_SMOOTHING = 96
_LOWEST_HZ = 10.0
_POINTS_PER_OCTAVE = 48
_WIDEST_BIN_HZ = 3.0
# A magnitude has corners at its notches, so its mean needs more bins than there are taps.
_OVERSAMPLING = 4


class FrequencyResponse(NamedTuple):
    """Gain and phase have a column each for two references."""

    hz: Array
    gain_db: Array
    phase_deg: Array


@dataclass(frozen=True, eq=False)
class Calibration:
    """A microphone's own response, at ascending frequencies above 0."""

    name: str
    hz: Array
    gain_db: Array
    phase_deg: Array

    def at(self, hz: Array) -> Complex:
        """Straight between its points on a logarithmic axis, and level beyond its ends."""
        log_response = self.gain_db * math.log(10) / 20 + 1j * np.unwrap(np.radians(self.phase_deg))
        return np.exp(np.interp(np.log(hz), np.log(self.hz), log_response))


def checked_smoothing(smoothing: object) -> float | None:
    """N for 1/N octave, or None for no smoothing, which 0 asks for too."""
    if smoothing is None:
        return None
    if isinstance(smoothing, Real) and not isinstance(smoothing, bool):
        fraction = float(smoothing)
        if fraction == 0 or 1 <= fraction <= FINEST_SMOOTHING:
            return fraction or None
    raise SettingError(
        f"smoothing must be N for 1/N octave, from 1 to {FINEST_SMOOTHING}, or 0 for none, "
        f"not {smoothing!r}"
    )


def frequency_response(
    response: Signal,
    samplerate: int,
    smoothing: float | None = None,
    calibration: Calibration | None = None,
) -> FrequencyResponse:
    """At the bins of an FFT, or on a logarithmic axis if smoothed. Each path's peak is time 0.

    The smoothed gain is the mean magnitude over 1/N octave of log frequency (Tylka, Boren and
    Choueiri, JAES 2017). The smoothed phase is that of the complex mean over the same band.
    """
    smoothing = checked_smoothing(smoothing)
    least = max(len(response), samplerate / _WIDEST_BIN_HZ) * (_OVERSAMPLING if smoothing else 1)
    size = 1 << math.ceil(math.log2(least))
    hz = bins = np.arange(1, size // 2 + 1, dtype=np.float64) * (samplerate / size)
    microphone = calibration.at(bins) if calibration else 1
    gains, phases = [], []
    for path in paths(response):
        from_peak = np.roll(np.pad(path.astype(np.float64), (0, size - len(path))), -peak(path))
        spectrum = np.fft.rfft(from_peak)[1:] / microphone
        magnitude = np.abs(spectrum)
        if smoothing:
            hz = _log_axis(samplerate, max(_POINTS_PER_OCTAVE, 2 * smoothing))
            magnitude, real, imaginary = (
                band_means(bins, part, hz, 1 / smoothing)
                for part in (magnitude, spectrum.real, spectrum.imag)
            )
            spectrum = real + 1j * imaginary
        gains.append(decibels(magnitude))
        phases.append(np.degrees(np.angle(spectrum)))
    shape = (len(hz), *response.shape[1:])
    return FrequencyResponse(
        hz, np.column_stack(gains).reshape(shape), np.column_stack(phases).reshape(shape)
    )


def _log_axis(samplerate: int, per_octave: float) -> Array:
    """Through 1 kHz, so that measurements at different rates share their frequencies."""
    low, high = (per_octave * math.log2(hz / 1000) for hz in (_LOWEST_HZ, samplerate / 2))
    return np.asarray(1000 * 2 ** (np.arange(math.floor(low), math.floor(high) + 1) / per_octave))


def band_means(bins: Array, values: Array, centres: Array, octaves: float) -> Array:
    """The mean of `values` over log frequency about each centre, as far as the bins reach."""
    axis = np.log2(bins)
    edges = np.clip(np.log2(centres) + np.array([[-0.5], [0.5]]) * octaves, axis[0], axis[-1])
    # The trapezium rule, up to the bin under each edge and then on to the edge.
    areas = np.concatenate([[0], np.cumsum(np.diff(axis) * (values[1:] + values[:-1]) / 2)])
    under = np.searchsorted(axis, edges, side="right") - 1
    rest = (edges - axis[under]) * (values[under] + np.interp(edges, axis, values)) / 2
    low, high = areas[under] + rest
    return np.asarray((high - low) / (edges[1] - edges[0]))
