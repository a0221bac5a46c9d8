"""The reference's noise, against the noise that was added."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from bcsm_rt.estimation.dsp.arrays import smooth
from bcsm_rt.estimation.dsp.stft import stft_for
from bcsm_rt.estimation.noise.pauses import PauseStatistics
from bcsm_rt.estimation.noise.reference import ReferenceNoise, estimate_reference_noise

from ..signals import (
    assert_calibrated,
    block_of,
    both_rates,
    coloured,
    coloured_psd,
    db,
    decaying_path,
    through,
)

OBSERVED_VAR = 1e-4


def estimated(rate, variance, pole=0.0, *, in_pauses=0.0, observed_noise_var=None, steady=None):
    """From 6 s of noise that falls to this share of its power for 0.2 s in each half second."""
    rng = np.random.default_rng(0)
    source, path = coloured(6 * rate, rng, 0.5), decaying_path(32, rng)
    source *= np.where(np.arange(len(source)) % (rate // 2) < 0.3 * rate, 1, in_pauses**0.5)
    d = through(source, path) + OBSERVED_VAR**0.5 * coloured(len(source), rng)
    x = source + variance**0.5 * coloured(len(source), rng, pole)
    return estimated_from(x, d, path, rate, observed_noise_var, steady)


def estimated_from(x, d, path, rate, observed_noise_var=None, steady=None):
    block = block_of(x, d, len(path), rate, path)
    counted = np.ones(len(block.is_whole))
    counted[[0, -2, -1]] = 0  # these reach past the audio
    statistics = PauseStatistics.empty(*block.spectrograms.gain.shape)
    statistics = statistics.with_block(block.spectrograms, counted)
    return estimate_reference_noise(statistics, steady, observed_noise_var)


@both_rates
@pytest.mark.parametrize("pole", [0, 0.8])
def test_pauses_give_the_spectrum_and_its_standard_error(rate, pole):
    noise = estimated(rate, 0.02, pole)
    truth = 0.02 * coloured_psd(pole, noise.psd.shape[1])
    assert np.abs(db(smooth(noise.psd / truth, 33))).max() < 0.5
    assert_calibrated((noise.psd - truth)[:, 8:-8], noise.standard_error[:, 8:-8] ** 2)
    assert noise.trust.mean() > 0.9
    assert 0.7 * truth.min() < noise.white < 1.1 * truth.min()


@both_rates
def test_signal_that_is_left_in_the_pauses_is_not_taken_for_noise(rate):
    assert db(np.median(estimated(rate, 0.05, in_pauses=0.05).psd) / 0.05) == pytest.approx(
        0, abs=1
    )


@both_rates
def test_a_clean_reference_has_none(rate):
    assert estimated(rate, 0).psd.max() < 1e-6


@both_rates
def test_with_no_pauses_nothing_is_proven(rate):
    noise = estimated(rate, 0.1, in_pauses=1)
    assert not noise.psd.any()
    assert noise.trust.max() < 0.1


def test_a_band_that_the_path_drops_now_and_then_is_no_pause():
    rate, x = 16_000, coloured(96_000, np.random.default_rng(0))
    whole, dull = np.eye(1, 65, 32)[0], signal.firwin(65, 0.5)
    d = np.where(np.arange(len(x)) % rate < rate // 2, through(x, whole), through(x, dull))
    assert not estimated_from(x, d, (whole + dull) / 2, rate).psd.any()


@both_rates
def test_the_observed_noise_then_gives_it(rate):
    noise = estimated(rate, 0.1, in_pauses=1, observed_noise_var=OBSERVED_VAR)
    np.testing.assert_allclose(noise.psd, 0.1, rtol=0.03)


def from_ripple(rate, variance, standard_error, trust=1.0):
    noise = ReferenceNoise.given(variance, (1, stft_for(rate).bins))
    return replace(noise, standard_error=0 * noise.psd + standard_error, trust=trust * noise.trust)


@both_rates
@pytest.mark.parametrize("trust", [0, 0.5, 1])
def test_with_no_pauses_the_ripple_counts_as_far_as_it_is_trusted(rate, trust):
    noise = estimated(rate, 0.1, in_pauses=1, steady=from_ripple(rate, 0.1, 0.005, trust))
    assert np.median(noise.psd) == pytest.approx(trust * 0.1, abs=0.002)


@both_rates
@pytest.mark.parametrize(("error_ratio", "share"), [(0.1, 0.99), (1, 0.5), (2, 0.2), (10, 0.01)])
def test_pauses_and_ripple_are_weighted_by_their_inverse_variances(rate, error_ratio, share):
    pauses = estimated(rate, 0.02)
    steady = from_ripple(rate, 0.03, error_ratio * pauses.standard_error)
    moved = (estimated(rate, 0.02, steady=steady).psd - pauses.psd) / (0.03 - pauses.psd)
    assert np.median(moved) == pytest.approx(share, abs=0.05)
