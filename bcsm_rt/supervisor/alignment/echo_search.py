"""Finds the lag of an echo by cross-correlation, and where a window of taps should start."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ... import _scans
from ..part import TINY, Array, Part, power_of_two

_SMALL_STEP = 32


class EchoSearch(Part):
    """Gathers evidence block by block. Noise must not pass for an echo, so a peak has to stand
    out from the sum of past blocks and then show again, at the same lag, in a fresh one."""

    STATE = ("evidence", "cross", "power")

    _MEMORY = 0.8
    # In standard deviations of what unrelated signals give.
    _SURE = 7.0
    _CONFIRMED = 3.5
    _DRIFT = 2

    def __init__(self, max_lag: int, samplerate: int) -> None:
        self.block = power_of_two(max(samplerate / 5, 1024))
        self.span = fft.next_fast_len(self.block + max_lag, real=True)
        self._reference_taper = _taper(self.span, self.block // 16)
        self._observed_taper = _taper(self.block, self.block // 16)
        self.evidence = np.zeros(self.span - self.block + 1)
        self.cross = np.zeros(self.span // 2 + 1, np.complex128)
        self.power = np.zeros(self.span // 2 + 1)

    def forget(self) -> None:
        for sums in (self.evidence, self.cross, self.power):
            sums.fill(0)

    def update(self, reference: Array, observed: Array) -> int | None:
        """Take `span` and `block` samples that end together. Return a confirmed peak's lag."""
        rows = np.zeros((2, self.span))
        np.multiply(reference - reference.mean(), self._reference_taper, out=rows[0])
        np.multiply(observed - observed.mean(), self._observed_taper, out=rows[1, -self.block :])
        spectrum, cross = fft.rfft(rows)
        cross *= spectrum.conj()
        fresh = fft.irfft(flattened(cross), self.span)[: len(self.evidence)]
        spread = math.sqrt(_scans.norm(fresh) / len(fresh))
        if spread == 0:
            return None
        fresh /= spread

        expected = int(np.abs(self.evidence).argmax())
        nearby = fresh[max(expected - self._DRIFT, 0) : expected + self._DRIFT + 1]
        confirmed = (np.sign(self.evidence[expected]) * nearby).max() > self._CONFIRMED
        for sums, new in (
            (self.evidence, fresh),
            (self.cross, cross),
            (self.power, (spectrum * spectrum.conj()).real),
        ):
            sums *= self._MEMORY
            sums += new
        peak = np.abs(self.evidence[max(expected - self._DRIFT, 0) : expected + self._DRIFT + 1])
        sure = peak.max() > self._SURE * math.sqrt(_scans.norm(self.evidence) / len(fresh))
        return expected if confirmed and sure else None

    def sharpness(self) -> float:
        """The highest peak, in standard deviations of the evidence."""
        return float(np.abs(self.evidence).max() / (self.evidence.std() + TINY))

    def profile(self) -> Array:
        """The path's power by lag, with zero wherever it is lost in the noise."""
        # The search flattens the path's spectrum, which smears it. This estimate does not.
        width = 16
        smooth = np.convolve(self.power, np.ones(width) / width, "same")
        response = fft.irfft(self.cross / (smooth + 0.01 * smooth.mean() + TINY), self.span)
        power: Array = np.square(response[: len(self.evidence)])
        power[power < 50 * np.median(power)] = 0
        return power


def flattened(cross: NDArray[Any]) -> NDArray[Any]:
    """The cross-spectrum with every frequency weighted alike (GCC-PHAT), but for empty bands:
    they hold only the leakage of the blocks' ends, which would pass for an echo."""
    size = np.abs(cross)
    flat: NDArray[Any] = cross * (1 / (size + (3e-4 * size.mean() + np.finfo(size.dtype).tiny)))
    return flat


def window_start(power: Array, peak: int, taps: int, samplerate: int, current: int) -> int:
    """Where `taps` should start to hold the path around `peak`, given its power by lag.

    `current` is kept if it is good enough. The answer may lie before the first lag.
    """
    first = max(peak - taps + 1, 0)
    around = power[first : peak + taps]
    if not around.any():
        onset = end = peak
    else:
        strong = first + np.flatnonzero(around >= 0.02 * around.max())
        onset, end = min(int(strong[0]), peak), int(strong[-1])
    room = max(taps - (end - onset + 1), 0)
    # A loudspeaker's response rings ahead of its peak, and a drifting one needs room to move.
    margin = min(taps // 8, round(0.004 * samplerate), room // 2)
    if end - onset >= taps:  # too long to fit: what follows the onset is its tail
        margin = min(taps // 16, round(0.002 * samplerate), taps - 1 - (peak - onset))
    if margin // 2 <= onset - current <= max(min(margin + taps // 8, room), margin):
        return current
    start = onset - margin
    # A short path's weak first taps hide in the noise, so a small step later must gain something.
    if 0 < start - current < _SMALL_STEP:
        gained = power[current + taps : start + taps].sum()
        return start if gained > 0.05 * power[max(current, 0) : current + taps].sum() else current
    return start


def _taper(length: int, ramp: int) -> Array:
    """Abrupt ends would correlate with each other."""
    window = np.ones(length)
    window[:ramp] = np.sin(np.linspace(0, np.pi / 2, ramp)) ** 2
    window[-ramp:] = window[:ramp][::-1]
    return window
