"""The response of a fitted take: denoised, faded at its ends, and with its error.

The error is that of `bootstrap.py`'s draws once denoised, plus what the drift's error and the
reference's noise add. A cut tail is left to `diagnostics/checks.py`. The margins are faded because
least squares leaves spikes on its outermost taps, in the bands that it cannot see.
Tested against known paths in tests/estimation/recording/test_fit.py.
"""

from dataclasses import replace

import numpy as np

from ..dsp import fft
from ..dsp.arrays import TINY, Array, faded_ends, power, smooth
from ..dsp.fractional_delay import FLAT_SHARE
from ..residual.take import TakeResidual
from ..response.cleaning import reference_top, without_unknown_top
from ..response.decay import analyse_decay
from ..response.error import MOST_OVERFIT, ErrorTerms, response_from, solved_from
from ..response.response import Response, band_bins, band_sums
from ..response.solved import SolvedWeights
from .bootstrap import drawn_errors
from .fit import LEAST_MARGIN, TakeFit

_HEARD = 10  # a band is unknown if its echo's energy is under this × the noise in one FFT bin
_EXTRAPOLATED = 3  # the response counts as known up to this × rate / taps above a sweep's top
_NOT_VALID = 0.2  # the least error of a band that is unknown in part
_UNHEARD = 0.1  # a bin is unheard if less of its echo was recorded, which may be mere noise


def assess_fit(fit: TakeFit) -> tuple[Response, SolvedWeights]:
    take, solution = fit.residual.take, fit.solution
    stft, size = take.stft, 2 * (solution.variance.shape[1] - 1)
    faded = max(min(fit.margin, LEAST_MARGIN), fit.margin // 2)  # a wide one may hold some path
    fade = faded_ends(take.taps, faded, faded) ** 2
    errors = drawn_errors(fit.residual, fit.equations, fit.prior.likely) * fade
    width = 2 * (size // take.taps // 2) + 1
    variance = smooth(power(fft.rfft(errors, size)).mean(axis=0), width)
    usable = FLAT_SHARE if fit.delay.slope else 1
    is_steady = not fit.residual.disturbance
    decay = analyse_decay(solution.weights * fade, variance, usable, is_steady, errors)
    # Denoising spreads a little into the margins, so they are faded again.
    decay = decay._replace(
        weights=decay.weights * fade, cut_off=0 * variance, end=min(decay.end, take.taps)
    )
    absolute = np.maximum(variance * decay.noise_kept, smooth(decay.leaked, width))
    if fit.delay.slope and fit.slope:  # a drift was undone, and the take shows its variance
        absolute += fit.slope.variance * power(fft.rfft(fit.slope.absorbed * fade, size))
    terms = ErrorTerms(absolute, np.zeros(1), bool(fit.delay.slope))
    response = response_from(solution, fit.sums, fit.noise, decay, terms, stft)
    overfit = min(solution.weights.size / take.frames, MOST_OVERFIT)
    # The reference's noise is in the residual, but is no part of the observed signal.
    passed = float((fit.residual.gain * fit.noise.psd).sum(axis=0).mean()) / take.x_unit**2
    left = max(fit.residual.unexplained / (1 - overfit) - passed / (float(take.d.var()) + TINY), 0)
    explained = 1 - left
    band_error = np.maximum(response.band_error, response.band_power * _least_error(fit.residual))
    response = replace(response, explained=explained, band_error=band_error)
    response = without_unknown_top(response, fit.sums.reference_energy, stft)
    # The stream predicts with the weights as they were solved, so it gets their own variance.
    return response, solved_from(solution, solution.variance, 0 * variance, take.frames, stft)


def _least_error(residual: TakeResidual) -> Array:
    """By reference and band, the share that the taps only extrapolate.

    There the echo is lost in noise, or a sweep had ended, or its echo was not recorded.
    """
    take = residual.take
    edges = band_bins(take.stft.samplerate, take.size)
    echo = band_sums(power(take.x_spectra * residual.path), edges)
    noise = band_sums(power(residual.spectrum[None]), edges) / np.diff(edges)
    is_unheard = residual.heard_share < _UNHEARD
    top = reference_top(take.x_energy.sum(axis=0)) + _EXTRAPOLATED * take.stft.size // take.taps
    is_unheard[:, top:] = True
    is_unheard &= residual.exposure.is_swept
    unheard = band_sums(take.stft.fine(is_unheard, take.size).astype(np.float32), edges)
    share = np.maximum(unheard / np.diff(edges), _NOT_VALID * (unheard > 0))
    return np.where(echo < _HEARD * noise, 1, share)
