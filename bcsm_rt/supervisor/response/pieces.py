"""A block cut into overlapping pieces, whose transforms are quicker than one long one."""

import numpy as np
from scipy import fft

from ..arrays import Array, Floats, Spectra
from ..framing import Framing, cut
from ..job import Work

QUICK_TRANSFORM = 150_000
"""A longer transform would be more efficient, but would hold up an audio callback."""


class Pieces:
    """Each answers for `step` samples of a block, and holds `reach` more on either side.

    Signals start `reach` samples before the block. Spectra are (rows, pieces, frequencies).
    """

    def __init__(self, length: int, reach: int, framing: Framing) -> None:
        best = max(min(8 * reach, QUICK_TRANSFORM), 3 * reach, 2 * framing.frame)
        self.count = -(-length // (best - 2 * reach))
        self.size = framing.fine_size(-(-length // self.count) + 2 * reach)
        self.step, self._reach = self.size - 2 * reach, reach
        self.count = -(-length // self.step)
        self._batch = max(QUICK_TRANSFORM // self.size // 4 * 4, 1)

    def forward(self, signals: Floats, *, own_part: bool = False) -> Work[Spectra]:
        window = np.full(self.size, not own_part, np.float32)
        window[self._reach : self._reach + self.step] = 1
        spectra = np.empty((len(signals), self.count, self.size // 2 + 1), np.complex64)
        for row, signal in enumerate(signals):
            for at in range(0, self.count, self._batch):
                count = min(self._batch, self.count - at)
                pieces = cut(signal[None, at * self.step :], self.step, window, count)[0]
                spectra[row, at : at + count] = fft.rfft(pieces)
                yield pieces.size
        return spectra

    def joined(self, spectra: Spectra) -> Work[Floats]:
        """One row as a signal again, from the block's start to the end of the last piece."""
        signal, step, reach = (
            np.empty(self.count * self.step + self._reach, np.float32),
            self.step,
            self._reach,
        )
        for at in range(0, self.count, self._batch):
            pieces = fft.irfft(spectra[at : at + self._batch], self.size)
            signal[at * step : (at + len(pieces)) * step] = pieces[:, reach : reach + step].ravel()
            yield pieces.size
        signal[self.count * step :] = pieces[-1, reach + step :]
        return signal

    def correlation(self, conjugate: Spectra, spectra: Spectra) -> Work[Array]:
        """Of two rows, by lag around a circle."""
        summed = (conjugate * spectra).sum(axis=0)
        yield conjugate.size // 2
        # In float64: rounding by lag would bury the weak bands under the strong ones.
        lags: Array = fft.irfft(summed.astype(np.complex128), self.size)
        yield 3 * self.size // 2
        return lags
