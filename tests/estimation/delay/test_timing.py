"""The timing error, against a path that has been shifted and scaled by FFT."""

import numpy as np
import pytest

from bcsm_rt.estimation.delay.timing import estimate_timings

from ..signals import assert_calibrated, block_of, both_rates, coloured, decaying_path, through


def estimated(rate, late, gain, noise, seconds=2):
    rng = np.random.default_rng(0)
    x, path = coloured(seconds * rate, rng), decaying_path(100, rng)
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(len(x)) * late)
    d = gain * np.fft.irfft(np.fft.rfft(through(x, path)) * turn) + noise * coloured(len(x), rng)
    block = block_of(x, d, len(path), rate, path)
    magnitude = block.spectrograms.true_magnitude
    ones = np.ones_like(magnitude)
    found = estimate_timings(block.groups, magnitude, ones, 0 * ones)
    return found._make(np.array(found)[:, :-1])  # the last group is not whole


@both_rates
@pytest.mark.parametrize(("late", "gain"), [(0.05, 1), (-0.1, 1), (0, 1.2), (0, 0.7)])
def test_it_is_found_and_no_gain_passes_for_it(rate, late, gain):
    found = estimated(rate, late, gain, noise=0.05)
    np.testing.assert_allclose(found.error, late, atol=0.005)


@both_rates
def test_the_variance_is_calibrated(rate):
    found = estimated(rate, 0, 1, noise=0.5, seconds=16)
    assert_calibrated(found.error, found.variance, within=1.4)
