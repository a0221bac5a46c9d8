"""Each term of the stated error, against the true error of a response that it rules."""

import numpy as np
import pytest

from bcsm_rt.config import make_config
from bcsm_rt.estimation.batch import FINE, BatchEstimator
from bcsm_rt.estimation.response.response import band_edges
from bcsm_rt.estimation.state import EstimatorState

from ..signals import audio_of, both_rates, coloured, db, decaying_path, through


def assessed(x, d, truth, taps, rate, **options):
    """The response, and its true squared error and the true path's power in each band."""
    config = make_config(rate, taps=taps, delay=0, **options)
    batch, state = BatchEstimator(config, audio_of(x, d)), EstimatorState.initial(config)
    response = batch.reaccumulate(batch.reaccumulate(state), FINE).response
    spectra = np.fft.rfft(response.weights[0], 4 * rate), np.fft.rfft(truth, 4 * rate)
    edges = np.round(4 * band_edges(rate)).astype(int)
    error, power = (
        np.add.reduceat(np.abs(each[: edges[-1]]) ** 2, edges[:-1])
        for each in (spectra[0] - spectra[1], spectra[1])
    )
    return response, error, power


def scene(rate, noise, pole=0.0, reference_noise=0.0):
    rng = np.random.default_rng(0)
    source, truth = coloured(3 * rate, rng, pole), decaying_path(rate // 10, rng, 60)
    d = through(source, truth) + noise * coloured(len(source), rng)
    return source + reference_noise * coloured(len(source), rng), d, truth


@both_rates
@pytest.mark.parametrize("noise", [0.03, 0.3])
def test_noise_in_each_band(rate, noise):
    x, d, truth = scene(rate, noise, pole=0.9)
    response, error, power = assessed(x, d, truth, len(truth), rate)
    wide = band_edges(rate)[:-1] > 1000  # a narrower band holds few independent errors
    np.testing.assert_allclose(response.band_error_db[0, wide], db(error / power)[wide], atol=3)
    stated = response.share(response.band_error)
    assert db(stated) == pytest.approx(db(error.sum() / power.sum()), abs=1.5)
    assert response.explained == pytest.approx(1 - noise**2 / d.var(), abs=0.02)


@both_rates
def test_a_cut_tail(rate):
    x, d, truth = scene(rate, 0.003)
    response, error, power = assessed(x, d, truth, len(truth) // 3, rate)
    for stated in (response.band_error, response.band_cut_off):
        assert db(response.share(stated)) == pytest.approx(db(error.sum() / power.sum()), abs=3)


@both_rates
@pytest.mark.parametrize("given", [None, 0.09], ids=["found", "given"])
def test_noise_on_the_reference(rate, given):
    x, d, truth = scene(rate, 0.003, reference_noise=0.3)
    response, error, power = assessed(x, d, truth, len(truth), rate, reference_noise_var=given)
    stated = response.share(response.band_error)
    assert db(stated) == pytest.approx(db(error.sum() / power.sum()), abs=3)
    assert response.band_suspected.any() == (given is None)


@both_rates
def test_a_fit_to_chance_is_not_significant_and_has_no_valid_band(rate):
    x, d = np.random.default_rng(1).standard_normal((2, 2 * rate))
    response, _, _ = assessed(x, d, np.ones(1), 1000, rate)
    assert response.significance < 2
    assert abs(response.explained) < 0.03
    assert not response.valid
