"""A take's noise, leverage and robust weights, against what was put in."""

import numpy as np
import pytest

from benchmarks import sounds

from ..signals import both_rates, coloured, coloured_psd, db, decaying_path, residual_of, through


def scene(rate, x, noise, robust=False):
    path = np.pad(decaying_path(rate // 100, np.random.default_rng(0)), rate // 500)
    return residual_of(x, through(x, path) + noise, path, rate, robust)


def true_psd(residual):
    return residual.psd * residual.take.d_unit**2


@both_rates
def test_steady_noise_has_its_spectrum(rate):
    rng = np.random.default_rng(1)
    found = true_psd(scene(rate, coloured(3 * rate, rng), 0.1 * coloured(3 * rate, rng, 0.7)))
    error = db(found / (0.01 * coloured_psd(0.7, len(found))))
    assert abs(error.mean()) < 0.3
    assert error.std() < 0.5


@both_rates
def test_only_the_noise_that_meets_the_echo_counts(rate):
    rng, is_playing = np.random.default_rng(2), np.arange(4 * rate) < 2 * rate
    noise = coloured(4 * rate, rng) * np.where(np.arange(4 * rate) < 3 * rate, 0.01, 1)
    found = true_psd(scene(rate, coloured(4 * rate, rng) * is_playing, noise))
    assert db(np.median(found) / 0.01**2) == pytest.approx(0, abs=1)


@both_rates
def test_a_burst_is_turned_down_and_the_rest_is_kept(rate):
    rng, burst = np.random.default_rng(3), slice(rate, 2 * rate)
    noise = 0.01 * coloured(4 * rate, rng)
    noise[burst] *= 100
    residual = scene(rate, coloured(4 * rate, rng), noise, robust=True)
    clipped, quiet = residual.robust * residual.take.d_unit, slice(5 * rate // 2, 7 * rate // 2)
    assert clipped[burst].std() < 0.01
    assert np.corrcoef(clipped[quiet], noise[quiet])[0, 1] > 0.98


@both_rates
@pytest.mark.parametrize(
    ("kind", "is_once", "is_blow"),
    [
        ("noise", False, False),
        ("sweeps", False, False),
        ("sweep", True, False),
        ("blow", True, True),
    ],
)
def test_it_tells_how_often_each_band_sounded(rate, kind, is_once, is_blow):
    rng = np.random.default_rng(4)
    x = {
        "noise": coloured(3 * rate, rng),
        "sweeps": np.tile(sounds.sweep(1.2, rate, 0.3), 2),
        "sweep": sounds.sweep(2.5, rate, 0.5),
        "blow": np.eye(1, 3 * rate, 100)[0],
    }[kind]
    residual = scene(rate, x, 1e-4 * coloured(len(x), rng))
    assert (residual.is_played_once, residual.exposure.is_one_blow) == (is_once, is_blow)
