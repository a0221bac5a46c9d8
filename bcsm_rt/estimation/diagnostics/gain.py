"""Does the path's gain move, as under automatic gain control?

In each group of segments, the residual is regressed on the echo of the final response. That gives
a gain error for the lower and for the upper half of the known band. The group's is their geometric
mean, or 0 if they disagree. The gain moves if those scatter by about 1 dB. One sweep's response
absorbs a moving gain, but the recorder's noise then falls as the echo rises: the second sign.
Tested in test_gain.py and test_findings.py, under tests/estimation/diagnostics/.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.arrays import EPS, TINY, Array, Mask, power, smooth, smooth_octaves, window_means
from ..dsp.spectrograms import GROUP, GroupSpectra
from ..residual.take import TakeResidual

_LEAST_GROUPS = 10  # about 3 s, or its quantiles mean little
_WANDER = 0.11  # a gain error of about 1 dB, less than which does little harm
_SURE_SIGMAS = 3  # a group counts if that is this many of its standard errors
_MUTED = -0.75  # a gain error under this is a mute, not a moving gain
_LEAST_ECHO = 0.02  # of the mean group's; in a fainter one, the response's own error shows
_WILD = 1.0  # a larger gain error is that of a band which the response lacks
_LEAST_MUTE = 0.01  # of the echo; to miss less moves the response by under 0.1 dB
_WANDER_QUANTILES = 0.7, 0.9  # of the groups: where the wander is tested, and where it is reported
_PUMPING_DB = 1.0  # by which the echo must vary, and the noise fall as it rises
_LEAST_FALL_DB = 3.0  # in the median; the fit of a sweep alone can hide 2 dB of the noise under it
_SAME_SHAPE_DB = 4.0  # the scatter of that over the octaves, at most
_SHAPE_OCTAVES = 4  # the highest, since the sound itself leaves much in the others
_OPPOSED = 0.3  # a correlation of the two levels that is as telling
_PUMPING_SEGMENTS, _LEAST_QUIET = GROUP // 2, 3  # that are averaged; and quiet stretches of those


class GainTest(NamedTuple):
    swing_db: float | None  # by about how much the gain moves; None if it does not
    has_mute: bool  # for a while the echo is missing altogether


def judge_gain(residual: TakeResidual, is_known: Mask, reference_noise: Array) -> GainTest:
    """The arguments are by bin."""
    take, block = residual.take, residual.spectrograms()
    is_heard = np.roll(take.coverage, -(take.taps // take.stft.stride)) * take.coverage == 1
    groups, magnitude = block.summed(is_heard.astype(float)), block.true_magnitude
    groups = GroupSpectra(*(sums[groups.weight[:, 0, 0] >= GROUP / 2] for sums in groups))
    errors, shares = _gain_errors(groups, magnitude * is_known, reference_noise)
    is_muted = errors < _MUTED
    wander = None if residual.is_played_once else wander_db(errors[~is_muted])
    swing = wander or _pumping_db(residual)
    return GainTest(swing, bool(shares[is_muted].sum() > _LEAST_MUTE))


def wander_db(errors: Array) -> float | None:
    """By about how much these relative errors of gain scatter; None if that is little."""
    if len(errors) < _LEAST_GROUPS:
        return None
    usual, large = np.quantile(np.abs(errors - np.median(errors)), _WANDER_QUANTILES)
    return float(20 * np.log10(1 + large)) if usual > _WANDER else None


def _gain_errors(
    groups: GroupSpectra, magnitude: Array, reference_noise: Array
) -> tuple[Array, Array]:
    """Of the groups in which they are sure; and each one's share of the echo."""
    if not (len(groups.weight) and magnitude.any()):
        return np.zeros(0), np.zeros(0)
    weight = magnitude / (smooth(groups.bb.sum(axis=0)) + TINY)
    weight /= weight.max()
    signal = magnitude * np.maximum(groups.xx - reference_noise * groups.weight, groups.xx / 10)
    # The reference's noise puts −|H|·N into the part in phase.
    in_phase = groups.in_phase + magnitude * reference_noise * groups.weight
    below = np.cumsum((weight * signal).sum(axis=(0, 1)) / (np.arange(weight.shape[1]) + 1))
    halves = weight * ((below > below[-1] / 2) == np.array([False, True])[:, None, None])
    energy = np.einsum("grk,hrk->hg", signal, halves) + TINY
    errors = np.einsum("grk,hrk->hg", in_phase, halves) / energy
    variance = np.einsum("grk,rk->g", groups.xx * groups.bb / groups.weight, np.square(weight))
    shared = np.sign(errors[0]) * np.sqrt(np.maximum(errors[0] * errors[1], 0))
    deviation = np.sqrt(variance) / energy.sum(axis=0)
    is_sure = (deviation > 0) & (_SURE_SIGMAS * deviation < np.maximum(np.abs(shared), _WANDER))
    is_sure &= shared < _WILD
    is_sure &= energy.sum(axis=0) > _LEAST_ECHO * energy.sum(axis=0).mean()
    return shared[is_sure], energy.sum(axis=0)[is_sure] / energy.sum()


def _pumping_db(residual: TakeResidual) -> float | None:
    """By how much the noise is louder where the echo is quiet."""
    take, stride = residual.take, residual.take.stft.stride
    echo = np.square(np.pad(residual.echo, (take.reach, 0)))
    starts = np.arange(1, take.length // stride - _PUMPING_SEGMENTS, _PUMPING_SEGMENTS)
    starts = starts[window_means(take.coverage, starts, starts + _PUMPING_SEGMENTS) == 1]
    if len(starts) < _LEAST_GROUPS:
        return None
    stops, bins = starts + _PUMPING_SEGMENTS, slice(2, None, 4)  # nearer bins overlap
    unfitted = residual.exposure.unfitted[:, bins] + EPS
    powers = (power(residual.coefficients[0, :, bins]) / unfitted).T
    # A gain control answers to the level that has just been.
    echo = window_means(echo, (starts - _PUMPING_SEGMENTS) * stride, stops * stride)
    spectra = window_means(powers, starts, stops)
    # The lower quartile over frequency passes over what the sound itself leaves.
    noise = np.sort(spectra, axis=0)[len(powers) // 4]
    spectra = spectra[:, noise > 0]
    echo, noise = 10 * np.log10(np.array([echo, noise])[:, noise > 0] + TINY)
    if len(echo) < _LEAST_GROUPS:  # digital silence has no noise
        return None
    low, usual = np.sort(echo)[[_LEAST_QUIET - 1, len(echo) // 2]]
    if usual - low < _PUMPING_DB:
        return None
    sets = echo <= (low + usual) / 2, echo >= usual
    quiet, loud = (noise[each] for each in sets)
    fall = float(np.median(quiet) - np.median(loud))
    ranks = np.corrcoef(echo.argsort().argsort(), noise.argsort().argsort())[0, 1]  # Spearman's
    pumps = ranks < -max(_OPPOSED, _SURE_SIGMAS / len(echo) ** 0.5)
    pumps |= np.quantile(quiet, 0.25) > np.quantile(loud, 0.75) + _PUMPING_DB
    # A gain raises the same noise in every octave, and a talker in the quiet part does not.
    above, below = (smooth_octaves(np.median(spectra[:, each], axis=1), 1) + TINY for each in sets)
    octaves = (2 ** np.arange(int(np.log2(len(spectra)))))[-_SHAPE_OCTAVES:]
    pumps &= np.std(10 * np.log10(above / below)[octaves]) < _SAME_SHAPE_DB
    return fall if pumps and fall > _LEAST_FALL_DB else None
