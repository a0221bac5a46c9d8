"""A first estimate of the sample-rate offset, with no knowledge of the path.

Let C_t = conj(X_t)·D_t be the cross-spectrum of STFT segment t. In Σ_t C_{t+g}·conj(C_t) the
path's phase cancels, and what is left is the phase −ω·slope·g·stride by which the delay has
grown over g segments. This is the idea of coherence-drift estimators. The slope maximises

    Σ_g Σ_ω Re(W(ω)·Σ_t C_{t+g}·conj(C_t)·exp(jω·slope·g·stride))

first on a grid and then by Newton's method. W favours the bands that hold a path: at a close
spacing, W² = |Σ_t C_{t+g}·conj(C_t)|² / Σ_t |C_{t+g}|²·|C_t|² − 1, which is about 0 for random
phases. Narrow spacings g tell which peak is right, and wide ones give the precision.
Tested in tests/estimation/delay/test_slope.py.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...limits import MAX_DRIFT_PPM
from ..dsp import fft
from ..dsp.arrays import EPS, AnyArray, Array, Floats, Spectra, power, smooth_octaves

_LEAST_SPACING = 3  # segments; nearer ones share their notes, and agree even with no path
_WIDEST_SHARE = 3 / 4  # of the segments, so that the widest spacing still has pairs to average
_SPACING_RATIO = 1.5  # between spacings, small enough that each settles the next one's ambiguity
_SPACING_BANDS = 64  # in which it is judged whether the same sound recurs
_UPSAMPLING = 4  # grid points for each sample of lag at the widest spacing
_GRID_MARGIN = 1.1  # the grid reaches this far past MAX_DRIFT_PPM
_LEAST_EXCESS = 0.01  # W² in bands that show no path
_SPACING_SIGMAS = 6.0  # one spacing's peak is more than chance
_PATH_SIGMAS = 8.0  # the wide spacings together prove a path
_USELESS_PPM = 10.0  # a standard error at which the slope says nothing
_MAIN_LOBE = 4  # bins, of Hann's window
_NEWTON_STEPS = 2  # the grid is fine enough for these to converge


class Slope(NamedTuple):
    value: float  # samples per frame
    variance: float


def estimate_slope(cross: Spectra, stride: int) -> Slope | None:
    """None if no path keeps one slope.

    `cross` is C as (references, segments, bins), with each signal scaled to a flat spectrum.
    """
    widest = int(_WIDEST_SHARE * cross.shape[1])
    if widest <= 2 * _LEAST_SPACING:
        return None
    strength = power(cross)
    spacings = _spacings(strength, widest)
    # Close segments barely drift, so they show which bands may hold a path.
    close, chance = (_lagged_products(each, _LEAST_SPACING - 1) for each in (cross, strength))
    excess = smooth_octaves(power(close)) / (smooth_octaves(chance) + EPS) - 1
    weight = np.sqrt(np.clip(excess, _LEAST_EXCESS, None))
    products = np.array([weight * _lagged_products(cross, spacing) for spacing in spacings])

    most = math.ceil(_GRID_MARGIN * 1e-6 * MAX_DRIFT_PPM * widest * stride * _UPSAMPLING) + 2
    grid = np.arange(-most, most + 1) / (widest * stride * _UPSAMPLING)
    distances = np.multiply(spacings, stride)
    scores = np.array([_scores(*pair, grid) for pair in zip(products, distances, strict=True)])
    variances = power(products).sum(axis=1) / 2
    # Spacings at which nothing recurs only add noise, so they count only if no wide one is clear.
    is_wide = np.arange(len(spacings)) >= len(spacings) // 3  # all but the narrowest third
    is_used = scores.max(axis=1) > _SPACING_SIGMAS * np.sqrt(variances)
    if not (is_used & is_wide).any():
        is_used[:] = True
    best = scores.sum(axis=0, where=is_used[:, None]).argmax()
    # A held note agrees with itself across the narrow spacings, so those prove nothing.
    is_proof = is_wide & is_used
    if not scores[is_proof, best].sum() > _PATH_SIGMAS * math.sqrt(variances.sum(where=is_proof)):
        return None
    slope = _refined(float(grid[best]), products[is_used], distances[is_used])
    is_useful = slope and abs(slope.value) <= grid[-1]
    return slope if slope and is_useful and slope.variance < (1e-6 * _USELESS_PPM) ** 2 else None


def _scores(product: Spectra, distance: int, grid: Array) -> Array:
    """One spacing's term of the sum, at each slope of the grid. `distance` is in frames."""
    size = 2 * (len(product) - 1) * _UPSAMPLING
    by_shift = fft.irfft(np.pad(product.astype(np.complex64), (0, size // 2 + 1 - len(product))))
    shifts = grid * (distance * _UPSAMPLING)
    whole = np.arange(math.floor(shifts[0]), math.ceil(shifts[-1]) + 1)
    return np.asarray(np.interp(shifts, whole, (by_shift * (size / 2))[whole % size]))


def _refined(slope: float, products: Spectra, distances: AnyArray) -> Slope | None:
    """The peak near `slope`, with its cluster-robust sandwich variance, Σ gradient² / curvature².

    All spacings share their segments, and neighbouring bins overlap, so those form one cluster.
    """
    rates = np.outer(distances, np.linspace(0, np.pi, products.shape[1]))
    for _ in range(_NEWTON_STEPS):
        turned = products * np.exp(1j * (rates * slope))
        curvature = float((rates * rates * turned.real).sum())
        if curvature <= 0:
            return None
        slope -= float((rates * turned.imag).sum()) / curvature
    by_bin = (rates * turned.imag).sum(axis=0)
    gradients = np.add.reduceat(by_bin, np.arange(0, len(by_bin), _MAIN_LOBE))
    return Slope(slope, float(np.square(gradients).sum()) / curvature**2)


def _spacings(strength: Floats, widest: int) -> list[int]:
    """From each of a series of growing ranges, the spacing at which the same bands sound again."""
    count, bins = strength.shape[-2:]
    edges = np.unique(np.geomspace(1, bins - 1, _SPACING_BANDS).astype(int))
    bands = np.add.reduceat(strength.sum(axis=0), edges, axis=-1).T
    recurrence = fft.irfft(power(fft.rfft(bands, 2 * count)).sum(axis=0))[:count]
    recurrence /= np.arange(count, 0, -1)
    steps = math.ceil(math.log(widest / _LEAST_SPACING, _SPACING_RATIO)) + 1
    limits = np.unique(np.geomspace(_LEAST_SPACING, widest, steps).round().astype(int))
    return [int(low + recurrence[low:high].argmax()) for low, high in pairwise(limits)]


def _lagged_products(cross: AnyArray, spacing: int) -> AnyArray:
    """By bin, the sum of each segment times the conjugate of the one `spacing` earlier."""
    return np.asarray(np.einsum("ctf,ctf->f", cross[:, spacing:], cross[:, :-spacing].conj()))
