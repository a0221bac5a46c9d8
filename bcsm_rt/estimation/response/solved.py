"""The solved weights: the last least-squares solution, which predicts the audio that follows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..dsp import fft
from ..dsp.arrays import TINY, Array, onset, power, rewindowed, smooth, smooth_octaves
from ..dsp.stft import Stft

_GIVEN_NMSD, _GIVEN_SECONDS = 1e-3, 4  # weights from elsewhere are taken to be this good
# The prior of |H|² is its mean over an octave of known bins, tied to the median of those means:
_MOST_OVER_MEDIAN, _ADDED_MEDIAN = 100, 0.3
_SHRINKAGE = 0.1  # added to the share of an octave that is known, so that few bins count for less


@dataclass(frozen=True, eq=False)
class SolvedWeights:
    """Arrays have a row for each reference."""

    weights: Array
    power: Array  # by bin, |H|²
    variance: Array  # by bin, the expected squared error of H
    frames: int  # of the audio that they rest on

    @classmethod
    def given(cls, weights: Array, stft: Stft) -> "SolvedWeights":
        gain = smooth(stft.coarse(power(fft.rfft(weights, stft.fine_size(weights.shape[1])))))
        return cls(np.array(weights), gain, gain * _GIVEN_NMSD, _GIVEN_SECONDS * stft.samplerate)

    @cached_property
    def relative_variance(self) -> Array:
        """By bin, from 0 where H is known exactly to 1 where nothing is."""
        return (self.variance / (self.power + TINY)).clip(max=1)

    @cached_property
    def prior_power(self) -> Array:
        """By bin, a generous guess at the true |H|², even where the weights hold nothing."""
        known = 1 - self.relative_variance
        level = smooth_octaves(self.power * known, 1) / (smooth_octaves(known, 1) + _SHRINKAGE)
        median = float(np.median(level[known > 0.5])) if (known > 0.5).any() else 0.0
        return np.minimum(level, _MOST_OVER_MEDIAN * median) + _ADDED_MEDIAN * median

    @cached_property
    def onset(self) -> int:
        return onset(np.square(self.weights).sum(axis=0))

    def scaled(self, gain: float) -> "SolvedWeights":
        power, variance = self.power * gain**2, self.variance * gain**2
        return SolvedWeights(self.weights * gain, power, variance, self.frames)

    def rewindowed(self, start: int, taps: int) -> "SolvedWeights":
        return replace(self, weights=rewindowed(self.weights, start, taps))
