"""Mains hum, against the sinusoids that were put in."""

import numpy as np
import pytest

from bcsm_rt.estimation.residual.hum import estimate_hum

from ...takes import RATE, as_files, miss_db, room, sound, take
from ..signals import both_rates, coloured, db


def mains(hz, frames, rate):
    time = np.arange(frames) / rate
    phase = 2 * np.pi * np.cumsum(hz + 0.01 * np.sin(time / 3)) / rate
    return sum(np.sin(k * phase + k) / k for k in (1, 2, 3, 5))


@both_rates
@pytest.mark.parametrize("hz", [49.93, 60.05])
@pytest.mark.parametrize("has_gap", [False, True])
def test_it_is_found_at_either_frequency_though_it_wanders(rate, hz, has_gap):
    present = np.arange(5 * rate) < (4 if has_gap else 5) * rate
    hum = mains(hz, 5 * rate, rate) * present
    noise = 0.1 * coloured(len(hum), np.random.default_rng(0), 0.9) * present
    found = estimate_hum(np.float32(hum + noise), present if has_gap else None, rate)
    assert db(np.var(found - hum) / hum.var()) < -35


@both_rates
def test_noise_has_none_and_nor_has_a_resonance_at_its_frequency(rate):
    noise, time = coloured(3 * rate, np.random.default_rng(1), 0.9), np.arange(3 * rate) / rate
    assert estimate_hum(np.float32(noise), None, rate) is None
    ringing = np.float32(0.01 * noise + np.exp(-time) * np.sin(2 * np.pi * 100 * time))
    found = estimate_hum(ringing, None, rate)
    assert found is None or not found.any()


def test_hum_10_db_under_a_song_costs_the_response_nothing():
    scene = take(sound("music", 8), room(0.2), snr_db=40)
    clean = miss_db(as_files(scene).impulse_response, scene, (40, 300))
    hum = mains(50.02, len(scene.observed), RATE)
    scene.observed[:] += hum * (0.32 * scene.observed.std() / hum.std())
    assert miss_db(as_files(scene).impulse_response, scene, (40, 300)) < clean + 3
