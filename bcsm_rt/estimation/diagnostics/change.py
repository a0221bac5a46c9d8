"""Was the path the same throughout? A CUSUM test on the residual's correlation with the reference.

The take is cut into stretches. In each, the residual is correlated with the whitened reference at
the path's lags, less what a mere change of gain explains. For one fixed path those correlations
c_j are noise. If the path differs by Δ before and after stretch τ, their sum up to τ grows with
the reference's energy A:

    |Δ|² = (|Σ_{j≤τ} c_j − (A_τ / A)·Σ c_j|² − chance) · (1 / A_τ + 1 / (A − A_τ))²

Chance comes from Σ |c_j|². That test needs the same frequencies to sound on both sides. So a second
one takes each band's complex gain error by stretch, and compares its means before and after τ by a
t-test. The larger |Δ|² counts. Tested in tests/estimation/diagnostics/test_change.py.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..dsp import fft
from ..dsp.arrays import EPS, AnyArray, Array, Mask, Spectra, faded_ends, power, smooth
from ..dsp.stft import cut
from ..residual.take import TakeResidual

_STRETCHES = 32
_HELD, _MOST_SECONDS, _LEAST_LAGS = 0.9, 0.15, 256  # the lags: they hold this much of the path
_BANDS_AN_OCTAVE, _LEAST_FREQUENCIES = 2, 3
_LEAST_PART = 0.015  # of a band's energy must lie on each side
_OVER_CHANCE = 4.0  # the CUSUM over chance: noise gives about 1, and a step up to _STRETCHES / 2
_T_SQUARED = 12.0  # the t-test's threshold: about 3.5 standard errors
_LEAST_CHANGE = 0.04  # |Δ|² over |H|²: about 1.6 dB, which is more than a warming room drifts
_CHANGED_BANDS = 0.25  # of those that are known; a codec changes its mind about fewer


class Change(NamedTuple):
    frames: range  # of the take, in which it happened
    size: float  # |Δ|² over |H|², in the median band that changed
    share: Array  # the same by bin, and 0 in the other bands
    samples: int = 0  # by how much the delay grew, where `slip.py` has found the change


def find_change(residual: TakeResidual, is_known: Mask) -> Change | None:
    """The largest one. `is_known` says by bin where the path and the reference can be relied on."""
    take, stft = residual.take, residual.take.stft
    step = -(-take.frames // _STRETCHES)
    if step < stft.size or residual.is_played_once or not is_known.any():
        return None
    of_residual, of_echo = _correlations(residual, step)
    count = of_echo.shape[-1]
    edges = np.geomspace(1, count, round(_BANDS_AN_OCTAVE * np.log2(count))).astype(int)
    edges = np.r_[1, edges[:-1][np.diff(edges) >= _LEAST_FREQUENCIES]]

    def by_band(values: Array) -> Array:
        return np.asarray(np.add.reduceat(values.sum(axis=0), edges, axis=-1), np.float64)

    by_bin = np.linspace(0, count - 1, stft.bins)
    known = np.interp(np.arange(count), by_bin, is_known)
    is_used = by_band(known[None]) > np.diff(edges, append=count) / 2
    if not is_used.any():
        return None
    whole = of_echo.sum(axis=1, keepdims=True)
    path = by_band(power(whole)) + EPS
    shares = np.maximum(by_band((of_echo * whole.conj()).real) / path, 0)
    gains = by_band((of_residual * of_echo.conj()).real) / (by_band(power(of_echo)) + EPS)
    of_residual -= _weighted_medians(gains, shares * is_used)[:, None].astype("f") * of_echo

    before = np.cumsum(shares, axis=0)[:-1] / (shares.sum(axis=0) + EPS)
    # A change of a band's gain or phase is one number, and so shows even if each note comes once.
    unit = shares / (by_band(power(of_echo)) + EPS)
    along: Spectra = np.add.reduceat((of_residual * of_echo.conj()).sum(axis=0), edges, axis=-1)
    along *= unit
    # A band's frequencies are neither independent (1 / width) nor all alike (1): this lies between.
    noise = (
        by_band(power(of_residual) * power(of_echo))
        * np.square(unit)
        / np.diff(edges, append=count) ** 0.5
    )
    sizes = np.maximum(
        _gain_steps(along, shares, noise), _path_steps(of_residual, before, by_band) / path
    )
    has_changed = is_used & (sizes > _LEAST_CHANGE)
    has_changed &= np.minimum(before, 1 - before) > _LEAST_PART
    has_changed[[0, -1]] = False  # one stretch shows no scatter, and devices settle in the first
    saved = has_changed * sizes * before * (1 - before)  # of the residual, by a step at τ
    at = int((saved / (saved.max(axis=0) + EPS)).sum(axis=1).argmax())
    if has_changed[at].sum() < max(_CHANGED_BANDS * is_used.sum(), 2):
        return None
    share = (sizes * has_changed)[at][np.maximum(np.searchsorted(edges, by_bin, "right") - 1, 0)]
    size = float(np.median(sizes[at, has_changed[at]]))
    return Change(range(at * step, min((at + 2) * step, take.frames)), size, share)


def _gain_steps(terms: Spectra, shares: Array, noise: Array) -> Array:
    """By τ and band, |Δ|² / |H|² between the mean gains before and after; 0 unless a t-test holds.

    `terms` are each stretch's gain error times its share, and `noise` is their least variance.
    """
    means, scatters, counts, least = [], [], [], 0
    parts: list[AnyArray] = [terms, shares + EPS, power(terms), terms * shares, shares**2 + EPS**2]
    for order in (1, -1):
        total, share, squares, products, weights, floor = (
            np.cumsum(each[::order], axis=0)[:-1][::order] for each in (*parts, noise)
        )
        means.append(mean := total / share)
        counts.append(share**2 / weights)  # of stretches, in effect
        scatters.append((squares - 2 * (mean.conj() * products).real) / weights + power(mean))
        least += floor / share**2
    # A short side has too few stretches to show its scatter, so each side gets the greater.
    scatter = np.max(np.array(scatters) * counts / np.maximum(np.array(counts) - 1, 1e-3), axis=0)
    variance = scatter * (1 / counts[0] + 1 / counts[1]) + least
    sizes = power(means[0] - means[1])
    return np.where(sizes > _T_SQUARED * variance, sizes, 0)


def _path_steps(terms: Spectra, before: Array, by_band: Callable[[Array], Array]) -> Array:
    """By τ and band, |Δ|²·A²; 0 where it may be chance. `before` is A_τ / A."""
    sums, squares = np.cumsum(terms, axis=1), np.cumsum(by_band(power(terms)), axis=0)
    partial, total = sums[:, :-1], sums[:, -1:]
    apart = by_band(power(partial)) + before**2 * by_band(power(total))
    apart -= 2 * before * by_band((partial * total.conj()).real)
    chance = squares[:-1] * (1 - before) ** 2 + (squares[-1] - squares[:-1]) * before**2
    sizes = (apart - chance) / (np.square(before * (1 - before)) + EPS)
    return np.where(apart > _OVER_CHANCE * chance, sizes, 0)


def _correlations(residual: TakeResidual, step: int) -> list[Spectra]:
    """Of the residual and of the echo, as spectra by (references, stretches, frequencies)."""
    take, stft = residual.take, residual.take.stft
    energy = np.cumsum(np.square(residual.weights).sum(axis=0))
    first, last = np.searchsorted(energy, np.array([1 - _HELD, 1 + _HELD]) / 2 * energy[-1])
    lags = max(min(last - first, round(_MOST_SECONDS * stft.samplerate)), _LEAST_LAGS) + _LEAST_LAGS
    # Each signal is whitened by itself, or a strong band would leak into the weak ones.
    played = np.sqrt(smooth(stft.coarse(power(take.x_spectra)).sum(axis=0))) + EPS
    x = fft.irfft(take.x_spectra * stft.fine((1 / played).astype("f"), take.size))
    # The correlations then cover `lags` taps from _LEAST_LAGS / 2 before `first`, in reverse.
    x = np.roll(x, first - _LEAST_LAGS // 2 - take.reach + lags, axis=1)
    size, stretches = fft.quick_size(step + lags), -(-take.frames // step)
    x_spectra = fft.rfft(cut(x, step, np.ones(step + lags, "f"), stretches), size)
    heard = np.sqrt(smooth(stft.coarse(power(take.spectrum(take.d))))) + EPS
    whitening = stft.fine((1 / heard).astype("f"), take.size)
    taper, found = faded_ends(lags, _LEAST_LAGS // 4, _LEAST_LAGS // 4).astype("f"), []
    for signal in (residual.robust, residual.echo):
        white = fft.irfft(take.spectrum(signal) * whitening, take.length)[None, take.heard]
        pieces = cut(np.ascontiguousarray(white), step, np.ones(step, "f"), stretches)
        by_lag = fft.irfft(x_spectra * fft.rfft(pieces, size).conj(), lags) * taper
        found.append(fft.rfft(by_lag, fft.quick_size(max(lags, stft.size))))
    return found


def _weighted_medians(values: Array, weights: Array) -> Array:
    """Of each row."""
    order = values.argsort(axis=1)
    below = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    middle = (below >= below[:, -1:] / 2).argmax(axis=1)
    return np.asarray(np.take_along_axis(values, order, axis=1)[np.arange(len(values)), middle])
