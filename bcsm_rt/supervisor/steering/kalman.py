"""A partitioned-block frequency-domain Kalman filter, run beside the solved weights.

It keeps a variance for each bin of each partition: how wrong its weights are. Its gain follows
from that, so a talker slows it by just as much as he should, and needs no detector.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._kalman import Partitions
from ..arrays import Array, Floats, Spectra, power, rewindowed
from ..framing import cut

# The share of the path's power by which it is taken to wander in a second...
_WANDER = 0.08
# ...and the share of that which may appear where there was none.
_NEW_GROUND = 0.004
_ERROR_SECONDS = 0.03
_LEVEL_SECONDS = 3.0
_LEAST_DECAY_SECONDS = 0.03
_FIRST_VARIANCE = 0.01
# Signals are scaled so that float32 holds their squares while their power stays within this.
_RANGE = 1e12
_LEAST_UNIT = 1e-30


class Products(NamedTuple):
    """Mean products over a hop of the observed signal d, the solved weights' estimate s, and the
    Kalman filter's estimate k. Neither set of weights has yet learned from that hop."""

    dd: float
    ds: float
    ss: float
    dk: float
    sk: float
    kk: float
    differenced_dd: float
    differenced_ds: float
    differenced_ss: float
    """The same of the first differences, which show an error of timing better."""
    noise_ss: float
    noise_sk: float
    noise_kk: float
    """What the reference's noise is expected to have put into ss, sk and kk."""
    solved_misfit: float
    """The power of the error in s that the solved weights' variance foresees."""

    def error(self, solved: float, kalman: float) -> float:
        """The power of d − solved·s − kalman·k, less what the reference's noise puts into it.

        That noise is known only roughly, so this can be negative.
        """
        return (
            self.dd
            + solved * (solved * (self.ss - self.noise_ss) - 2 * self.ds)
            + kalman * (kalman * (self.kk - self.noise_kk) - 2 * self.dk)
            + 2 * solved * kalman * (self.sk - self.noise_sk)
        )

    def passed_noise(self, solved: float, kalman: float) -> float:
        """The power of the reference's noise in solved·s + kalman·k."""
        cross = 2 * solved * kalman * self.noise_sk
        return max(solved * solved * self.noise_ss + cross + kalman * kalman * self.noise_kk, 0.0)


class KalmanFilter:
    def __init__(
        self, past: Floats, observed_power: float, weights: Array, hop: int, ahead: int, rate: int
    ) -> None:
        """`past` holds the references: one hop more than the taps fill, and then the next hop."""
        self.parts = Partitions(len(weights), weights.shape[1], hop, ahead)
        self._hop, self._hop_seconds = hop, hop / rate
        arrays, count = self.parts.arrays, self.parts.count
        self.reference_unit = max(float(np.abs(past).max()), _LEAST_UNIT)
        self.observed_unit = max(math.sqrt(observed_power), _LEAST_UNIT)
        if weights.any():
            echo = self.reference_unit * math.sqrt(np.square(weights).sum())
            self.observed_unit = min(max(self.observed_unit, echo / 1000), 1e30)
        self.reference_level = self.observed_level = self.highest_gain = 0.0
        self.hops, self.noisy = 0, False
        past = past[:, :-hop] / np.float32(self.reference_unit)
        spectra = fft.rfft(cut(past, hop, np.ones(2 * hop, np.float32), count))
        arrays["references"][:, 1:], self.parts.turn = spectra, count
        arrays["signals"][1 : 1 + len(past), hop:] = past[:, -hop:]
        decay = max(_LEAST_DECAY_SECONDS, weights.shape[1] / rate / 7)
        shape = np.exp(-np.arange(count) * self._hop_seconds / decay)
        arrays["shape"][:] = shape / (shape.sum() * len(weights))
        self._tails = np.zeros((2, hop + 1))
        self.set_solved(weights)
        self.restart_from(weights)
        arrays["variance"][:] = _FIRST_VARIANCE * power(arrays["weights"])
        self.highest_gain = 10 * float(np.square(self.solved / self._unit).sum())

    @property
    def _unit(self) -> float:
        return self.observed_unit / self.reference_unit

    @property
    def reference_power(self) -> float:
        return self.reference_level * self.reference_unit**2

    def set_solved(self, weights: Array) -> None:
        fits = np.abs(weights).max() < math.sqrt(_RANGE) * self._unit
        self.solved = weights if fits else np.zeros_like(weights)
        self.parts.arrays["solved"][:] = self._partitioned(self.solved)

    def restart_from(self, weights: Array) -> None:
        """Replace the weights, but not their variance."""
        arrays = self.parts.arrays
        if np.abs(weights).max() >= math.sqrt(_RANGE) * self._unit:
            weights = self.solved
        arrays["weights"][:] = self._partitioned(weights)
        arrays["head"][:] = rewindowed(weights, 0, arrays["head"].shape[1]) / self._unit
        self.parts.pending = False

    def adopt(self, weights: Array) -> None:
        """Take over better weights. How far they are from the old shows how far the path moves."""
        arrays = self.parts.arrays
        before = arrays["weights"].copy()
        self.restart_from(weights)
        arrays["variance"][:] = np.maximum(arrays["variance"], power(arrays["weights"] - before))

    def set_variances(self, noise: Array, solved_variance: Array) -> None:
        """By the bins of a frame: the reference's noise, and how wrong the solved weights are."""
        bins, arrays = np.linspace(0, 1, self._hop + 1), self.parts.arrays
        for name, rows, unit in (
            ("noise", noise, self.reference_unit**2 / self._hop),
            ("solved_variance", solved_variance, self._unit**2),
        ):
            for row, values in zip(arrays[name], rows, strict=True):
                spread = np.interp(bins, np.linspace(0, 1, len(values)), values)
                row[:] = np.minimum(spread / unit, _RANGE)
        self.noisy = bool(noise.any())

    def holds(self, reference_power: float, observed_power: float) -> bool:
        """Whether signals of these powers are within the range that it was scaled for."""
        x, d = reference_power / self.reference_unit**2, observed_power / self.observed_unit**2
        sunk = (
            0 < x < 1 / _RANGE > self.reference_level and self.reference_unit > _LEAST_UNIT
        ) or (0 < d < 1 / _RANGE > self.observed_level and self.observed_unit > 1e6 * _LEAST_UNIT)
        return max(x, d) < _RANGE and not sunk

    def update(
        self,
        references: Floats,
        observed: Floats,
        offsets: list[float],
        powers: tuple[float, float],
        solved_gain: float,
    ) -> Products:
        """Take a hop. `solved_gain` times the solved weights is the best guess at the true path."""
        parts, hop = self.parts, self._hop
        parts.take(references, observed, offsets, 1 / self.reference_unit, 1 / self.observed_unit)
        self.hops += 1
        rate = max(self._hop_seconds / _LEVEL_SECONDS, 1 / self.hops)
        self.reference_level += rate * (powers[0] / self.reference_unit**2 - self.reference_level)
        self.observed_level += rate * (powers[1] / self.observed_unit**2 - self.observed_level)
        # The path can be no stronger than the signals allow, and may be as strong.
        gain = (
            min(self.observed_level / self.reference_level, _RANGE) if self.reference_level else 0
        )
        wander = _WANDER * self._hop_seconds
        growth = max(gain - self.highest_gain, 0) + wander * _NEW_GROUND * gain
        self.highest_gain = max(gain, min(self.highest_gain, 100 * gain))
        rate = max(1 - math.exp(-self._hop_seconds / _ERROR_SECONDS), 1 / max(self.hops - 1, 1))
        misfit, kk, sk, ss = parts.step(
            fft.rfft(parts.signals), rate, wander, growth, 4 * gain, solved_gain, self.noisy
        )
        estimates = fft.irfft(parts.spectra)
        if parts.count > parts.ahead:
            self._keep_tails(estimates[-2:])
        sums = *parts.compare(estimates), ss / hop, sk / hop, kk / hop, misfit / (2 * hop)
        unit = self.observed_unit**2 / hop
        return Products(*[unit * each for each in sums])

    def listen(self, references: Floats, offsets: list[float]) -> None:
        """Take a hop of the references for the tail's sake alone."""
        parts = self.parts
        parts.take(references, references[0], offsets, 1 / self.reference_unit, 0)
        parts.listen(fft.rfft(parts.signals[1 : 1 + len(references)]))
        if parts.count > parts.ahead:
            self._keep_tails(fft.irfft(parts.spectra[-2:]))

    def _keep_tails(self, scaled: Floats) -> None:
        self._tails = scaled[:, self._hop - 1 :] * np.float64(self.observed_unit)

    def tail(self, solved: float, kalman: float) -> Array:
        """What this mixture's later partitions add to a coming hop. Before it stands the sample
        that they would have ended the last hop with."""
        tail: Array = kalman * self._tails[0] + solved * self._tails[1]
        return tail

    def head(self, solved: float, kalman: float) -> Array:
        """This mixture's first partitions, which the kernel runs."""
        own = self.parts.arrays["head"][:, : self.parts.taps]
        head: Array = solved * self.solved[:, : own.shape[1]]
        head += own * np.float64(kalman * self._unit)
        return head

    def weights(self, solved: float, kalman: float) -> Array:
        """All the taps of this mixture of the solved weights and the filter's own."""
        weights: Array = solved * self.solved
        if kalman:
            own = fft.irfft(self.parts.arrays["weights"])[..., : self._hop]
            own = own.reshape(len(weights), -1)[:, : self.parts.taps]
            weights += own * np.float64(kalman * self._unit)
        return weights

    def _partitioned(self, weights: Array) -> Spectra:
        window = np.repeat(np.array([1, 0], np.float32), self._hop)
        scaled = (weights / self._unit).astype(np.float32)
        spectra: Spectra = fft.rfft(cut(scaled, self._hop, window, self.parts.count))
        return spectra
