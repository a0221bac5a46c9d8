"""The |H|² to expect in each bin, by empirical Bayes: it regularises the next solve.

It is the power of the echo that was heard, over the reference's. A bin with too little echo to tell
gets the most that its noise could hide, up to a limit that the other bins set. Arrays are
(references, bins). Tested with the fit, in tests/estimation/recording/test_fit.py.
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
_FAR_BINS = 0.02  # their weight beside an octave of sure ones, in the likely gain of a bin


class Prior(NamedTuple):
    generous: Array  # to solve with, since what is shrunk away never shows that it is there
    likely: Array  # to judge the error by


def first_prior(take: Take) -> Prior:
    """A flat one that would explain all of the observed signal."""
    gain = float(take.d.var()) * take.d_unit**2 / (float(take.x.var()) * take.x_unit**2 + 1e-300)
    flat = np.full((len(take.x), take.stft.bins), gain)
    return Prior(flat, flat)


def prior_from(residual: TakeResidual, noise: ReferenceNoise) -> Prior:
    take, stft = residual.take, residual.take.stft
    played, echo, heard = (
        smooth(stft.coarse(power(each)), 3) + EPS
        for each in (take.x_spectra, take.x_spectra * residual.path, take.spectrum(residual.echo))
    )
    echo *= np.minimum(heard / echo.sum(axis=0), 1)
    absorbed = _TELLING * take.taps * residual.psd
    gain, sure = echo / played, np.square(echo / (echo + absorbed))
    signal = np.maximum(played - _MOST_NOISE * take.frames * noise.psd / take.x_unit**2, EPS)
    # The echo of a sweep's last moments may never have been heard.
    unheard = np.square(1 - residual.heard_share)
    signal *= residual.heard_share + EPS
    sure *= 1 - unheard
    usual = float((sure * gain).sum() / (sure.sum() + EPS))
    nearby = (smooth_octaves(sure * gain, 1) + _FAR_BINS * usual) / (
        smooth_octaves(sure, 1) + _FAR_BINS
    )
    excited = np.minimum(signal / np.quantile(played, 0.9), 1)
    most = usual * np.maximum(_RESONANCE * excited, 1)
    whole = float(take.d.var()) * take.frames * stft.bins / np.quantile(played, 0.9)
    most = np.maximum(most, whole * np.square(excited))
    generous, likely = (
        (sure * gain + (1 - sure) * np.minimum(gain + absorbed / signal + unheard * nearby, limit))
        * (take.d_unit / take.x_unit) ** 2
        for limit in (most, nearby)
    )
    return Prior(np.maximum(generous, smooth_octaves(generous, 0.25)), likely)
