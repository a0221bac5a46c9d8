"""The shortest run of taps that fits a take as well as all of them, by a Wald test.

With T the reference's Toeplitz matrix, weighted by the inverse of the noise, other weights h cost

    Q = (h − ĥ)ᵀ·T·(h − ĥ)

Levinson's recursion gives the least Q on a run of taps. If the path lies within the run, that is a
χ² with a degree of freedom for each tap that was dropped. Only short runs are tried: a long filter
is denoised well enough without. Tested in tests/estimation/recording/test_order.py.
"""

from collections.abc import Callable

import numpy as np

from ..dsp import fft
from ..dsp.arrays import TINY, Array, inner, power
from ..dsp.toeplitz import symmetric_spectrum
from ..residual.take import TakeResidual

LONGEST_RUN = 4096  # the recursion's time goes as the square
_OVER_CHANCE, _SIGMAS = 1.3, 3  # the χ² may be so many times its mean, and so many σ more
_PRIOR_FLOOR = 0.01  # of its peak
_LOADING = 1e-13  # of the diagonal, which keeps the recursion stable
_LEAST_SIDE, _BISECTIONS = 4, 5


def shortest_taps(
    residual: TakeResidual, prior_power: Array, live_share: float
) -> tuple[range, Array]:
    """And the best weights on them. `live_share` of the frequencies give degrees of freedom."""
    from scipy import linalg  # slow to load, and most rooms are too long to need it

    take, weights = residual.take, residual.weights
    taps, peak = take.taps, int(np.square(weights).sum(axis=0).argmax())
    played = power(take.x_spectra) * np.float64(take.x_unit / take.d_unit) ** 2
    columns = fft.irfft(played * take.stft.fine(1 / residual.psd, take.size), taps)
    plain = fft.irfft(played, taps)
    columns[:, 0] *= 1 + _LOADING
    prior_power = np.maximum(prior_power, _PRIOR_FLOOR * prior_power.max() + TINY)
    ridge = take.stft.correlation(1 / prior_power, taps)  # for a run of one tap
    size = fft.quick_size(2 * taps)
    matrix, plain = (symmetric_spectrum(each, size) for each in (columns, plain))
    noise = float(residual.psd.mean())
    noise_share = noise**2 / float(np.square(residual.psd).mean())  # of the frequencies hold it

    def product(matrix: Array, h: Array) -> Array:
        return fft.irfft(matrix * fft.rfft(h, size), taps)

    target = product(matrix, weights)

    def best(ahead: int, beyond: int) -> Array:
        h, run = np.zeros_like(weights), slice(peak - ahead, peak + beyond)
        regularised = (columns + (ahead + beyond) * ridge)[:, : ahead + beyond]
        for row, column, wanted in zip(h, regularised, target, strict=True):
            row[run] = linalg.solve_toeplitz(column, wanted[run])
        return h

    def fits(ahead: int, beyond: int) -> bool:
        lost = best(ahead, beyond) - weights
        dropped = len(weights) * (taps - ahead - beyond)
        # Unweighted too, or the loss of one loud resonance would vanish among the other bands.
        tests = (matrix, live_share), (plain * (noise_share / noise), noise_share)
        return all(_is_chance(inner(lost, product(t, lost)), dropped * share) for t, share in tests)

    ahead = min(peak, LONGEST_RUN // 2)
    beyond = min(taps - peak, LONGEST_RUN - ahead)
    if not (columns[:, 0].all() and np.isfinite(target).all() and fits(ahead, beyond)):
        return range(taps), weights
    ahead = _least(lambda side: fits(side, beyond), ahead)
    beyond = _least(lambda side: fits(ahead, side), beyond)
    return range(peak - ahead, peak + beyond), best(ahead, beyond)


def _is_chance(chi_squared: float, freedom: float) -> bool:
    return bool(chi_squared < _OVER_CHANCE * (freedom + 1) + _SIGMAS * (2 * freedom + 2) ** 0.5)


def _least(is_enough: Callable[[int], bool], most: int) -> int:
    """By bisection on a log scale."""
    low, high = min(_LEAST_SIDE, most), most
    for _ in range(_BISECTIONS):
        middle = round((low * high) ** 0.5)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high
