"""The correlations that the path is solved from.

z is an instrumental variable: a copy of each reference x in which some parts count for less.
Whatever its weights are, Σ_j Σ_m h[j, m]·auto[i, j, k − m] = cross[i, k] for clean references.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ..dsp.arrays import Array


@dataclass(frozen=True, eq=False)
class Correlations:
    """Sums over audio. Those by bin are (references, bins), where z's STFT is g·X."""

    auto: Array  # Σ z_i(t)·x_j(t + k), for k from 1 − taps to taps − 1
    cross: Array  # Σ z_i(t)·d(t + k), for k from 0 to taps − 1
    weight: Array  # by bin, Σ g in frames. Times the reference's noise PSD, it is that in `auto`
    reference_energy: Array  # by bin, Σ g·|X|²
    variance: Array  # by bin, Σ g²·|X|²·|E|²: the variance that the residual gives `cross`
    instrument_energy: Array  # by bin, Σ g²·|X|²: the same for a residual whose PSD is 1
    observed_energy: float
    frames: int

    @classmethod
    def empty(cls, references: int, taps: int, bins: int) -> "Correlations":
        auto, by_bin = (
            np.zeros((references, references, 2 * taps - 1)),
            np.zeros((references, bins)),
        )
        return cls(auto, np.zeros((references, taps)), by_bin, by_bin, by_bin, by_bin, 0.0, 0)

    @property
    def taps(self) -> int:
        return int(self.cross.shape[1])

    def __add__(self, other: "Correlations") -> "Correlations":
        return Correlations(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def scaled(self, gain: float) -> "Correlations":
        """Those of an observed signal this many times as strong."""
        variance, energy = self.variance * gain**2, self.observed_energy * gain**2
        return replace(self, cross=self.cross * gain, variance=variance, observed_energy=energy)

    def cropped(self, first: int, taps: int) -> "Correlations":
        """What these of the taps alone would have given."""
        auto = self.auto[..., self.taps - taps : self.taps + taps - 1]
        return replace(self, auto=auto.copy(), cross=self.cross[:, first : first + taps].copy())


class Edge(NamedTuple):
    """The last or the first frames of z and x, at least taps − 1, whose echo was not all heard.

    With them the equations are the covariance method's, and not the autocorrelation method's.
    """

    instrument: Array
    reference: Array
    is_start: bool = False
