"""What one hop says about the levels of the signals, and their DC offsets."""

import math
from typing import NamedTuple

from ... import _scans
from ..history import History
from ..part import TINY, Part


class Levels(NamedTuple):
    """Powers about the hop's own means. The reference is the one that met the first tap."""

    reference: float
    observed: float
    residual: float
    estimate: float
    driving: float
    error: float
    """The reference and the residual after decorrelation: what the kernel's update sees."""
    neighbours: float
    """The covariance of the reference's neighbouring samples."""
    reference_mean: float
    residual_mean: float


def measure(history: History, frames: int, delay: int = 0, decorrelation: float = 0.0) -> Levels:
    return Levels._make(_scans.levels(history.samples, history.end, frames, delay, decorrelation))


class Offset(Part):
    """A signal's DC, from its mean hop by hop. It stays zero until the mean proves steady."""

    STATE = ("mean", "square", "power", "hops", "value")

    _MEMORY_SECONDS = 1.0
    _MIN_HOPS = 6
    _NEGLIGIBLE = 1e-3

    def __init__(self, hop_seconds: float) -> None:
        self._memory = max(round(self._MEMORY_SECONDS / hop_seconds), self._MIN_HOPS + 1)
        self.mean = self.square = self.power = self.value = 0.0
        self.hops = 0

    @property
    def was_there_from_the_start(self) -> bool:
        """True on the first hop at which an offset can be proven, if it is."""
        return self.hops == self._MIN_HOPS and self.value != 0

    def update(self, mean: float, power: float) -> None:
        if mean == 0 and power == 0:  # digital silence has no offset, and says nothing of one
            self.value = 0.0
            return
        self.hops = min(self.hops + 1, self._memory)
        self.mean += (mean - self.mean) / self.hops
        self.square += (mean * mean - self.square) / self.hops
        self.power += (power - self.power) / self.hops
        steady = self.mean**2 > max(0.6 * self.square, self._NEGLIGIBLE * self.power)
        self.value = self.mean if steady and self.hops >= self._MIN_HOPS else 0.0


class Tilt(Part):
    """How far the reference leans to low frequencies: the correlation of neighbouring samples."""

    STATE = ("power", "neighbours")

    _MEMORY_SECONDS = 3.0

    def __init__(self, hop_seconds: float) -> None:
        self._keep = math.exp(-hop_seconds / self._MEMORY_SECONDS)
        self.power = self.neighbours = 0.0

    def update(self, levels: Levels) -> float:
        self.power = self._keep * self.power + levels.reference
        self.neighbours = self._keep * self.neighbours + levels.neighbours
        return self.neighbours / (self.power + TINY)
