"""An iterative solver for block-Toeplitz equations, in which every product is an FFT.

The method is flexible conjugate gradients, with a circulant preconditioner. Each direction is made
conjugate to the last few, and not only to the last, which allows a matrix that is a little
asymmetric.
"""

from collections.abc import Callable

import numpy as np

from . import fft
from .arrays import Array, Spectra, inner
from .eigenmodes import applied

_KEPT_STEPS = 12  # bounds the memory


def circulant(lags: Array, size: int) -> Spectra:
    """The spectra that multiply by the Toeplitz matrices of these lags, from −n to n."""
    reach = lags.shape[-1] // 2
    circle = np.zeros((*lags.shape[:2], size))
    circle[..., : reach + 1], circle[..., size - reach :] = lags[..., reach:], lags[..., :reach]
    return fft.rfft(circle)


def symmetric_spectrum(lags: Array, size: int) -> Array:
    """That of each row's even sequence, given by its lags from 0 on."""
    return np.asarray(2 * fft.rfft(lags, size).real - lags[:, :1])


def conjugate_gradients(
    product: Callable[[Spectra], Array],
    preconditioner: Spectra,
    target: Array,
    is_done: Callable[[Spectra, int], bool],
    most_steps: int,
) -> Array:
    """The (references, taps) that `product`, which takes their spectra, turns into `target`.

    `is_done` gets the spectra of the preconditioned residual, about the error left, and the step.
    """
    size, taps = 2 * (preconditioner.shape[-1] - 1), target.shape[1]
    solution, residual = np.zeros_like(target), target.copy()
    directions, effects = np.empty((2, _KEPT_STEPS, *target.shape))  # p and A·p
    for step in range(most_steps):
        direction = fft.irfft(applied(preconditioner, fft.rfft(residual, size)), taps)
        if is_done(spectra := fft.rfft(direction, size), step):
            break
        effect = product(spectra)
        shares = np.einsum("krt,rt->k", directions[:step], effect)
        direction = direction - np.einsum("k,krt->rt", shares, directions[:step])
        effect = effect - np.einsum("k,krt->rt", shares, effects[:step])
        if not (curvature := inner(direction, effect)) > 0:
            break
        direction = np.multiply(direction, curvature**-0.5, out=directions[step % _KEPT_STEPS])
        effect = np.multiply(effect, curvature**-0.5, out=effects[step % _KEPT_STEPS])
        length = inner(residual, direction)
        solution += length * direction
        residual -= length * effect
    return solution
