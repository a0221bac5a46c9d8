"""A take's drift, against a resampler."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import sounds
from benchmarks.scenes import on_other_clock

from ..signals import assert_calibrated, both_rates, coloured, decaying_path, fitted, through


def found_slope(x, path, rate, ppm, noise, rng):
    d = through(np.resize(on_other_clock(x, ppm), len(x)), path)
    fit = fitted(x, d + noise * d.std() * coloured(len(d), rng), rate, int(np.abs(path).argmax()))
    return fit.slope and (1e6 * (fit.delay.slope + fit.slope.value), 1e12 * fit.slope.variance)


@both_rates
def test_it_is_found_through_a_narrow_band_with_no_first_guess(rate):
    rng, band = (
        np.random.default_rng(0),
        signal.butter(2, [100, 300], "band", fs=rate, output="sos"),
    )
    path = signal.sosfilt(band, np.eye(1, rate // 20)[0])
    assert found_slope(coloured(2 * rate, rng), path, rate, 200, 0.01, rng)[0] == pytest.approx(
        200, abs=0.5
    )


def test_its_variance_is_calibrated():
    rng = np.random.default_rng(1)
    path = decaying_path(100, rng)
    found = [found_slope(coloured(8000, rng, 0.9), path, 8000, 10, 0.1, rng) for _ in range(20)]
    ppm, variances = np.transpose(found)
    assert_calibrated(ppm - 10, variances)


@both_rates
def test_one_sweep_shows_none(rate):
    rng = np.random.default_rng(2)
    assert (
        found_slope(sounds.sweep(1.5, rate, 0.2), decaying_path(100, rng), rate, 50, 0.01, rng)
        is None
    )
