"""Accumulated correlations, against SciPy's direct ones."""

import numpy as np
import pytest
from scipy import linalg, signal

from ..signals import block_of, both_rates, coloured, db, decaying_path, through

TAPS = 300


def lagged(first, second, lags):
    """Σ first(t)·second(t + k)."""
    return signal.correlate(second, first)[len(first) - 1 + np.asarray(lags)]


def scene(rate, references=1, noise=0.01, seed=0):
    """The sound ends early enough for all of its echo to be heard."""
    rng = np.random.default_rng(seed)
    x = np.array([coloured(2 * rate, rng, 0.5) for _ in range(references)])
    x = np.pad(x - x.mean(axis=1, keepdims=True), ((0, 0), (0, 4096)))
    paths = np.array([decaying_path(TAPS, rng) for _ in x])
    d = sum(map(through, x, paths)) + noise * coloured(x.shape[1], rng)
    return x, d, paths


def solved(sums):
    auto = sums.auto[0, 0]
    return linalg.solve_toeplitz((auto[TAPS - 1 :], auto[TAPS - 1 :: -1]), sums.cross[0])


@both_rates
@pytest.mark.parametrize("references", [1, 2])
@pytest.mark.parametrize("is_predicted", [False, True])
def test_they_are_the_direct_sums_whatever_the_weights(rate, references, is_predicted):
    x, d, paths = scene(rate, references)
    sums = block_of(x, d, TAPS, rate, paths if is_predicted else None).correlations
    auto = [[lagged(i, j, range(1 - TAPS, TAPS)) for j in x] for i in x]
    np.testing.assert_allclose(sums.auto, auto, atol=1e-3 * rate)
    np.testing.assert_allclose(sums.cross, [lagged(i, d, range(TAPS)) for i in x], atol=1e-3 * rate)
    assert sums.frames == pytest.approx(2 * rate, abs=3000)


@both_rates
def test_their_variance_is_that_of_the_noise_in_them(rate):
    x, d, paths = scene(rate, noise=0.1)
    sums = block_of(x, d, TAPS, rate, paths).correlations
    noise = sums.cross[0] - lagged(x[0], through(x[0], paths[0]), range(TAPS))
    assert db(np.mean(noise**2) / sums.variance.mean()) == pytest.approx(0, abs=1.5)


@both_rates
def test_offsets_on_either_signal_change_nothing(rate):
    x, d, paths = scene(rate)
    plain, offset = (block_of(x, d + dc, TAPS, rate, paths).correlations for dc in (0, 0.5))
    assert db(np.sum((solved(offset) - solved(plain)) ** 2)) < -50


@both_rates
def test_a_talker_as_loud_as_the_echo_is_kept_out(rate):
    x, d, paths = scene(rate)
    d[rate // 2 : rate] += coloured(rate // 2, np.random.default_rng(1), 0.9)
    plain, robust = (solved(block_of(x, d, TAPS, rate, h).correlations) for h in (None, paths))
    assert db(np.sum((robust - paths) ** 2) / np.sum((plain - paths) ** 2)) < -15


@both_rates
def test_weighting_leaves_the_equations_exact(rate):
    x, d, paths = scene(rate, noise=0)
    sums = block_of(x, d, TAPS, rate, paths, reference_psd=0.5).correlations
    assert sums.weight.mean() < 0.8 * sums.frames
    assert db(np.sum((solved(sums) - paths) ** 2)) < -60
