"""The STFTs of a block's reference and residual, and the spectra that are summed from them.

The residual is first filtered by conj(H)/|H|, which undoes the path's delay at every frequency
and keeps the power. Call its STFT B. Whatever the path's length, the part of B that a coefficient
of X caused then lies at the same segment and bin, and |H|·X + B stands for the observed signal.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import _scans
from .arrays import Array, Floats, Spectra, as_floats

GROUP = 16  # segments that are summed together: about a third of a second


class GroupSpectra(NamedTuple):
    """Weighted sums over each group of segments, as (groups, references, bins), in true units."""

    weight: Array  # Σ 1
    xx: Array  # Σ |X|²
    in_phase: Array  # Σ Re(B·conj X)
    quadrature: Array  # Σ Im(B·conj X)
    bb: Array  # Σ |B|²


@dataclass(frozen=True, eq=False)
class Spectrograms:
    """X and B as (references, segments, bins), normalised to suit float32."""

    x: Spectra
    b: Spectra
    magnitude: Array  # (references, bins): |H|, from the normalised X to the normalised B
    gain: Array  # (references, bins): |H|², in true units
    x_unit: float  # the factors that turn a coefficient into the root of a PSD
    b_unit: float

    @property
    def true_magnitude(self) -> Array:
        return self.magnitude * (self.b_unit / self.x_unit)

    @cached_property
    def local_powers(self) -> Floats:
        """Of X, and then of |H|·X + B: the mean power of each coefficient's neighbours.

        Its own segment is left out, so a choice made by these is blind to its own noise.
        """
        return _scans.local_powers(self.x, self.b, as_floats(self.magnitude))

    def summed(self, by_segment: Array, by_coefficient: Floats | None = None) -> GroupSpectra:
        """The spectra, with each coefficient counted by the product of these two weights."""
        sums = _scans.group_spectra(self.x, self.b, by_segment, by_coefficient, GROUP)
        x, b = self.x_unit, self.b_unit
        return GroupSpectra(*(sums * np.reshape([1, x * x, x * b, x * b, b * b], (5, 1, 1, 1))))
