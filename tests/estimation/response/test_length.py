"""`taps="auto"` covers the decay down to the noise, and no more."""

from dataclasses import replace

import numpy as np
import pytest

from bcsm_rt.estimation.batch import BatchEstimator
from bcsm_rt.estimation.placement import resized

from ...takes import RATE, as_files, as_stream, codes, miss_db, room, short_path, sound, take


def streamed(scene):
    return as_stream(scene)[0].measurement


both_ways = pytest.mark.parametrize("run", [as_files, streamed])


@both_ways
def test_a_short_path_gets_few_taps(run):
    scene = take(sound("noise", 6), short_path(32), offset_seconds=0.2)
    found = run(scene)
    assert len(found.impulse_response) < 0.04 * RATE
    assert miss_db(found.impulse_response, scene) < -45


@both_ways
def test_a_long_room_is_covered(run):
    scene = take(sound("noise", 14), room(1.0), snr_db=40)
    found = run(scene)
    held = found.delay + len(found.impulse_response) - scene.offset
    assert np.sum(scene.truth[held:] ** 2) < 1e-4 * np.sum(scene.truth**2)
    assert held < 1.5 * RATE
    assert miss_db(found.impulse_response, scene) < -35
    assert codes(found) == []


def test_more_noise_hides_more_of_the_decay():
    noisy, quiet = (
        len(as_files(take(sound("noise", 6), room(0.5), snr_db=snr)).impulse_response)
        for snr in (0, 45)
    )
    assert noisy < 0.7 * quiet


def test_a_noisy_top_band_does_not_hide_a_cut_tail_below_it():
    rate, seed = 48_000, 7
    scene = take(sound("music", 11, rate, seed), room(0.3, rate, seed), rate, offset_seconds=0)
    found = streamed(scene)
    assert miss_db(found.impulse_response, scene, (100, 1000)) < -40


def test_a_large_tail_grows_the_taps_though_it_is_in_no_valid_band():
    processor = as_stream(take(sound("noise", 4), room(0.05)))[0]
    state, supervisor = processor._supervisor.state, processor._supervisor
    response = state.response
    cut_off = 0.3 * response.band_power * (np.arange(response.band_power.shape[1]) > 5)
    response = replace(
        response, band_cut_off=cut_off, band_error=response.band_error + cut_off, end=3 * state.taps
    )
    assert response.cut_off_share < 0.01
    batch = BatchEstimator(supervisor.config, supervisor.whole_audio())
    assert resized(replace(state, response=response), batch).taps > 2 * state.taps
