"""Takes a talker, or any other passing sound, out of a residual before it is correlated.

These are Huber's modified residuals, cell by cell: a step from the guide towards the weighted
least squares in which each cell counts by how quiet it is.
"""

import numpy as np

from ... import _scans
from ..arrays import TINY, Array, Floats, power, smooth
from ..framing import Framing
from ..noise.cells import Tally, narrowed
from .sums import Guide

# A cell is disturbed when it holds this many times the noise and the guide's own error.
_LOUD = 4.0
_DISTURBED_BINS = 0.1
_ECHO_SHARE = 0.02
# The step is made up for what was taken out, but only so far, or it could overshoot.
_LEAST_KEPT = 0.5


def undisturbed(
    residual: Floats, groups: Tally, guide: Guide, floor: Array, unit: float, framing: Framing
) -> tuple[Floats, Array] | None:
    """The residual without its loud cells, and by bin the share of its power that is left.

    None if there is nothing to take out. `unit` is as in `Cells`.
    """
    counts = groups.weight + TINY
    played = groups.reference / counts
    # What is clipped is never learned, so all that might be the guide's own error must pass: what
    # its variance foresees, what is coherent with the reference, and a share of any likely echo.
    foreseen = (guide.variance + _ECHO_SHARE * guide.likely_power) * played.max(axis=0)
    loudest, floor = (groups.residual / counts).mean(axis=1).max(axis=0), smooth(floor, 5)
    if (
        not floor.any()
        or np.mean(loudest > _LOUD * (floor + foreseen.sum(axis=0))) < _DISTURBED_BINS
    ):
        return None
    cross = np.square(groups.in_phase.sum(axis=0)) + np.square(groups.quadrature.sum(axis=0))
    chance = 2 * (played * groups.residual).sum(axis=0)
    gain = np.maximum(smooth(cross - chance, 5), 0) / (
        smooth(groups.reference.sum(axis=0), 5) ** 2 + TINY
    )
    misfit = (foreseen + gain * played.max(axis=0)).sum(axis=0)
    usual = _LOUD * (floor + smooth(misfit, 3))
    frames = len(residual) // framing.stride + 2
    cells = framing.analyse(np.pad(residual, (framing.stride, 0))[None], frames)
    squares = power(cells)
    around = _scans.around(cells, cells, np.zeros((1, framing.bins), np.float32))[0]
    allowed = narrowed(usual / unit**2) + np.float32(1e-30)
    kept = allowed / np.maximum(0.75 * around + 0.25 * squares, allowed)
    kept /= np.maximum(kept.mean(axis=1), _LEAST_KEPT)
    left = np.einsum("rtf,rtf,rtf->f", kept, kept, squares) / (squares.sum(axis=1)[0] + 1e-30)
    quiet = framing.synthesise(cells * kept)[0, framing.stride :][: len(residual)]
    return quiet, left.astype(np.float64)
