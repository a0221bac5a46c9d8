"""The first estimate of drift. The other clock is libsoxr's, and the spectra are SciPy's."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt.estimation.delay.slope import estimate_slope
from benchmarks.scenes import on_other_clock

from ..signals import assert_calibrated, both_rates, coloured, decaying_path, through


def slope_of(x, d, rate):
    size = rate // 16_000 * 2048
    played, heard = (signal.stft(each, nperseg=size, boundary=None)[2].T for each in (x, d))
    cross = played.conj() * heard
    cross /= np.abs(cross).mean(axis=0)
    return estimate_slope(np.complex64(cross[None]), size // 2)


def pair(rate, ppm, snr_db, rng, seconds=2):
    x = coloured(seconds * rate, rng)
    echo = through(on_other_clock(np.pad(x, (0, 100)), ppm), decaying_path(rate // 200, rng))
    return x, echo[: len(x)] + 10 ** (-snr_db / 20) * coloured(len(x), rng)


@both_rates
@pytest.mark.parametrize("ppm", [-490, -3, 0, 75, 490])
def test_it_finds_the_drift(rate, ppm):
    found = slope_of(*pair(rate, ppm, 20, np.random.default_rng(0)), rate)
    assert 1e6 * found.value / (1 - found.value) == pytest.approx(ppm, abs=0.5)


@both_rates
@pytest.mark.parametrize("snr_db", [0, 20])
def test_its_variance_is_calibrated(rate, snr_db):
    rng, errors, variances = np.random.default_rng(1), [], []
    for ppm in rng.uniform(-100, 100, 16):
        found = slope_of(*pair(rate, ppm, snr_db, rng), rate)
        errors.append(found.value - ppm / (1e6 + ppm))
        variances.append(found.variance)
    assert_calibrated(errors, variances)


@both_rates
def test_with_no_path_there_is_no_slope(rate):
    assert slope_of(*np.random.default_rng(2).standard_normal((2, 2 * rate)), rate) is None


@both_rates
def test_a_note_that_both_signals_hold_for_a_while_is_no_path(rate):
    noises, time = (
        np.random.default_rng(3).standard_normal((2, 3 * rate)),
        np.arange(3 * rate) / rate,
    )
    note = 3 * np.sin(2 * np.pi * 440 * time) * (time < 0.5)
    assert slope_of(*(noises + note), rate) is None
