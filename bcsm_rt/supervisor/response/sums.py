"""The sums behind the response, and the response that is solved from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import fft
from ..arrays import TINY, Array, power, rewindowed, smooth, smooth_octaves
from ..framing import Framing


@dataclass(frozen=True, eq=False)
class Sums:
    """Correlations with z, a weighted copy of each reference x. Whatever the weights are,
    Σ_j Σ_m h[j, m]·r[i, j, k − m] = c[i, k] holds exactly for clean references.

    The arrays by bin are (references, bins).
    """

    r: Array
    """Σ z_i(t)·x_j(t + k), for k from 1 − taps to taps − 1"""
    c: Array
    """Σ z_i(t)·observed(t + k), for k from 0 to taps − 1"""
    weight: Array
    """By bin, the weighted number of samples. Times the noise spectrum, it is the noise in r."""
    power: Array
    """By bin, the weighted energy of the reference."""
    variance: Array
    """By bin, the variance that the residual gives c."""
    exposure: Array
    """By bin, the variance that a residual of unit density would give it."""
    observed_energy: float
    frames: int

    @classmethod
    def empty(cls, references: int, taps: int, bins: int) -> "Sums":
        r, c = np.zeros((references, references, 2 * taps - 1)), np.zeros((references, taps))
        by_bin = np.zeros((references, bins))
        return cls(r, c, by_bin, by_bin, by_bin, by_bin, 0.0, 0)

    @property
    def taps(self) -> int:
        return int(self.c.shape[1])

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def with_floor(self, floor: Array) -> "Sums":
        """A guide that was fitted to this very audio hides some of its noise, and a sweep's all."""
        return replace(self, variance=np.maximum(self.variance, self.exposure * floor))

    def scaled(self, gain: float) -> "Sums":
        """The sums of an observed signal this many times as strong."""
        variance, energy = self.variance * gain**2, self.observed_energy * gain**2
        return replace(self, c=self.c * gain, variance=variance, observed_energy=energy)

    def cropped(self, first: int, taps: int) -> "Sums":
        """The sums that these of the taps alone would have given."""
        r = self.r[..., self.taps - taps : self.taps + taps - 1]
        return replace(self, r=r.copy(), c=self.c[:, first : first + taps].copy())


@dataclass(frozen=True, eq=False)
class Ending:
    """The stream's last taps − 1 samples of z and x, whose echo has not all been heard."""

    instrument: Array
    reference: Array


@dataclass(frozen=True, eq=False)
class Guide:
    """A path to predict the observed signal with. Arrays have a row for each reference."""

    weights: Array
    power: Array
    """By bin, its power gain."""
    variance: Array
    """By bin, the expected squared error of its frequency response."""
    frames: int
    """How much audio it rests on."""

    @classmethod
    def trusted(cls, weights: Array, framing: Framing) -> "Guide":
        """Weights from elsewhere, taken to be as good as some seconds of audio would give."""
        spectra = fft.rfft(weights, framing.fine_size(weights.shape[1]))
        gain = smooth(framing.coarse(power(spectra)), 5)
        return cls(np.array(weights), gain, gain / 1000, 4 * framing.samplerate)

    @cached_property
    def likely_power(self) -> Array:
        """By bin, a generous guess at the path's power gain, even where the weights hold none."""
        known = 1 - self.ignorant
        level = smooth_octaves(self.power * known, 1) / (smooth_octaves(known, 1) + 0.1)
        typical = float(np.median(level[known > 0.5])) if (known > 0.5).any() else 0.0
        return np.minimum(level, 100 * typical) + 0.3 * typical

    @cached_property
    def onset(self) -> int:
        """The first tap that matters."""
        so_far = np.cumsum(np.square(self.weights).sum(axis=0))
        return int(np.searchsorted(so_far, 0.01 * so_far[-1]))

    @cached_property
    def ignorant(self) -> Array:
        """By bin, from 0 to 1: the share of the response that is guesswork."""
        share: Array = np.minimum(self.variance / (self.power + TINY), 1)
        return share

    def scaled(self, gain: float) -> "Guide":
        return Guide(
            self.weights * gain, self.power * gain**2, self.variance * gain**2, self.frames
        )

    def rewindowed(self, start: int, taps: int) -> "Guide":
        return replace(self, weights=rewindowed(self.weights, start, taps))
