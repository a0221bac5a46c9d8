"""Reverberation time and clarity in each octave, after ISO 3382.

The decay curve is Schroeder's backward integral of an octave's power. EDT, T20 and T30 are the
times to fall by 60 dB of straight lines through it, from 0 to −10, −5 to −25 and −5 to −35 dB.

A measured response has been faded where it sinks into its noise, which would bend that curve down.
Where the path has the power S and the noise N, the fade takes out S·N / (S + N), which is also the
error that it leaves. Over an exponential decay, the true curve C is therefore measured as

    C − L·ln(1 + C / L)

where the noise level L follows from the octave's stated error, L·ln(1 + C(0) / L). Half of the
loss is added back, and a range is used only if it lies well above L.
Tested against pyrato in tests/analysis/test_reverberation.py.
"""

import math
from typing import NamedTuple

import numpy as np

from .impulse import Array, paths
from .latency import direct_taps
from .record import THIRD_EDGE, MeasurementRecord
from .verdict import known_band_hz

_LOWEST_THIRD = 5  # 63 Hz is the centre of this third of an octave, counted from 20 Hz
_ORDER = 14  # of the octave filters' Butterworth prototype, as in pyfar
_WIDTH = 10**0.15 - 10**-0.15  # of an octave, over its centre
# For EDT, T20 and T30: the levels, and the least bandwidth × time, a tenth over the filter's own.
# EDT starts just under 0 dB, to leave out the time before the sound arrives.
_RANGES_DB = (-0.1, -10.1), (-5, -25), (-5, -35)
_LEAST_BT = np.array([16.5, 27.5, 29.5])
_EARLY_SECONDS = 0.05
_CLEAR = 6.0  # times L: the curve is used down to there
# Nor is it used near the last tap, where the missing tail bends it: it must have so many dB still
# to fall, within this share of the taps. The rest may have been faded.
_SPARE_DB, _WHOLE_SHARE = 10, 0.9
_RESTORED = 0.5  # a real fade also leaves some noise, which makes up for the other half
_LEAST_ERROR = 1e-12  # of an octave's energy, which keeps L above 0
_ROOM_OCTAVES, _ROOM_SECONDS = 3, 0.1  # a room rings at least so long in so many


class Reverberation(NamedTuple):
    """By octave, with a column each for two references. NaN is not known."""

    band_hz: Array
    edt: Array
    """Early decay time, in seconds like the next two."""
    t20: Array
    t30: Array
    c50: Array
    """The energy of the first 50 ms over that of the rest, in dB."""


def reverberation(measurement: MeasurementRecord) -> Reverberation:
    thirds, response = measurement.band_hz, measurement.impulse_response
    middles = np.arange(_LOWEST_THIRD, len(thirds) - 1, 3)
    values = np.full((4, len(middles), len(paths(response))), np.nan)
    low, high = known_band_hz(measurement) or (0, 0)
    sides = zip(
        paths(response), paths(measurement.band_error_db), direct_taps(measurement), strict=True
    )
    for side, (path, error_db, direct) in enumerate(sides):
        if direct is None:
            continue
        spectra = _Spectra(path.astype(np.float64), direct, measurement.samplerate)
        for row, middle in enumerate(middles):
            own = slice(middle - 1, middle + 2)
            if low < thirds[own][0] and thirds[own][-1] < high:
                noise = spectra.energies(thirds[own]) @ 10 ** (error_db[own] / 10)
                values[:, row, side] = _octave(spectra, thirds[middle], float(noise))
    return Reverberation(thirds[middles], *values.reshape(4, len(middles), *response.shape[1:]))


def known_octaves(found: Reverberation) -> list[int]:
    """Those that have any figure."""
    by_octave = np.stack(found[1:], axis=1)
    return [at for at, figures in enumerate(by_octave) if np.isfinite(figures).any()]


def is_room(found: Reverberation) -> bool:
    """Not a wire, a filter or one resonance."""
    return bool(((found.t20 > _ROOM_SECONDS).sum(axis=0) >= _ROOM_OCTAVES).any())


class _Spectra:
    """Of one path, and of its early part. Energies are sums over the bins, of a peak of 1."""

    def __init__(self, path: Array, direct: float, samplerate: int) -> None:
        size = 1 << (len(path) + samplerate // 2).bit_length()  # room for the filters to ring
        path = path / np.abs(path).max()
        self.hz, self.seconds = np.fft.rfftfreq(size, 1 / samplerate), size / samplerate
        self.direct, self.end = direct / samplerate, len(path) / samplerate
        self.whole = np.fft.rfft(path, size)
        self.early = np.fft.rfft(path[: round(direct + _EARLY_SECONDS * samplerate)], size)

    def bins(self, low_hz: float, high_hz: float) -> slice:
        return slice(*np.searchsorted(self.hz, [low_hz, high_hz]))

    def energies(self, thirds: Array) -> Array:
        parts = (self.whole[self.bins(hz / THIRD_EDGE, hz * THIRD_EDGE)] for hz in thirds)
        return np.array([np.square(np.abs(part)).sum() for part in parts])


def _octave(spectra: _Spectra, centre: float, noise: float) -> list[float]:
    """EDT, T20, T30 and C50. `noise` is the energy of the octave's error."""
    bins = spectra.bins(centre / 3, centre * 3)
    passed = _butterworth(spectra.hz[bins] / centre)
    count = 1 << (2 * len(passed)).bit_length()
    envelope = np.fft.ifft(spectra.whole[bins] * passed, count, norm="ortho")
    step = spectra.seconds / count
    # The filter delays the sound, so none of the direct sound's rise is lost by starting early.
    first = max(math.floor((spectra.direct - 1 / centre) / step), 0)
    powers = np.square(np.abs(envelope[first : math.ceil(spectra.end / step)]))
    curve, floor = _decay_curve(powers, noise)
    times = step * np.array([_decay_steps(curve, floor, *limits) for limits in _RANGES_DB])
    times[times * _WIDTH * centre < _LEAST_BT] = math.nan
    split = round((spectra.direct + _EARLY_SECONDS) / step) - first
    if split >= len(curve) or not curve[split] > floor or np.isnan(times).all():
        return [*times, math.nan]

    # The path is cut at 50 ms before it is filtered, or the filter's delay would count as late.
    early = np.square(np.abs(spectra.early[bins] * passed)).sum()
    late = np.square(np.abs((spectra.whole - spectra.early)[bins] * passed)).sum()
    restored = curve[split] - powers[split:].sum()
    return [*times, 10 * math.log10(early / (late + restored))]


def _butterworth(ratios: Array) -> Array:
    """The complex gain of an octave filter, at these multiples of its centre."""
    s = 1j * (ratios - 1 / ratios) / _WIDTH
    poles = np.exp(1j * np.pi * (2 * np.arange(_ORDER) + _ORDER + 1) / (2 * _ORDER))
    return np.asarray(1 / np.prod(s[:, None] - poles, axis=1))


def _decay_curve(powers: Array, error: float) -> tuple[Array, float]:
    """The energy yet to come at each step, and the least of it that can be relied on."""
    measured = np.cumsum(powers[::-1])[::-1]
    if not measured.any():
        return measured, math.inf
    error = max(error, _LEAST_ERROR * measured[0])
    # Both equations are solved by looking up C / L in a table.
    ratios = np.geomspace(1e-3, 1e16, 400)
    lost = np.log1p(ratios)  # in units of L
    level = error / np.interp(measured[0] / error, ratios / lost - 1, lost)  # L, from C(0)
    restored = _RESTORED * level * np.interp(measured / level, ratios - lost, lost)
    return measured + restored, _CLEAR * float(level)


def _decay_steps(curve: Array, floor: float, upper_db: float, lower_db: float) -> float:
    """How many it takes to fall by 60 dB, at its least-squares rate between these levels."""
    if not len(curve):
        return math.nan
    upper, lower = curve[0] * 10 ** (np.array([upper_db, lower_db]) / 10)
    within = np.flatnonzero((lower <= curve) & (curve <= upper))
    if len(within) < 2 or lower <= max(floor, curve[-1]):
        return math.nan
    steps = within - within.mean()
    slope = (steps * 10 * np.log10(curve[within])).sum() / np.square(steps).sum()
    if slope * (_WHOLE_SHARE * len(curve) - within[-1]) > -_SPARE_DB or slope >= 0:
        return math.nan
    return float(-60 / slope)
