"""The reference's noise from the ripple that the path gives it: Frisch's scheme, by frequency.

That noise N reaches the residual through the path, and the observed noise V does not. With G the
|H|² of least squares and P the reference's PSD, the residual of least squares has the PSD

    E = V + G·N·P / (P − N)

V and N are smooth in frequency and G is not, so a regression finds both. log V and log N are
penalised splines, fitted to log E by Gauss-Newton. The data choose how far each may slope and bend,
by the update of Fellner and Schall. Where the model leaves more scatter than chance, cells count
for less. Tested in tests/estimation/noise/test_ripple.py.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.arrays import TINY, AnyArray, Array, window_means

_KNOTS, _WARP = 16, 2.5  # they lie at (k / 15)^2.5 of the band
_LOWEST = 0.0005  # of the band: about here a pink spectrum levels off, and none is smooth
_GROUPS = 64  # of cells, which share one row of the Hessian's basis
_STEPS, _STIFF_STEPS = 40, 8
_SETTLED, _LONGEST_STEP = 0.005, 1.5  # in nepers
NEGLIGIBLE_SHARE = 0.15  # of the residual in every cell: so little N is not worth a finer fit
# One over the variance of a spline's mean slope, and of each bend. V may be rough, but an N that
# bends at will could imitate any other source.
_FIRST_STIFFNESS, _MOST_FOR_V, _MOST_FOR_N = (1.0, 300.0), (1e3, 300.0), (1e5, 1e5)
_LEAST_FOR_V, _LEAST_FOR_N = (0.05, 0.05), (0.5, 10.0)
_PRIOR_SHARE, _PRIOR_NEPERS = 0.15, 3.0  # of the residual is N's, give or take so much
_SURE_NOISE, _MOST_NOISE = 0.7, 0.99  # of P; beyond the first, the model hangs on P's own error
_LOW_BAND = 0.02  # of the band: above it, each octave counts alike
_LEAST_RIPPLE = 0.1  # variance of log E; where the path is flatter, a small misfit refutes nothing
_REFERENCE_ERROR = 0.07  # relative, since P is smoothed
_SMALL_VARIANCE = 0.2  # of log G; beyond it a first-order correction is wrong
_CORRECTED = 0.75  # of that bias; the rest draws N to 0 where the path has no ripple at all
_CORRELATED = 3  # cells that share one misfit
_NEIGHBOURS = 12  # cells on each side, besides an octave, over which a misfit is judged


class Cells(NamedTuple):
    """Means over narrow bands of equal width. Two are (references, cells)."""

    residual: Array  # E
    gain: Array  # G
    reference: Array  # P; of two references, the part that the other does not explain
    averages: float  # the independent frequencies in each


class Ripple(NamedTuple):
    """By cell. The first two are (references, cells)."""

    noise: Array  # N
    error: Array  # the standard error of log N
    misfit: Array  # the variance of log E that it leaves beyond chance, over that of its ripple


def fit_ripple(cells: Cells) -> Ripple:
    references, count = cells.gain.shape
    centres, knots = (np.arange(count) + 0.5) / count, np.linspace(0, 1, _KNOTS) ** _WARP
    place, knots = np.log(centres + _LOWEST), np.log(knots + _LOWEST)
    basis = np.array([np.interp(place, knots, row) for row in np.eye(_KNOTS)])
    starts = np.unique((np.linspace(0, 1, _GROUPS, endpoint=False) ** _WARP * count).astype(int))
    coarse = np.add.reduceat(basis, starts, axis=1) / np.diff(starts, append=count)
    pairs = coarse[:, None] * coarse
    slopes = np.diff(np.eye(_KNOTS), axis=0) / np.diff(knots)[:, None]
    penalties = [each.T @ each for each in (slopes.mean(axis=0)[None], np.diff(slopes, axis=0))]
    stiffness = np.tile(_FIRST_STIFFNESS, (references + 1, 1))

    def information(derivatives: Array, weight: Array) -> Array:
        products = np.add.reduceat(derivatives[:, None] * derivatives * weight, starts, axis=-1)
        return np.asarray(np.einsum("abg,klg->akbl", products, pairs))

    log_e = np.log(cells.residual + TINY) + _log_moments(cells.averages)[0]
    values, prior = _first_values(cells, basis, knots)
    level, of_gain = np.full(_KNOTS, 1 / _KNOTS), _gain_variance(cells)
    for done in range(_STEPS):
        model, jacobian = _model(cells, np.einsum("ak,kc->ac", values, basis))
        miss = np.clip(log_e - np.log(model), -3, 3)
        chance = _chance(cells, jacobian, of_gain)
        weight = 1 / (chance + _CORRELATED * _beyond_chance(miss, chance))
        hessian = information(jacobian, weight)
        # E lacks the ripple that noise gives G, which would count against N (attenuation bias).
        jitter, by_gain = _by_noise_in_gain(jacobian, of_gain)
        score = jacobian * miss + _CORRECTED * jitter * by_gain
        gradient = np.einsum("ac,kc->ak", score * weight, basis)
        for row, (slope, bend) in enumerate(stiffness):
            penalty = slope * penalties[0] + bend * penalties[1]
            hessian[row, :, row] += penalty + np.outer(level, level) / _PRIOR_NEPERS**2
            gradient[row] -= penalty @ values[row]
            gradient[row] -= level * (level @ values[row] - prior[row]) / _PRIOR_NEPERS**2
        covariance: AnyArray = np.linalg.inv(hessian.reshape(values.size, -1)).reshape(
            hessian.shape
        )
        step = np.einsum("akbl,bl->ak", covariance, gradient)
        values += step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        if done < _STIFF_STEPS:  # or V would take up the ripple before N could
            continue
        wanted = _next_stiffness(stiffness, penalties, values, covariance)
        is_yielding, stiffness = (wanted < stiffness / 2).any(), wanted
        is_absent = jacobian[0].min() > 1 - NEGLIGIBLE_SHARE
        if is_absent or (np.abs(step[1:]).max() < _SETTLED and not is_yielding):
            break

    noise = np.minimum(
        np.exp(np.einsum("ak,kc->ac", values[1:], basis)), _MOST_NOISE * cells.reference
    )
    # Nor is that ripple any evidence, so the covariance is a sandwich without it.
    bread = np.linalg.inv((hessian - information(by_gain, weight)).reshape(values.size, -1))
    covariance = (bread @ hessian.reshape(bread.shape) @ bread).reshape(hessian.shape)
    errors = np.sqrt(np.abs(np.einsum("akal,klg->ag", covariance, pairs)[1:]))
    error = np.repeat(errors, np.diff(starts, append=count), axis=1)
    ripple = _around(np.square(np.log(model) - _around(np.log(model))))
    excess = _beyond_chance(miss, chance)
    misfit, share = excess / (excess + ripple + _LEAST_RIPPLE), np.square(1 - jacobian[0])
    # Where V is not smooth in much of the band, a fit in the rest may be luck.
    is_sure = (noise < _SURE_NOISE * cells.reference).all(axis=0)
    weights = share, share / (centres + _LOW_BAND), np.ones(count)
    overall = max(float(np.average(misfit, weights=is_sure * each + TINY)) for each in weights)
    return Ripple(noise, error, np.maximum(misfit, overall))


def _next_stiffness(
    stiffness: Array, penalties: list[Array], values: Array, covariance: Array
) -> Array:
    """Fellner and Schall's update: each penalty's degrees of freedom over its roughness."""
    own, references = np.einsum("akal->akl", covariance), len(values) - 1
    freedom = np.array([1, _KNOTS - 2]) - stiffness * np.einsum("akl,pkl->ap", own, penalties)
    roughness = np.einsum("ak,pkl,al->ap", values, penalties, values)
    wanted = np.clip((freedom + 1e-6) / (roughness + 1e-11), stiffness / 4, stiffness * 4)
    least = [_LEAST_FOR_V, *[_LEAST_FOR_N] * references]
    return np.asarray(np.clip(wanted, least, [_MOST_FOR_V, *[_MOST_FOR_N] * references]))


def _model(cells: Cells, logs: Array) -> tuple[Array, Array]:
    """E from log V and each log N; and the derivatives of log E by those."""
    observed, noise = np.exp(logs[0]), np.exp(logs[1:])
    ratio = np.minimum(noise / cells.reference, _MOST_NOISE)
    passed = cells.gain * noise / (1 - ratio)
    model = observed + passed.sum(axis=0)
    return model, np.vstack([observed, passed / (1 - ratio * (ratio < _MOST_NOISE))]) / model


def _chance(cells: Cells, jacobian: Array, gain_variance: Array) -> Array:
    """The variance of a miss: that of log E, and what the errors in G and in P give the model."""
    share = 1 - jacobian[0]
    of_gain = np.minimum(gain_variance, 1) * np.square(share)
    of_reference = _REFERENCE_ERROR**2 * np.square(jacobian[1:].sum(axis=0) - share)
    of_lowest = np.square(4 * _LOWEST * len(share) / (np.arange(len(share)) + 0.5))
    return np.asarray(_log_moments(cells.averages)[1] + of_gain + of_reference + of_lowest)


def _log_moments(n: float) -> tuple[float, float]:
    """How far the log of a mean of n periodogram values is too low, and its variance.

    These are the series for ln n − ψ(n) and ψ′(n).
    """
    return 1 / (2 * n) + 1 / (12 * n**2), 1 / n + 1 / (2 * n**2) + 1 / (6 * n**3)


def _by_noise_in_gain(jacobian: Array, variance: Array) -> tuple[Array, Array]:
    """By how much one standard error of G moves the model's log E, and its derivatives."""
    share = 1 - jacobian[0]
    error = np.sqrt(variance) * (variance < _SMALL_VARIANCE)
    return error * share, error * np.vstack([-share * jacobian[0], jacobian[0] * jacobian[1:]])


def _gain_variance(cells: Cells) -> Array:
    """That of log G."""
    echo = (cells.gain * cells.reference).sum(axis=0) + TINY
    return np.asarray(2 * cells.residual / (cells.averages * echo))


def _first_values(cells: Cells, basis: Array, knots: Array) -> tuple[Array, Array]:
    """Straight lines that give V and N equal shares; and the mean that each is drawn to."""
    passed = cells.residual / (2 * len(cells.gain) * _around(cells.gain) + TINY)
    logs = np.log(
        np.vstack([cells.residual / 2, 1 / (1 / (passed + TINY) + 2 / cells.reference)]) + TINY
    )
    place = np.einsum("k,kc->c", knots, basis)
    weight = (place - place.mean()) / np.square(place - place.mean()).sum()
    values = logs.mean(axis=1)[:, None] + np.outer(
        np.clip((logs * weight).sum(axis=1), -1, 0), knots - place.mean()
    )
    return values, values.mean(axis=1) + np.log(2 * _PRIOR_SHARE)


def _beyond_chance(miss: Array, chance: Array) -> Array:
    """The variance of the cells around each, less that of chance and two standard errors of it."""
    at = np.arange(len(miss))
    cells = np.minimum(2 * at + _NEIGHBOURS, len(at)) - np.maximum(at // 2 - _NEIGHBOURS, 0)
    weight = 1 / (chance + _LEAST_RIPPLE / 10)  # or the least sure cells would rule
    squares, expected, total = _around(np.array([weight * miss**2, weight * chance, weight]))
    return np.asarray(np.maximum(squares - expected * (1 + 2 * np.sqrt(2 / cells)), 0) / total)


def _around(values: Array) -> Array:
    """The mean over an octave on each side."""
    at = np.arange(values.shape[-1])
    return window_means(values, at // 2 - _NEIGHBOURS, 2 * at + _NEIGHBOURS)
