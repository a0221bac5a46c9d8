"""Keeps a talker, or any other passing sound, out of the correlations.

Both steps are those of a robust regression, whose scale is the noise plus the weights' error.
Huber's modified residuals shrink each STFT coefficient of the residual by min(1, limit / its local
power). Then each segment gets the weight min(1, limit / the residual's power around it).
Tested in tests/estimation/response/test_correlations.py.
"""

import numpy as np

from ... import _scans
from ..dsp.arrays import EPS, TINY, Array, Floats, as_floats, power, smooth, window_means
from ..dsp.spectrograms import GroupSpectra, Spectrograms
from ..dsp.stft import Stft
from .solved import SolvedWeights

_COEFFICIENT_LIMIT = 4.0  # times the expected power; Gaussian noise seldom has such a local power
_SEGMENT_LIMIT = 3.0  # the same; under it all segments count alike, as in plain least squares
_LEAST_WEIGHT = 1e-4  # of a segment, so that a block which is all disturbed still has a solution
_DISTURBED_BINS = 0.1  # of the bins must exceed the limit, or the transforms are spared
_ECHO_SHARE = 0.02  # of any likely echo is let through, since what is clipped is never learned
_OWN_SHARE = 0.25  # of a coefficient's local power is its own, and the rest its neighbours'
_LEAST_KEPT = 0.5  # the rest is scaled up for what was clipped, but no further, or it may overshoot


def huber_clipped(
    e: Floats, unit: float, groups: GroupSpectra, solved: SolvedWeights, psd: Array, stft: Stft
) -> tuple[Floats, Array] | None:
    """The clipped residual, and by bin the share of its power that is left; None if none is loud.

    `unit` is `Spectrograms.b_unit`, and `psd` that of the observed noise.
    """
    counts, noise = groups.weight + TINY, smooth(psd)
    played = groups.xx / counts
    predicted = (solved.variance + _ECHO_SHARE * solved.prior_power) * played.max(axis=0)
    loudest = (groups.bb / counts).mean(axis=1).max(axis=0)
    is_loud = loudest > _COEFFICIENT_LIMIT * (noise + predicted.sum(axis=0))
    if not noise.any() or is_loud.mean() < _DISTURBED_BINS:
        return None
    # What is coherent with the reference is the weights' error too: |Sxb|² / Sxx², less chance.
    cross = np.square(groups.in_phase.sum(axis=0)) + np.square(groups.quadrature.sum(axis=0))
    chance = 2 * (played * groups.bb).sum(axis=0)
    shown = np.maximum(smooth(cross - chance), 0) / (smooth(groups.xx.sum(axis=0)) ** 2 + TINY)
    misalignment = smooth((predicted + shown * played.max(axis=0)).sum(axis=0), 3)
    limit = as_floats(_COEFFICIENT_LIMIT * (noise + misalignment) / unit**2) + np.float32(EPS)

    b = stft.analyse(np.pad(e, (stft.stride, 0))[None], len(e) // stft.stride + 2)
    own, around = power(b), _scans.local_powers(b, b, np.zeros((1, stft.bins), np.float32))[0]
    kept = limit / np.maximum((1 - _OWN_SHARE) * around + _OWN_SHARE * own, limit)
    kept /= np.maximum(kept.mean(axis=1), _LEAST_KEPT)
    left = np.einsum("rtf,rtf,rtf->f", kept, kept, own) / (own.sum(axis=1)[0] + EPS)
    return stft.synthesise(b * kept)[0, stft.stride :][: len(e)], left.astype(np.float64)


def segment_powers(residual: Floats, block: Spectrograms, taps: int, stft: Stft) -> Array:
    """For each segment, the residual's power for as long as its echo lasts."""
    strides = np.pad(residual, (0, -len(residual) % stft.stride)).reshape(-1, stft.stride)
    powers = np.einsum("ts,ts->t", strides, strides) * np.float64(block.b_unit**2)
    first = np.arange(block.x.shape[1])
    return window_means(powers, first, first + 2 + taps // stft.stride)


def segment_weights(
    powers: Array, noise_power: float, block: Spectrograms, solved: SolvedWeights, stft: Stft
) -> Array:
    """From 0 to 1, given the `segment_powers` and the power of the observed noise."""
    error = _scans.segment_energies(block.x, solved.variance * (block.x_unit**2 / stft.bins))
    first, span = np.arange(len(powers)), 2 + solved.weights.shape[1] // stft.stride
    limit = _SEGMENT_LIMIT * (noise_power + window_means(error, first - span, first + span))
    return np.clip(limit / (powers + TINY), _LEAST_WEIGHT, 1)
