"""The spectra from which `reference.py` estimates the reference's noise.

They are summed twice: over all STFT coefficients, and over those in pauses. A coefficient is in a
pause as far as the *observed* signal around it is under the reference's floor, seen through the
path. That choice is blind to the reference's own noise there, and so does not bias it. The floor
comes from minimum statistics. Tested in tests/estimation/noise/test_reference.py.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..dsp.arrays import TINY, Array, as_floats
from ..dsp.spectrograms import GROUP, GroupSpectra, Spectrograms

MINIMUM_BIAS = 3.5  # a steady noise's mean power over the least of its local powers
RECENT_MINIMA = 10  # groups, some 3 s: long enough to hold a pause of most speech
KEPT_MINIMA = 24  # groups
_MEMORY_GROUPS = 200  # the time constant of the sums: about a minute
_MOST_OVER_FLOOR = 4  # a louder reference is in no pause, but the microphone may be muted


class Moments(NamedTuple):
    """Sums by reference and bin, for the path with its phase taken out, so that Sxd is real."""

    weight: Array
    xx: Array
    xd: Array
    dd: Array


@dataclass(frozen=True, eq=False)
class PauseStatistics:
    sums: Array  # (2, 4, references, bins): the `Moments` overall, and then in pauses
    minima: Array  # (groups, references, bins): the least local power in each of the last groups

    @classmethod
    def empty(cls, references: int, bins: int) -> "PauseStatistics":
        return cls(np.zeros((2, 4, references, bins)), np.zeros((0, references, bins)))

    @property
    def overall(self) -> Moments:
        return Moments(*self.sums[0])

    def scaled(self, gain: float) -> "PauseStatistics":
        """Those of an observed signal this many times as strong."""
        return replace(self, sums=self.sums * np.reshape([1, 1, gain, gain**2], (4, 1, 1)))

    def with_block(self, block: Spectrograms, counted: Array) -> "PauseStatistics":
        """Add the segments for which `counted` is 1."""
        reference, observed = block.local_powers
        if (local := reference[:, counted > 0]).shape[1] < 2:
            return self
        starts = np.arange(0, local.shape[1], GROUP)
        least = np.minimum.reduceat(local, starts, axis=1).swapaxes(0, 1).astype(np.float64)
        minima = np.concatenate([self.minima, least * block.x_unit**2])
        floor = MINIMUM_BIAS * minima[-RECENT_MINIMA - len(starts) + 1 :].min(axis=0)

        knee = as_floats(floor * np.square(block.magnitude / block.x_unit))[:, None]
        pause = np.square(knee / (knee + observed))
        pause *= reference <= as_floats(_MOST_OVER_FLOOR * floor / block.x_unit**2)[:, None]
        new = [_moments(block.summed(counted, each), block) for each in (None, pause)]
        kept = math.exp(-local.shape[1] / (GROUP * _MEMORY_GROUPS))
        return PauseStatistics(kept * self.sums + np.array(new), minima[-KEPT_MINIMA:])


def _moments(spectra: GroupSpectra, block: Spectrograms) -> Moments:
    """From the sums of X and B to those of X and D = |H|·X + B."""
    weight, xx, xb, _, bb = (sums.sum(axis=0) for sums in spectra)
    root = np.sqrt(block.gain)
    xb *= root / (block.true_magnitude + TINY)
    return Moments(weight, xx, root * xx + xb, np.maximum(block.gain * xx + 2 * root * xb + bb, 0))
