"""Mains hum, against the sinusoids that were put in."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt.estimation.dsp.audio import Excerpt
from bcsm_rt.estimation.dsp.stft import stft_for
from bcsm_rt.estimation.dsp.take import Take
from bcsm_rt.estimation.residual.exposure import Exposure
from bcsm_rt.estimation.residual.hum import estimate_hum
from benchmarks import sounds
from benchmarks.wide_scenes import with_hum

from ...takes import RATE, as_files, miss_db, room, sound, take
from ..signals import both_rates, coloured, db


def mains(hz, frames, rate):
    time = np.arange(frames) / rate
    phase = 2 * np.pi * np.cumsum(hz + 0.01 * np.sin(time / 3)) / rate
    return sum(np.sin(k * phase + k) / k for k in (1, 2, 3, 5))


def hum_in(residual, rate, present=None, played=0):
    """In a take of white noise, with `played` added to that."""
    residual = np.float32(residual)
    x = np.float32(coloured(len(residual), np.random.default_rng(9)) + played)
    x *= np.float32(signal.get_window(("tukey", 0.01), len(x)))  # or its cut ends are left out
    x[: rate // 50] = 0
    excerpt = Excerpt(x[None], residual, present)
    return estimate_hum(residual, Exposure(Take(excerpt, stft_for(rate))))


@both_rates
@pytest.mark.parametrize("hz", [49.93, 60.05])
@pytest.mark.parametrize("has_gap", [False, True])
def test_it_is_found_at_either_frequency_though_it_wanders(rate, hz, has_gap):
    present = np.arange(5 * rate) < (4 if has_gap else 5) * rate
    hum = mains(hz, 5 * rate, rate) * present
    noise = 0.1 * coloured(len(hum), np.random.default_rng(0), 0.9) * present
    found = hum_in(hum + noise, rate, present if has_gap else None)
    assert db(np.var(found - hum) / hum.var()) < -35


@both_rates
def test_noise_has_none_and_nor_has_a_resonance_at_its_frequency(rate):
    noise, time = coloured(3 * rate, np.random.default_rng(1), 0.9), np.arange(3 * rate) / rate
    assert hum_in(noise, rate) is None
    ringing = np.float32(0.01 * noise + np.exp(-time) * np.sin(2 * np.pi * 100 * time))
    found = hum_in(ringing, rate)
    assert found is None or not found.any()


@both_rates
def test_a_line_that_the_reference_has_too_is_left_to_the_taps(rate):
    hum = mains(60, 3 * rate, rate)
    residual = hum + 0.1 * coloured(len(hum), np.random.default_rng(2))
    assert hum_in(residual, rate) is not None
    assert hum_in(residual, rate, played=hum) is None


@pytest.mark.parametrize("seed", range(3))
def test_hum_under_a_linear_sweep_is_not_taken_for_the_path(seed):
    sweep, path = sounds.sweep(7, 16_000, 0, linear=True), room(0.5, 16_000)
    scene = take(sweep, path, 16_000, snr_db=50, offset_seconds=0.1)
    clean = miss_db(as_files(scene).impulse_response, scene, (40, 300))
    found = as_files(with_hum(scene, np.random.default_rng(seed)))
    assert miss_db(found.impulse_response, scene, (40, 300)) < clean + 3


def test_hum_10_db_under_a_song_costs_the_response_nothing():
    scene = take(sound("music", 8), room(0.2), snr_db=40)
    clean = miss_db(as_files(scene).impulse_response, scene, (40, 300))
    hum = mains(50.02, len(scene.observed), RATE)
    scene.observed[:] += hum * (0.32 * scene.observed.std() / hum.std())
    assert miss_db(as_files(scene).impulse_response, scene, (40, 300)) < clean + 3
