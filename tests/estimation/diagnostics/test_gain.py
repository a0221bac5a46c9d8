"""The gain errors of a take, against a path that has been scaled."""

import numpy as np
import pytest

from bcsm_rt.estimation.diagnostics.gain import _gain_errors

from ..signals import block_of, both_rates, coloured, decaying_path, through


def gain_errors(rate, gain, reference_noise=0.0):
    rng = np.random.default_rng(0)
    x, path = coloured(4 * rate, rng), decaying_path(100, rng)
    d = gain * through(x, path) + 0.05 * coloured(len(x), rng)
    x += np.sqrt(reference_noise) * coloured(len(x), rng)
    block = block_of(x, d, len(path), rate, path)
    magnitude = block.spectrograms.true_magnitude
    errors, _ = _gain_errors(block.groups, magnitude, np.full_like(magnitude, reference_noise))
    assert len(errors) > 8
    return errors[:-1]  # the last group is not whole


@both_rates
@pytest.mark.parametrize("gain", [1, 1.2, 0.7])
def test_they_are_found(rate, gain):
    np.testing.assert_allclose(gain_errors(rate, gain), gain - 1, atol=0.02)


@both_rates
def test_noise_on_the_reference_is_no_loss_of_gain(rate):
    assert abs(gain_errors(rate, 1, reference_noise=0.2).mean()) < 0.02
