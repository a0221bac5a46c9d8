"""What one hop says about the levels of the signals, and their DC offsets."""

from typing import NamedTuple

from .history import History
from .part import Array, Part


class Levels(NamedTuple):
    """Powers about the hop's own means. The reference is the one that met the first tap."""

    reference: float
    observed: float
    residual: float
    estimate: float
    driving: float
    error: float
    """The reference and the residual after decorrelation: what the kernel's update sees."""
    reference_mean: float
    residual_mean: float


def measure(history: History, hop: int, delay: int, decorrelation: float) -> Levels:
    reference, outputs = history.reference(hop, delay), history.last(hop)[1:]
    observed, residual = outputs
    x_mean = float(reference.sum()) / hop
    d_mean, e_mean = (total / hop for total in outputs.sum(axis=1).tolist())
    dd = float(observed.dot(observed)) / hop - d_mean * d_mean
    ee = float(residual.dot(residual)) / hop - e_mean * e_mean
    de = float(observed.dot(residual)) / hop - d_mean * e_mean
    xx = float(reference.dot(reference)) / hop - x_mean * x_mean
    powers = (
        *(xx, dd, ee, dd + ee - 2 * de),
        _decorrelated(reference, xx, x_mean, decorrelation),
        _decorrelated(residual, ee, e_mean, decorrelation),
    )
    return Levels._make([*(max(power, 0.0) for power in powers), x_mean, e_mean])


def _decorrelated(signal: Array, power: float, mean: float, alpha: float) -> float:
    """The power of signal(n) − α·signal(n − 1)."""
    if not alpha:
        return power
    neighbours = (float(signal[1:].dot(signal[:-1])) + mean * mean) / len(signal) - mean * mean
    return (1 + alpha * alpha) * power - 2 * alpha * neighbours


class Offset(Part):
    """A signal's DC, from its mean hop by hop. It stays zero until the mean proves steady."""

    STATE = ("mean", "square", "power", "hops", "value")

    _MEMORY_SECONDS = 1.0
    _MIN_HOPS = 6
    _NEGLIGIBLE = 1e-3

    def __init__(self, hop_seconds: float) -> None:
        self._memory = max(round(self._MEMORY_SECONDS / hop_seconds), self._MIN_HOPS)
        self.mean = self.square = self.power = self.value = 0.0
        self.hops = 0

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
