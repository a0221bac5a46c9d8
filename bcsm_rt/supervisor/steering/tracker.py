"""A Kalman filter that follows the path hop by hop, beside the steady weights of the last solution.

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
_WANDER = 0.125
# ...and the share of that which may appear where there was none.
_NEW_GROUND = 0.004
_UPSET_SECONDS = 0.2
_ERROR_SECONDS = 0.04
_LEVEL_SECONDS = 3.0
_LEAST_DECAY_SECONDS = 0.03
_GUIDE_VARIANCE = 0.01
_NOISE_DOUBT = 0.5
# Signals are scaled so that float32 holds their squares while their power stays within this.
_RANGE = 1e12
_LEAST_UNIT = 1e-30


class Errors(NamedTuple):
    """Mean products over a hop: d is observed, e the tracker's error and f the steady weights'.

    Reference noise reaches an error through its weights. Its share is taken out of ee, fe and ff,
    or biased weights would look the better.
    """

    dd: float
    de: float
    df: float
    ee: float
    fe: float
    ff: float
    passed_noise: float
    """That share, for the weaker of the two weights."""
    match: float
    full_match: float
    """d times the steady weights' estimate, and the square of that, as shares of the two powers.
    Both are differenced first, so that timing tells."""
    expected: float
    steady_expected: float
    """The misfit that the variances of the own and of the steady weights foresee."""


class Tracker:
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
        self.tail = np.zeros(hop + 1)
        """A hop, and before it the sample that the same weights would have ended the last with."""
        self.set_steady(weights)
        self.restart_from(weights)
        arrays["variance"][:] = _GUIDE_VARIANCE * power(arrays["weights"])
        self.highest_gain = 10 * float(np.square(self.steady / self._unit).sum())

    @property
    def _unit(self) -> float:
        return self.observed_unit / self.reference_unit

    @property
    def reference_power(self) -> float:
        return self.reference_level * self.reference_unit**2

    def set_steady(self, weights: Array) -> None:
        fits = np.abs(weights).max() < math.sqrt(_RANGE) * self._unit
        self.steady = weights if fits else np.zeros_like(weights)
        self.parts.arrays["steady"][:] = self._partitioned(self.steady)

    def restart_from(self, weights: Array) -> None:
        """Replace the own weights, but not their variance."""
        arrays = self.parts.arrays
        if weights is self.steady or np.abs(weights).max() >= math.sqrt(_RANGE) * self._unit:
            weights, arrays["weights"][:] = self.steady, arrays["steady"]
        else:
            arrays["weights"][:] = self._partitioned(weights)
        arrays["head"][:] = rewindowed(weights, 0, arrays["head"].shape[1]) / self._unit
        self.parts.pending = False

    def set_doubts(self, noise: Array, steady_variance: Array) -> None:
        """By the bins of a frame: the reference's noise, and how wrong the steady weights are."""
        bins, arrays = np.linspace(0, 1, self._hop + 1), self.parts.arrays
        for name, rows, unit in (
            ("noise", noise, self.reference_unit**2 / self._hop),
            ("doubt", steady_variance, self._unit**2),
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
        own_share: float,
        upset: float,
    ) -> Errors:
        """Take a hop, and leave in `tail` that of a mixture with this share of own weights.

        `upset` is the share of the path that is known to have changed.
        """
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
        wander, upset = _WANDER * self._hop_seconds, upset * self._hop_seconds / _UPSET_SECONDS
        growth = max(gain - self.highest_gain, 0) + (wander * _NEW_GROUND + upset / 4) * gain
        wander = min(wander + upset, 1)
        self.highest_gain = max(gain, min(self.highest_gain, 100 * gain))
        rate = max(1 - math.exp(-self._hop_seconds / _ERROR_SECONDS), 1 / max(self.hops - 1, 1))
        doubt, ww, ws, ss = parts.step(
            fft.rfft(parts.signals), rate, wander, growth, 4 * gain, own_share, self.noisy
        )
        estimates = fft.irfft(parts.spectra)
        if parts.count > parts.ahead:
            self._keep_tail(estimates[-1])
        dd, de, df, ee, fe, ff, steps, match, full_match, expected = parts.compare(estimates)
        # The noise is known only roughly, which must not favour weights that have run off in it.
        ee += _NOISE_DOUBT * (ww - 2 * ws + ss) / hop
        unit, steps = self.observed_unit**2 / hop, steps + full_match + 1e-30
        # The steps of white noise have twice its power, and of most other noise less.
        full_match = max(full_match - 2 * ss / hop, 0)
        return Errors(
            *(unit * dd, unit * de, unit * df),
            *(
                unit * (ee - ww / hop),
                unit * (fe - ws / hop),
                unit * (ff - ss / hop),
                unit * min(ww, ss or ww) / hop,
            ),
            *(
                match / steps,
                full_match / steps,
                unit * expected / (2 * hop),
                unit * doubt / (2 * hop),
            ),
        )

    def listen(self, references: Floats, offsets: list[float], own_share: float) -> None:
        """Take a hop of the references for the tail's sake alone."""
        parts = self.parts
        parts.take(references, references[0], offsets, 1 / self.reference_unit, 0)
        parts.listen(fft.rfft(parts.signals[1 : 1 + len(references)]), own_share)
        if parts.count > parts.ahead:
            self._keep_tail(fft.irfft(parts.spectra[-1]))

    def _keep_tail(self, scaled: Floats) -> None:
        self.tail = scaled[self._hop - 1 :] * np.float64(self.observed_unit)

    def head(self, own_share: float) -> Array:
        """The mixture's first partitions, which the kernel runs."""
        own = self.parts.arrays["head"][:, : self.parts.taps]
        head: Array = (1 - own_share) * self.steady[:, : own.shape[1]]
        if own_share:
            head += own * np.float64(own_share * self._unit)
        return head

    def weights(self, own_share: float) -> Array:
        weights: Array = (1 - own_share) * self.steady
        if own_share:
            own = fft.irfft(self.parts.arrays["weights"])[..., : self._hop].reshape(
                len(weights), -1
            )
            weights += own[:, : self.parts.taps] * np.float64(own_share * self._unit)
        return weights

    def _partitioned(self, weights: Array) -> Spectra:
        window = np.repeat(np.array([1, 0], np.float32), self._hop)
        scaled = (weights / self._unit).astype(np.float32)
        spectra: Spectra = fft.rfft(cut(scaled, self._hop, window, self.parts.count))
        return spectra
