"""The compensated normal equations, Toeplitz(r − r_N)·h = c, handled with FFTs alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..noise.cells import Framing
from ..part import Array
from .correlations import Sums


class Equations:
    """The equations of compensated sums, as a correction to a first guess.

    Arrays "by frequency" lie on the grid of an FFT twice as long as the filter.
    """

    def __init__(self, sums: Sums, guess: Array, framing: Framing) -> None:
        self._guess, self._framing = guess, framing
        taps = self._taps = len(guess)
        size = self._size = fft.next_fast_len(2 * taps, real=True)
        self._window = _parzen(taps)
        forward, backward = sums.r[taps - 1 :], sums.r[taps - 1 :: -1]
        column = np.zeros(size)
        column[:taps], column[size - taps + 1 :] = forward, backward[:0:-1]
        self._matrix = fft.rfft(column)
        self._misfit = sums.c - self._apply(self._matrix, guess)
        self.signal = self._spectrum((forward + backward) / 2)
        """By frequency, the matrix's eigenvalues."""

    def resolved(self, density: Array) -> Array:
        """By frequency, a density given by bin, as sharply as the filter resolves it."""
        return np.maximum(self._spectrum(self._framing.lags(density, self._taps)), 0)

    def solve(self, spread: Array) -> Array:
        """The response, given the uncertainty σ of the eigenvalues by frequency.

        Wiener's rule turns each eigenvalue λ into λ + σ²/λ, which is never under 2σ. So bands
        that the audio leaves open keep the guess.
        """
        from scipy.sparse.linalg import LinearOperator, gmres  # slow to import

        spread = spread + 1e-11 * np.abs(self.signal).max()
        signal = np.maximum(self.signal, spread)
        target = signal + spread * (spread / signal)
        matrix, inverse = self._matrix + (target - self.signal), 1 / target

        def preconditioned(vector: Array) -> Array:
            return self._apply(inverse, self._apply(matrix, vector))

        # Weighting the instrument makes the matrix a little asymmetric, which rules out CG.
        operator = LinearOperator((self._taps, self._taps), preconditioned, dtype=np.float64)
        start = self._apply(inverse, self._misfit)
        change: Array = gmres(operator, start, rtol=1e-6, restart=50, maxiter=2)[0]
        return self._guess + change

    def _apply(self, spectrum: NDArray[Any], vector: Array) -> Array:
        product: Array = fft.irfft(spectrum * fft.rfft(vector, self._size), self._size)
        return product[: self._taps]

    def _spectrum(self, lags: Array) -> Array:
        spectrum: Array = 2 * fft.rfft(lags * self._window, self._size).real - lags[0]
        return spectrum


def _parzen(length: int) -> Array:
    """One side of a lag window whose spectrum is positive and leaks little."""
    lag = np.arange(length) / length
    rest = 1 - lag
    return np.where(lag < 0.5, 1 - 6 * lag * lag * rest, 2 * rest * rest * rest)
