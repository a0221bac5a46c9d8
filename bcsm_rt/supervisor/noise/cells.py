"""A stretch as time-frequency cells: the reference, and the residual carried back to meet it.

The residual is sent backwards through the phase of the path. Whatever the path's length, the part
of it that a cell of the reference caused then lies in that same cell.
"""

from typing import NamedTuple

import numpy as np

from ... import _scans
from ..arrays import Array, Floats, Spectra

GROUP = 16
"""Frames that are summed together: about a third of a second."""


class Tally(NamedTuple):
    """Weighted sums over cells, each as (references, bins) after any leading axes."""

    weight: Array
    reference: Array
    """Σ |X|²"""
    in_phase: Array
    """Σ Re(B·conj X)"""
    quadrature: Array
    residual: Array
    """Σ |B|²"""


class Cells(NamedTuple):
    """Arrays are (references, frames, bins), and normalised to suit float32."""

    reference: Spectra
    residual: Spectra
    gain: Array
    """(references, bins): the path's magnitude, from a normalised reference to the residual."""
    reference_around: Floats
    observed_around: Floats
    """The mean power around each cell of gain·reference + residual. It leaves out the cell's own
    frame, so a choice made by it is blind to that cell's noise."""
    reference_unit: float
    residual_unit: float
    """The factors that turn the amplitude of a cell into that of a spectral density."""

    @classmethod
    def of(
        cls, reference: Spectra, residual: Spectra, gain: Array, units: tuple[float, float]
    ) -> "Cells":
        around = _scans.around(reference, residual, narrowed(gain))
        return cls(reference, residual, gain, around[0], around[1], *units)

    def tally(self, by_frame: Array, by_cell: Floats | None = None) -> Tally:
        """The sums over each group of frames, as (groups, references, bins)."""
        sums = _scans.tally(self.reference, self.residual, by_frame, by_cell, GROUP)
        x, b = self.reference_unit, self.residual_unit
        return Tally(*(sums * np.reshape([1, x * x, x * b, x * b, b * b], (5, 1, 1, 1))))

    def observed_level(self, density: Array) -> Floats:
        """What a density of the reference comes to in `observed_around`."""
        return narrowed(density * np.square(self.gain / self.reference_unit))[:, None]


def narrowed(values: Array) -> Floats:
    return np.minimum(values, 1e18).astype(np.float32)
