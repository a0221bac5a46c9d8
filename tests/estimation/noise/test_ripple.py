"""The regression on the path's ripple, on cells that are drawn from its own model."""

import numpy as np
import pytest

from bcsm_rt.estimation.noise.ripple import Cells, fit_ripple

from ..signals import assert_calibrated, coloured_psd, db, decaying_path

CELLS, AVERAGES = 512, 100


def ripple(rng):
    return np.abs(np.fft.rfft(decaying_path(128, rng), 2 * CELLS - 2)) ** 2


def drawn(rng, gain, noise, observed_noise):
    """For a signal with a pole at 0.5. Least squares shrinks the path by 1 − N / P."""
    reference = coloured_psd(0.5, CELLS) + noise
    shrunk = gain * np.square(1 - noise / reference)
    residual = observed_noise + gain * noise * (1 - noise / reference)
    error = rng.standard_normal((CELLS, 2)) @ [1, 1j] * np.sqrt(residual / reference / AVERAGES / 2)
    shrunk = np.abs(np.sqrt(shrunk) + error) ** 2
    residual = residual * rng.gamma(AVERAGES, 1 / AVERAGES, CELLS)
    return Cells(residual, shrunk[None], reference[None], AVERAGES)


@pytest.mark.parametrize("pole", [0, 0.6])
def test_it_finds_the_noise_and_its_standard_error(pole):
    noise, errors, variances = 0.1 * coloured_psd(pole, CELLS), [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        found = fit_ripple(drawn(rng, ripple(rng), noise, 0.02 * coloured_psd(0.3, CELLS)))
        errors.append(np.log(found.noise[0] / noise)[16:])
        variances.append(np.square(found.error[0, 16:]))
        assert found.misfit.max() < 0.08
    assert np.std(errors) < 0.06
    assert_calibrated(np.array(errors), np.array(variances), within=2)


def test_noise_on_the_observed_signal_is_not_taken_for_it():
    rng = np.random.default_rng(0)
    found = fit_ripple(drawn(rng, ripple(rng), 0.0, 0.1 * coloured_psd(0.7, CELLS)))
    assert db(np.median(found.noise) / 0.1) < -20


@pytest.mark.parametrize("noise", [0, 0.01, 0.3])
def test_a_flat_path_proves_nothing(noise):
    for seed in range(5):
        found = fit_ripple(drawn(np.random.default_rng(seed), np.ones(CELLS), noise, 0.01 + noise))
        assert found.error.min() > 0.3


def test_the_noise_in_a_smooth_gain_does_not_count_against_it():
    gain = np.exp(np.sin(np.geomspace(20, 2, CELLS)))
    for seed in range(5):
        found = fit_ripple(drawn(np.random.default_rng(seed), gain, 0.5, 0.001))
        assert found.noise[0, CELLS // 4 :] == pytest.approx(0.5, rel=0.1)


def test_another_source_leaves_ripple_that_the_model_cannot_explain():
    rng = np.random.default_rng(0)
    assert fit_ripple(drawn(rng, ripple(rng), 0.0, 0.1 * ripple(rng))).misfit.min() > 0.14
