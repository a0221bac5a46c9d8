"""The shortest run of taps, from dense least squares with far too many."""

import numpy as np
import pytest
from scipy import linalg

from bcsm_rt.estimation.recording.order import shortest_taps

from ..signals import both_rates, coloured, residual_of, through


def shortest(rate, path, pole, noise):
    rng = np.random.default_rng(0)
    x = coloured(20_000, rng, pole) * (np.arange(20_000) < 19_000)
    d = through(x, path) + noise * coloured(len(x), rng)
    weights = linalg.lstsq(linalg.toeplitz(x, np.zeros(len(path))), d)[0]
    residual = residual_of(x, d, weights, rate)
    run, found = shortest_taps(residual, np.ones((1, residual.take.stft.bins)), 1)
    return run, np.sum((found[0] - path) ** 2) / np.sum((weights - path) ** 2)


@both_rates
@pytest.mark.parametrize(("pole", "noise"), [(0, 0.3), (0.95, 1e-4)])
def test_it_is_the_paths_own_and_has_less_error(rate, pole, noise):
    run, error = shortest(
        rate, np.pad(np.r_[np.ones(10), 2, np.ones(29)] / 7, (200, 160)), pole, noise
    )
    assert (run.start, run.stop) == pytest.approx((199, 242), abs=3)
    assert error < 0.25


def test_a_path_that_fills_the_taps_keeps_them():
    assert shortest(16_000, np.full(200, 0.07), 0, 0.01)[0] == range(200)
