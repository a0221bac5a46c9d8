"""The timing and gain errors, against a path that has been shifted and scaled by FFT."""

import numpy as np
import pytest

from bcsm_rt.estimation.delay.timing import estimate_timing_and_gain

from ..signals import assert_calibrated, block_of, both_rates, coloured, decaying_path, through


def estimated(rate, late, gain, noise, seconds=2, reference_noise=0.0):
    rng = np.random.default_rng(0)
    x, path = coloured(seconds * rate, rng), decaying_path(100, rng)
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(len(x)) * late)
    d = gain * np.fft.irfft(np.fft.rfft(through(x, path)) * turn) + noise * coloured(len(x), rng)
    x += np.sqrt(reference_noise) * coloured(len(x), rng)
    block = block_of(x, d, len(path), rate, path)
    magnitude = block.spectrograms.true_magnitude
    ones = np.ones_like(magnitude)
    found = estimate_timing_and_gain(block.groups, magnitude, ones, reference_noise * ones)
    return found._make(np.array(found)[:, :-1])  # the last group is not whole


@both_rates
@pytest.mark.parametrize(("late", "gain"), [(0.05, 1), (-0.1, 1), (0, 1.2), (0, 0.7)])
def test_it_finds_each_and_keeps_them_apart(rate, late, gain):
    found = estimated(rate, late, gain, noise=0.05)
    np.testing.assert_allclose(found.timing_error, late, atol=0.005)
    np.testing.assert_allclose(found.gain_error, gain - 1, atol=0.02)


@both_rates
def test_noise_on_the_reference_is_no_loss_of_gain(rate):
    assert abs(estimated(rate, 0, 1, 0.05, reference_noise=0.2).gain_error.mean()) < 0.02


@both_rates
def test_both_variances_are_calibrated(rate):
    found = estimated(rate, 0, 1, noise=0.5, seconds=16)
    assert_calibrated(found.timing_error, found.timing_variance, within=1.4)
    assert_calibrated(found.gain_error, found.gain_standard_error**2, within=1.4)
