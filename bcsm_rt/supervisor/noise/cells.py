"""A stretch as time-frequency cells: the reference, and the residual carried back to meet it.

The residual is sent backwards through the phase of the path. Whatever the path's length, the part
of it that a cell of the reference caused then lies in that same cell.
"""

from dataclasses import dataclass
from functools import cached_property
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


@dataclass(frozen=True, eq=False)
class Cells:
    """Arrays are (references, frames, bins), and normalised to suit float32."""

    reference: Spectra
    residual: Spectra
    gain: Array
    """(references, bins): the path's magnitude, from a normalised reference to the residual."""
    reference_unit: float
    residual_unit: float
    """The factors that turn the amplitude of a cell into that of a spectral density."""

    @property
    def reference_around(self) -> Floats:
        """The mean power around each cell. It leaves out the cell's own frame, so a choice made by
        it is blind to that cell's noise."""
        around: Floats = self._around[0]
        return around

    @property
    def observed_around(self) -> Floats:
        """The same of gain·reference + residual."""
        around: Floats = self._around[1]
        return around

    @cached_property
    def _around(self) -> Floats:
        return _scans.around(self.reference, self.residual, narrowed(self.gain))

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
