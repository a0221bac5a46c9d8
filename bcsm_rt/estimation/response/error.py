"""The expected squared error of the response at each frequency, with no truth to compare it with.

    error = variance·(what denoising keeps) + bias + cut-off tail
            + |H|²·(compensation variance + (sensitivity·suspected noise)² + ω²·lag variance)

The variance is the solver's. The bias is what its shrinkage held back, of a path that is taken to
be like the bands that are known. The tail is `decay.py`'s, as far as `undermodelling.py` confirms
it. Tested against known paths in tests/estimation/response/test_error.py.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..dsp import fft
from ..dsp.arrays import TINY, Array, inner, power, smooth, smooth_octaves
from ..dsp.audio import Excerpt
from ..dsp.fractional_delay import FLAT_SHARE
from ..dsp.stft import Stft
from ..noise.reference import ReferenceNoise
from .cleaning import without_end_spikes, without_unknown_top
from .correlations import Correlations
from .decay import Decay, analyse_decay
from .response import Response, band_bins, band_sums
from .solved import SolvedWeights
from .solver import Solution
from .undermodelling import MissingTail, find_missing_tail

_PRIOR_WEIGHT = 0.05  # of the whole band's mean |H|² in a half octave's, if that is wholly known
_WHOLLY_EXPLAINED = 0.99  # with this much explained and no tail in sight, the test is spared
MOST_OVERFIT = 0.9  # taps a frame; it keeps the adjusted R² finite
_UNPROVEN = 0.4  # of itself: how much more noise a bin may have than its proven neighbours
_HIDDEN_TAIL = 3  # times what the residual shows: the last taps stand in for part of what follows
_CONFIRMED = 0.1  # of an extrapolated tail must show in the residual, or there is none


def assess(
    solution: Solution,
    sums: Correlations,
    noise: ReferenceNoise,
    lag_variance: float | None,
    recent: Callable[[], Excerpt],
    stft: Stft,
) -> tuple[Response, SolvedWeights]:
    """The denoised response for users, and the plain weights for prediction, each with its error.

    `lag_variance`, in samples², is from the error in the drift; None if nothing was resampled.
    `recent` gives the last of the audio.
    """
    size = 2 * (solution.variance.shape[1] - 1)
    gain = stft.coarse(power(fft.rfft(solution.weights, size)))
    variance, bias, visible_gain = _variance_and_bias(solution, gain, stft)
    is_resampled = lag_variance is not None
    usable = FLAT_SHARE if is_resampled else 1
    decay = analyse_decay(solution.weights, variance, usable, solution.is_stationary)
    may_be_cut = decay.cut_off.any() or _explained(solution, sums) < _WHOLLY_EXPLAINED
    if may_be_cut and (excerpt := recent()).observed.any():  # it may all lie in a gap
        tail = find_missing_tail(excerpt, solution.weights, noise.psd, stft)
        decay = _confirmed(decay, tail, visible_gain, stft)
    decay = without_end_spikes(decay)

    drift = np.square(np.linspace(0, np.pi, size // 2 + 1)) * (lag_variance or 0)
    terms = ErrorTerms(variance * decay.noise_kept + bias, drift, is_resampled)
    response = response_from(solution, sums, noise, decay, terms, stft)
    # A flat end that is louder than the predicted noise may be a room that the taps cut short.
    unsure = band_sums(
        variance * np.maximum(decay.noise_kept - 1, 0), band_bins(stft.samplerate, size)
    )
    response = without_unknown_top(response, sums.reference_energy, stft, unsure)
    return response, solved_from(solution, variance, bias + decay.cut_off, sums.frames, stft)


class ErrorTerms(NamedTuple):
    """The first two are by frequency."""

    absolute: Array  # of H, squared
    relative: Array  # the same, over |H|²
    is_resampled: bool


def response_from(
    solution: Solution,
    sums: Correlations,
    noise: ReferenceNoise,
    decay: Decay,
    terms: ErrorTerms,
    stft: Stft,
) -> Response:
    """The denoised weights, with these terms and those of the reference's noise summed by band."""
    size = 2 * (solution.variance.shape[1] - 1)
    denoised = power(fft.rfft(decay.weights, size))
    shown = noise.trust * (noise.psd > 0)
    proven = smooth_octaves(shown * noise.psd, 1) / (smooth_octaves(shown, 1) + 0.01)
    extra = (1 - noise.trust) * ((1 + _UNPROVEN) * np.maximum(noise.psd, proven) - noise.psd)
    relative = np.minimum(
        solution.sensitivity * stft.fine(np.maximum(extra, noise.suspected), size), 1
    )
    # Where the reference is nothing but noise, the path comes out as 0, and its neighbours tell.
    kept = smooth_octaves(stft.coarse(np.square(1 - relative))) + _PRIOR_WEIGHT
    nearby = stft.fine(smooth_octaves(stft.coarse(denoised)) / kept, size)
    suspected = np.square(relative) * (denoised + relative * np.maximum(nearby - denoised, 0))
    error = terms.absolute + decay.cut_off + suspected
    error += denoised * (solution.compensation_variance + terms.relative)
    edges = band_bins(stft.samplerate, size)
    band_power, band_error = band_sums(denoised, edges), band_sums(error, edges)
    cut_off, suspected = band_sums(decay.cut_off, edges), band_sums(suspected, edges)
    if terms.is_resampled:  # no resampler is flat up to half the rate
        band_error += band_power * (edges[1:] > FLAT_SHARE * size / 2)
    freedom = solution.weights.size * solution.shrinkage.mean() + TINY
    chi_squared = 2 * inner(power(fft.rfft(solution.weights, size)), solution.information)
    figures = chi_squared / freedom, _explained(solution, sums), solution.correction
    bands = band_power, band_error, cut_off, suspected
    return Response(decay.weights, *bands, decay.start, decay.end, *figures)


def solved_from(
    solution: Solution, variance: Array, bias: Array, frames: int, stft: Stft
) -> SolvedWeights:
    """A prediction suffers from the errors where the reference is strong, which are the least."""
    weight, size = solution.information, 2 * (variance.shape[1] - 1)
    weighted = stft.coarse(weight * variance) / (stft.coarse(weight) + TINY) + stft.coarse(bias)
    gain = smooth(stft.coarse(power(fft.rfft(solution.weights, size))))
    return SolvedWeights(solution.weights, gain, weighted, frames)


def _explained(solution: Solution, sums: Correlations) -> float:
    """The adjusted R²."""
    overfit = min(solution.weights.size / sums.frames, MOST_OVERFIT)
    explained = inner(solution.weights, sums.cross) / (sums.observed_energy + TINY)
    return (explained - overfit) / (1 - overfit)


def _variance_and_bias(solution: Solution, gain: Array, stft: Stft) -> tuple[Array, Array, Array]:
    """By frequency, the variance and the squared bias; and by bin, the true |H|² × shrinkage."""
    size, kept = 2 * (solution.variance.shape[1] - 1), stft.coarse(np.square(solution.shrinkage))
    prior = _PRIOR_WEIGHT * float(gain.sum() / (kept.sum() + TINY))
    unshrunk = (smooth_octaves(gain) + prior) / (smooth_octaves(kept) + _PRIOR_WEIGHT)
    # Shrinkage between a song's partials acts like noise. Only its mean over a bin is a bias.
    shrinkage = smooth(stft.coarse(solution.shrinkage), 3)
    ripple = np.square(solution.shrinkage - stft.fine(shrinkage, size))
    variance = solution.variance + stft.fine(unshrunk, size) * ripple
    return variance, stft.fine(unshrunk * np.square(1 - shrinkage), size), unshrunk * shrinkage


def _confirmed(decay: Decay, tail: MissingTail, gain: Array, stft: Stft) -> Decay:
    """With a cut-off power that agrees with the residual. Any more has the spectrum of `gain`."""
    predicted = inner(stft.coarse(decay.cut_off), tail.share_per_power)
    if tail.found > predicted:
        missed = gain * ((tail.found - predicted) / (inner(gain, tail.share_per_power) + TINY))
        cut_off = decay.cut_off + stft.fine(missed, 2 * (decay.cut_off.shape[1] - 1))
        return decay._replace(cut_off=cut_off, end=max(decay.end, 2 * tail.end))
    share = min(_HIDDEN_TAIL * max(tail.at_most, tail.found) / (predicted + TINY), 1)
    end = decay.end if share > _CONFIRMED else min(decay.end, decay.weights.shape[1])
    if tail.found:  # the extrapolation was too large, but there is a tail all the same
        end = max(end, 2 * tail.end)
    return decay._replace(cut_off=decay.cut_off * share, end=end)
