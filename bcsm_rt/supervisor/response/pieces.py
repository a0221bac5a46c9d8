"""A block cut into overlapping pieces, whose transforms are quicker than one long one."""

import numpy as np

from ... import _scans
from .. import fft
from ..arrays import Array, Floats, Spectra
from ..framing import Framing, cut

QUICK_TRANSFORM = 150_000
"""A longer transform outgrows the cache."""


class Pieces:
    """Each answers for `step` samples of a block, and holds `reach` more on either side.

    Signals start `reach` samples before the block. Spectra are (rows, pieces, frequencies).
    """

    def __init__(self, length: int, reach: int, framing: Framing) -> None:
        best = max(8 * reach, 2 * framing.frame)
        self.count = -(-length // (best - 2 * reach))
        self.size = framing.fine_size(-(-length // self.count) + 2 * reach)
        self.step, self._reach = self.size - 2 * reach, reach
        self.count = -(-length // self.step)

    def forward(self, signals: Floats, *, own_part: bool = False) -> Spectra:
        window = np.full(self.size, not own_part, np.float32)
        window[self._reach : self._reach + self.step] = 1
        return fft.rfft(cut(signals, self.step, window, self.count))

    def joined(self, spectra: Spectra) -> Floats:
        """One row as a signal again, from the block's start to the end of the last piece."""
        pieces, own = fft.irfft(spectra), slice(self._reach, self._reach + self.step)
        return np.concatenate([*pieces[:, own], pieces[-1, own.stop :]])

    def correlation(self, first: Spectra, second: Spectra) -> Array:
        """Of two rows, by lag around a circle."""
        # In float64: rounding by lag would bury the weak bands under the strong ones.
        return fft.irfft(_scans.cross_spectrum(first, second))
