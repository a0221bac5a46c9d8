"""The lag of the path's first tap as time goes on, and the reference on the observed clock."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ... import _scans
from ..arrays import Array, Floats, rewindowed
from ..history import Audio

REACH = 32
"""How many samples the interpolator reads on each side."""
_PHASES = 256
FLAT_SHARE = 0.94
"""The interpolator is flat over this share of the band, and exact at whole samples."""
_KAISER_BETA = 8.0


@dataclass(frozen=True)
class Clock:
    """At frame n of the observed signal, the first tap meets the reference's n − lag_at(n)."""

    lag: float = 0.0
    slope: float = 0.0
    since: int = 0

    def lag_at(self, frame: float) -> float:
        return self.lag + self.slope * (frame - self.since)

    def is_same(self, other: "Clock") -> bool:
        """Whether they are one line, whichever frame each is counted from."""
        return self.slope == other.slope and self.lag_at(other.since) == other.lag

    def moved(self, by: float) -> "Clock":
        return replace(self, lag=self.lag + by)

    def of_tap(self, tap: int) -> "Clock":
        """The clock of a later tap. Taps are spaced on the observed signal's clock."""
        return self.moved(tap * (1 - self.slope))

    def foresight(self, frame: int) -> int:
        """How far past a frame the reference must be known, to be aligned at that frame."""
        lag = self.lag_at(frame)
        whole = not self.slope and lag == int(lag)
        return max(math.ceil(-lag) + (0 if whole else REACH), 0)

    def aligned(self, audio: Audio, start: int, stop: int) -> Floats:
        """The references as the first tap meets them, from frame `start` to `stop`."""
        position = start - self.lag_at(start)
        if not self.slope and position == int(position):
            return audio.references(int(position), int(position) + stop - start)
        first = math.floor(position) - REACH
        raw = audio.references(first, math.ceil(stop - self.lag_at(stop)) + REACH + 1)
        return _scans.interpolate(raw, position - first, 1 - self.slope, stop - start, sincs())


def delayed(weights: Array, by: float, slope: float, taps: int) -> Array:
    """`taps` of a path on the reference's clock, `by` samples later, which may be a fraction."""
    whole = math.ceil(by)
    if whole == by and not slope:
        return rewindowed(weights, -whole, taps)
    step = 1 / (1 - slope)
    first = math.floor(-by * step) - REACH
    padded = rewindowed(weights, first, math.ceil(taps * step) + 2 * REACH + 2)
    peak = float(np.abs(padded).max()) or 1.0
    unit = (padded / peak).astype(np.float32)
    return _scans.interpolate(unit, -by * step - first, step, taps, sincs()) * np.float64(
        peak * step
    )


@cache
def sincs() -> Floats:
    """A windowed sinc for each fraction of a sample, from 0 to 1 inclusive."""
    distance = np.arange(1 - REACH, REACH + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - np.square(distance / REACH))) / np.i0(_KAISER_BETA)
    table: Floats = (np.sinc(distance) * window).astype(np.float32)
    return table
