"""Convolution and correlation by FFT."""

import numpy as np

from ... import _scans
from . import fft
from .arrays import Array, Floats, Spectra, normalised
from .stft import Stft, cut


def convolve(references: Floats, weights: Array) -> Array:
    """Σ_i weights[i] ∗ references[i], less any DC, where the weights lie wholly on the signal."""
    (x, peak), gain = normalised(references), float(np.abs(weights).max()) or 1.0
    size = fft.quick_size(x.shape[1])
    spectra = fft.rfft(x, size)
    spectra *= fft.rfft((weights / gain).astype(np.float32), size)
    echo = fft.irfft(spectra.sum(axis=0))[weights.shape[1] - 1 : x.shape[1]]
    return echo.astype(np.float64) * (peak * gain)


class OverlapSave:
    """A long block as overlapping sections, whose transforms are quicker than one of it all.

    Each section answers for `step` samples, and holds `reach` more on either side. Signals start
    `reach` samples before the block. Spectra are (rows, sections, frequencies).
    """

    def __init__(self, length: int, reach: int, stft: Stft) -> None:
        best = max(8 * reach, 2 * stft.size)  # a quarter is then overlap; longer gains little
        sections = -(-length // (best - 2 * reach))
        self.size = stft.fine_size(-(-length // sections) + 2 * reach)
        self._step, self._reach = self.size - 2 * reach, reach
        self._sections = -(-length // self._step)

    def forward(self, signals: Floats, *, overlapping: bool = True) -> Spectra:
        """The spectra of the sections. Unless they are `overlapping`, their margins are zero."""
        window = np.full(self.size, overlapping, np.float32)
        window[self._reach : self._reach + self._step] = 1
        return fft.rfft(cut(signals, self._step, window, self._sections))

    def inverse(self, spectra: Spectra) -> Floats:
        """One row as a signal again, from the block's start to the end of the last section."""
        sections, kept = fft.irfft(spectra), slice(self._reach, self._reach + self._step)
        return np.concatenate([*sections[:, kept], sections[-1, kept.stop :]])

    def correlation(self, first: Spectra, second: Spectra) -> Array:
        """Σ first(t)·second(t + k), with negative k at the end. `first` must not overlap."""
        # In float64: rounding by lag would bury the weak bands under the strong ones.
        return fft.irfft(_scans.cross_spectrum(first, second))
