"""The |H|² to expect in each bin, by empirical Bayes: it regularises the next solve.

With G the power of the fitted echo over the reference's, and A the noise that the taps absorb,

    prior = s·G + (1 − s)·min(G + A / the reference's power, limit)      s = (echo / (echo + A))²

So a bin with too little echo to tell gets the most that its noise could hide, up to a limit that
the other bins set. Arrays are (references, bins).
Tested against known paths in tests/estimation/recording/test_prior.py.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.arrays import EPS, Array, power, smooth, smooth_octaves
from ..dsp.take import Take
from ..noise.reference import ReferenceNoise
from ..residual.take import TakeResidual

_TELLING = 3  # times the noise that the taps absorb: an echo this strong shows its bin's gain
_RESONANCE = 100  # times the usual |H|² may hide in a bin that is as well excited as any
_MOST_NOISE = 1.4  # times the estimate: how much of the reference may be noise
_FAR_BINS = 0.02  # the weight of the mean gain of all bins, in each octave's average
_STRONG_QUANTILE = 0.9  # of the reference's bins: one with as much power is fully excited
_SPREAD_OCTAVES = 0.25  # a peak raises the prior so far around it, since it may be wider than found


class Prior(NamedTuple):
    generous: Array  # to solve with: it errs high, since a bin that is shrunk to 0 cannot recover
    likely: Array  # to judge the error by


def first_prior(take: Take) -> Prior:
    """A flat one that would explain all of the observed signal."""
    gain = float(take.d.var()) * take.d_unit**2 / (float(take.x.var()) * take.x_unit**2 + 1e-300)
    flat = np.full((len(take.x), take.stft.bins), gain)
    return Prior(flat, flat)


def prior_from(residual: TakeResidual, noise: ReferenceNoise) -> Prior:
    """From the weights that left this residual."""
    take, stft = residual.take, residual.take.stft
    played, echo, recorded = (
        smooth(stft.coarse(power(each)), 3) + EPS
        for each in (take.x_spectra, take.x_spectra * residual.path, take.spectrum(residual.echo))
    )
    echo *= np.minimum(recorded / echo.sum(axis=0), 1)
    absorbed = _TELLING * take.taps * residual.psd
    # The echo of a sweep's last moments may never have been heard. The square spares a song, whose
    # every bin loses a little at the end.
    unheard = np.square(1 - residual.heard_share)
    gain, sure = echo / played, np.square(echo / (echo + absorbed)) * (1 - unheard)
    signal = np.maximum(played - _MOST_NOISE * take.frames * noise.psd / take.x_unit**2, EPS)
    signal *= residual.heard_share + EPS
    usual = float((sure * gain).sum() / (sure.sum() + EPS))
    nearby = (smooth_octaves(sure * gain, 1) + _FAR_BINS * usual) / (
        smooth_octaves(sure, 1) + _FAR_BINS
    )
    strong = np.quantile(played, _STRONG_QUANTILE)
    excited = np.minimum(signal / strong, 1)
    # With this gain, one strong bin would make all of the observed signal, as a subwoofer's may.
    alone = float(take.d.var()) * take.frames * stft.bins / strong
    most = np.maximum(usual * np.maximum(_RESONANCE * excited, 1), alone * np.square(excited))
    generous, likely = (
        (sure * gain + (1 - sure) * np.minimum(gain + absorbed / signal + unheard * nearby, limit))
        * (take.d_unit / take.x_unit) ** 2
        for limit in (most, nearby)
    )
    return Prior(np.maximum(generous, smooth_octaves(generous, _SPREAD_OCTAVES)), likely)
