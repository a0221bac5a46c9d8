"""The reference's noise in a take that never pauses, and whether to believe it.

`noise/ripple.py` finds what reaches the residual through the path. But so do a loudspeaker's
distortion, a codec's noise and what a drifting clock leaves, and to compensate for those would
spoil an exact reference. They depend on the signal, which the reference's own noise does not. So
the noise is trusted only where the model explains the ripple, and if the residual is independent of
the reference. Otherwise it is only suspected, which widens the stated error.
Tested in tests/estimation/residual/test_steady_noise.py.
"""

import numpy as np

from ...system.log import logger
from ..dsp.arrays import EPS, TINY, AnyArray, Array, Floats, inner, power, smooth, smooth_octaves
from ..noise.reference import ReferenceNoise
from ..noise.ripple import NEGLIGIBLE_SHARE, Cells, fit_ripple
from .copies import distorted_echoes, explained_by
from .take import TakeResidual

_CELLS_A_TAP, _CELLS = 4, (64, 4096)  # and their least and greatest number
_REFERENCE_OCTAVES = 1 / 6  # over which its PSD is smoothed
_LEAST_COUNT, _AMPLE_COUNT = 6, 150  # independent frequencies in a cell
# Trust falls from 1 to 0 between each pair.
_ERROR = 0.12, 0.3  # the standard error of log N
_MISFIT = 0.08, 0.14  # see `Ripple.misfit`
_DEPENDENT, _SIGMAS = (0.01, 0.03), 3.5  # the correlation of those powers, less so many of its σ
_COPIED = 0.02, 0.04  # of the residual in the mean band, by distortion or by drift
_GROUP_BINS, _ZONES = 8, (1 / 64, 1 / 16, 1 / 4, 1)  # over which a power is summed; and tested
_OTHERWISE = 0.25  # of what seems noise is suspected, if it fails a test
_TELLING_SECONDS = 2  # less speech than this fails those tests by chance, so more is suspected
_MODEL_ERROR = 0.03  # of N, where the reference is little else
_HALF_BELIEVED = 0.5  # such a standard error of log N makes half of N suspected
_LOADING = 1e-5  # of a diagonal: float32 cannot tell two references apart that differ by less
_DYNAMIC_RANGE = 1e-13  # smoothing rounds an emptier band to 0
_NOTABLE = 0.1  # of the error from noise: a bias that cannot be more is not looked for
_LIVE = 3  # times the noise that the taps absorb: a bin with less echo does not count for that


def may_matter(
    gain: Array, reference: Array, residual: Array, trust: Array, taps_a_frame: float
) -> bool:
    """Whether it would bias the path notably, if all the residual were its, where pauses are not
    trusted. The arrays are by bin."""
    most = np.minimum(residual / ((gain * reference).sum(axis=0) + TINY), 1)
    weight = gain.sum(axis=0) * (_LIVE * taps_a_frame * most < 1) * (most < 1)
    return bool(
        inner(weight, np.square(most * (1 - trust.min(axis=0))))
        > _NOTABLE * taps_a_frame * inner(weight, most)
    )


def steady_noise(residual: TakeResidual) -> ReferenceNoise | None:
    """None if the take is too short, or the fit overflows."""
    take, bins = residual.take, residual.take.stft.bins
    if (cells := _cells(residual)) is None:
        return None
    found, count = fit_ripple(cells), len(cells.residual)
    if not all(np.isfinite(each).all() for each in found):
        logger.debug("dropped a fit of the reference's noise: it overflowed")
        return None

    def by_bin(rows: Array) -> Array:
        if count > bins:
            rows = smooth(rows, count // bins | 1)
        at, given = np.linspace(0, 1, bins), (np.arange(count) + 0.5) / count
        return np.array([np.interp(at, given, row) for row in rows])

    noise, error, (misfit,) = map(by_bin, (found.noise, found.error, found.misfit[None]))
    noise *= take.x_unit**2
    model_error = _MODEL_ERROR * by_bin(np.square(found.noise / cells.reference))
    is_noise = np.interp(misfit, _MISFIT, (1, 0))
    is_notable = ((cells.gain * found.noise).sum(axis=0) > NEGLIGIBLE_SHARE * cells.residual).any()
    telling_error = 2 * _HALF_BELIEVED if is_notable else _ERROR[1]
    if error.min() < telling_error:  # or the tests decide nothing
        is_noise *= np.interp(_dependence(residual), _DEPENDENT, (1, 0))
        if is_noise.any():
            is_noise *= np.interp(_copied(residual), _COPIED, (1, 0))
    youth = 1 / (1 + (take.frames / take.stft.samplerate / _TELLING_SECONDS) ** 4)
    suspected = noise * max(float(is_noise.max()), _OTHERWISE, youth)
    suspected /= 1 + np.square(error / _HALF_BELIEVED)
    trust = is_noise * np.interp(error, _ERROR, (1, 0))
    trust *= trust.max() == 1  # a hint everywhere is no proof
    # A bin stands for all its frequencies, which a steep spectrum belies.
    error = np.minimum(
        np.hypot(noise * np.hypot(error, model_error), np.gradient(noise, axis=1) / 2), noise
    )
    return ReferenceNoise(noise, error, trust, 0.0, suspected)


def _copied(residual: TakeResidual) -> float:
    """The share that is distortion or drift. It needs far less audio than `_dependence`."""
    drifting = residual.echo * np.linspace(-1, 1, len(residual.echo), dtype=np.float32)
    explained, left = explained_by(
        [*distorted_echoes(residual), drifting], residual, ignores_gain=False
    )
    return float((explained / (left + TINY)).sum(axis=0).mean())


def _dependence(residual: TakeResidual) -> float:
    """The greatest sure correlation over time between the residual's power and the reference's.

    A codec's noise follows the power in its own band, and distortion follows the whole.
    """
    block, is_whole = residual.spectrograms(), residual.take.is_whole
    if is_whole.sum() < _GROUP_BINS:
        return 0.0
    x, b = block.x[:, is_whole, 1:], block.b[:, is_whole, 1:]
    played = power(x)
    b -= x * ((x.conj() * b).sum(axis=1) / (played.sum(axis=1) + EPS))[:, None]

    def scores(powers: Floats) -> Floats:
        groups = powers / (powers.mean(axis=1, keepdims=True) + EPS)
        groups = np.sqrt(
            groups.reshape(*powers.shape[:2], -1, min(_GROUP_BINS, powers.shape[2])).mean(axis=3)
        )
        groups -= groups.mean(axis=1, keepdims=True)
        return np.asarray(groups / (groups.std(axis=1, keepdims=True) + EPS))

    left, found = scores(power(b)), [0.0]
    edges = np.unique(np.ceil(np.multiply((0, *_ZONES), left.shape[2])).astype(int))
    for driver in (played, played.sum(axis=2, keepdims=True)):
        products = np.add.reduceat((left * scores(driver)).mean(axis=0), edges[:-1], axis=1)
        products /= np.diff(edges)
        error = products.std(axis=0) * np.sqrt(1.5 / len(products))  # segments overlap
        found.append(float((products.mean(axis=0) - _SIGMAS * error).max()))
    return max(found)


def _cells(residual: TakeResidual) -> Cells | None:
    """Those of least squares, whatever noise the weights were compensated for.

    That leaves −N·H in the cross-spectrum of reference and residual, so a regression on one term
    for each reference undoes it.
    """
    take, stft, x = residual.take, residual.take.stft, residual.take.x_spectra
    frames = take.frames * float(1 if take.present is None else take.present.mean())
    most = int((frames - residual.weights.size) / 2 / _LEAST_COUNT)
    count = min(
        int(np.clip(max(_CELLS_A_TAP * take.taps, frames / 2 / _AMPLE_COUNT), *_CELLS)), most
    )
    if count < _CELLS[0] // 2:
        return None
    starts = np.arange(count) * (take.size // 2) // count

    def means(spectra: AnyArray) -> AnyArray:
        sums = np.add.reduceat(spectra, starts, axis=-1).astype(np.result_type(spectra, float))
        return np.asarray(sums / np.diff(starts, append=spectra.shape[-1]))

    matrix = stft.coarse(x.conj()[:, None] * x).astype(complex).transpose(2, 0, 1)
    largest = np.abs(matrix).max(axis=(1, 2), keepdims=True)
    matrix += np.eye(len(x)) * (_LOADING * largest + 1e-9 * largest.max() + EPS)
    inverse = np.linalg.inv(matrix).transpose(1, 2, 0)
    fine = stft.fine((inverse / np.abs(inverse).max(axis=(0, 1))).astype(np.complex64), take.size)
    terms, e = residual.path * np.einsum("srf,sf->rf", fine, x), residual.spectrum
    gram = means(terms.conj()[:, None] * terms).transpose(2, 0, 1)
    gram += np.eye(len(x)) * (_LOADING * np.abs(gram).max(axis=(1, 2), keepdims=True) + TINY)
    cross = means(terms.conj() * e)
    factors = np.linalg.solve(gram, cross.T[..., None])[..., 0].T
    left = means(power(e)) - (factors * cross.conj()).real.sum(axis=0)
    factors = np.repeat(factors.astype(np.complex64), np.diff(starts, append=len(e)), axis=1)
    path = residual.path + np.einsum("srf,rf->sf", fine, factors * residual.path)

    lost = len(x) * max(take.taps / 2 / count, 1)  # of each cell's frequencies, to the fit
    free = frames / 2 / count - lost
    alone = smooth(1 / np.einsum("rrf,frr->rf", inverse, matrix).real)  # 1 − the coherence
    at, given = (np.arange(count) + 0.5) / count, np.linspace(0, 1, stft.bins)
    reference = smooth_octaves(means(power(x)) / frames, _REFERENCE_OCTAVES)
    reference *= [np.interp(at, given, row) for row in alone]
    reference += _DYNAMIC_RANGE * reference.max() + TINY
    left, gain = np.maximum(left, 0) / (2 * count * free), means(power(path))
    gain = np.maximum(gain - left * (lost / len(x) / (free + lost)) / (reference + EPS), gain / 10)
    return Cells(left, gain, reference, free)
