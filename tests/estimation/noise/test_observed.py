"""The observed signal's noise, against the spectrum of the filter that coloured it."""

import numpy as np
import pytest

from bcsm_rt.estimation.dsp.arrays import smooth
from bcsm_rt.estimation.noise.observed import ObservedNoise

from ..signals import block_of, both_rates, coloured, coloured_psd, db, decaying_path, through

LEVEL, POLE = 0.03, 0.7


def estimated(rate, talker_share=0.0, seconds=6):
    rng = np.random.default_rng(0)
    x, path = coloured(seconds * rate, rng), decaying_path(100, rng)
    d = through(x, path) + LEVEL * coloured(len(x), rng, POLE)
    talk = round(talker_share * len(x))
    d[rate : rate + talk] += coloured(talk, rng, 0.9)
    return block_of(x, d, len(path), rate, path).observed_noise


@both_rates
@pytest.mark.parametrize(("talker_share", "tolerance_db"), [(0, 0.8), (0.3, 2.5)])
def test_it_is_the_noise_alone_even_beside_a_talker_30_db_louder(rate, talker_share, tolerance_db):
    noise = estimated(rate, talker_share)
    error = db(smooth(noise.psd / (LEVEL**2 * coloured_psd(POLE, len(noise.psd))), 33))
    assert np.abs(error).max() < tolerance_db
    assert abs(db(noise.power / LEVEL**2)) < tolerance_db


def test_what_it_keeps_does_not_grow_and_still_covers_the_start():
    rng, path, noise = np.random.default_rng(1), np.ones(1), None
    for level in [1] * 5 + [10] * 3:
        x = coloured(80_000, rng)
        noise = block_of(
            x, x + level * coloured(len(x), rng), 1, 16_000, path, noise
        ).observed_noise
    assert noise.groups > 150
    assert len(noise.spectra) <= 48
    assert np.median(noise.psd) == pytest.approx(1, rel=0.25)


def test_a_talker_who_fills_all_the_recent_time_is_not_taken_for_the_noise():
    noise = ObservedNoise(np.full(256, 1e-4), np.full((40, 257), 1e-8), 40)
    assert noise.undisturbed_power < 1e-7
    assert ObservedNoise(np.full(256, 1e-8), noise.spectra, 40).undisturbed_power == 1e-8
