"""The |H|² that a fit expects, against known paths."""

import numpy as np
from scipy import signal

from bcsm_rt.estimation.dsp.stft import stft_for
from bcsm_rt.estimation.noise.reference import ReferenceNoise
from bcsm_rt.estimation.recording.prior import prior_from

from ..signals import both_rates, coloured, db, residual_of, through

PATH = np.array([1, 0.5, -0.2])


def prior_of(x, weights, rate):
    d = through(x, PATH) + 0.01 * coloured(len(x), np.random.default_rng(1))
    bins = stft_for(rate).bins
    prior = prior_from(residual_of(x, d, weights, rate), ReferenceNoise.given(None, (1, bins)))
    return prior, np.abs(np.fft.rfft(PATH, 2 * (bins - 1))) ** 2


@both_rates
def test_it_is_the_paths_own_where_the_reference_sounds(rate):
    prior, true = prior_of(coloured(2 * rate, np.random.default_rng(0)), PATH, rate)
    assert np.abs(db(prior.likely / true)).max() < 0.5
    assert (prior.generous > 0.9 * true).all()


@both_rates
def test_an_empty_band_gets_about_the_mean_of_the_others(rate):
    low_pass = signal.firwin(401, 0.4, window=("kaiser", 12))
    x = signal.fftconvolve(coloured(2 * rate, np.random.default_rng(0)), low_pass)
    weights = np.pad(PATH, (0, 61))
    prior, true = prior_of(x, weights, rate)
    usual, top = true[: len(true) * 2 // 5].mean(), slice(len(true) * 3 // 4, None)
    for each in prior:
        assert np.abs(db(each[0, top] / usual)).max() < 2
