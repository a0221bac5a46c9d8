"""An iterative solver for block-Toeplitz equations, in which every product is an FFT.

The method is generalised conjugate residuals (GCR), truncated to its last steps, with a circulant
preconditioner. Unlike conjugate gradients it allows a matrix that is a little asymmetric.
"""

from collections.abc import Callable

import numpy as np

from . import fft
from .arrays import Array, Spectra, inner
from .eigenmodes import applied

_MOST_STEPS = 32  # bounds the time; the next solve goes on from where this one stops
_KEPT_STEPS = 16  # bounds the memory


def circulant(lags: Array, size: int) -> Spectra:
    """The spectra that multiply by the Toeplitz matrices of these lags, from −n to n."""
    reach = lags.shape[-1] // 2
    circle = np.zeros((*lags.shape[:2], size))
    circle[..., : reach + 1], circle[..., size - reach :] = lags[..., reach:], lags[..., :reach]
    return fft.rfft(circle)


def gcr(
    product: Callable[[Spectra], Array],
    preconditioner: Spectra,
    target: Array,
    is_done: Callable[[Spectra, int], bool],
) -> Array:
    """The (references, taps) that `product`, which takes their spectra, turns into `target`.

    `is_done` gets the spectra of the preconditioned residual, about the error left, and the step.
    """
    size, taps = 2 * (preconditioner.shape[-1] - 1), target.shape[1]

    def preconditioned(rows: Array) -> Array:
        return fft.irfft(applied(preconditioner, fft.rfft(rows, size)), taps)

    solution, error = np.zeros_like(target), preconditioned(target)
    # For each of the last steps: its direction p, A·p, and A·p preconditioned.
    earlier = np.empty((_KEPT_STEPS, 3, *target.shape))
    for step in range(_MOST_STEPS):
        if is_done(spectra := fft.rfft(error, size), step):
            break
        effect, kept = product(spectra), earlier[:step]
        new = np.array([error, effect, preconditioned(effect)])
        new -= np.einsum("k,k...->...", np.einsum("krt,rt->k", kept[:, 2], effect), kept)
        if not (norm := inner(new[1], new[2])) > 0:
            break
        direction, effect, change = np.multiply(new, norm**-0.5, out=earlier[step % _KEPT_STEPS])
        length = inner(error, effect)
        solution += length * direction
        error -= length * change
    return solution
