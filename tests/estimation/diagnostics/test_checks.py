"""A stream's verdict is tested against its audio, as a recording's is."""

import numpy as np
from scipy import signal

from benchmarks.rooms import hope_db
from benchmarks.scenes import end_click_db

from ...takes import RATE, as_stream, codes, room, sound, take


def test_a_first_arrival_before_a_given_delay_is_incomplete_and_widens_the_error():
    scene = take(sound("noise", 4), np.r_[0.5 * room(0.01, seed=1), room(0.02)], snr_db=40)
    found = as_stream(scene, 256, delay=scene.offset + 80)[0].measurement
    assert codes(found) == ["incomplete"]
    assert np.median(found.band_error_db) > -15


def test_no_band_above_a_noisy_references_top_is_trusted():
    dull = signal.sosfilt(signal.butter(16, 1500, fs=RATE, output="sos"), sound("speech", 10))
    scene = take(dull, room(0.02), reference_snr_db=20)
    found = as_stream(scene, 256)[0].measurement
    assert 1100 < found.valid_band_hz[1] < 2300
    stated, true = hope_db(scene, found)
    assert true < stated + 6


def test_a_streams_response_has_no_click_at_its_ends():
    dull = signal.sosfilt(signal.butter(10, 0.4, output="sos"), sound("music", 10))
    found = as_stream(take(dull, room(0.1), offset_seconds=0.2, snr_db=25))[0].measurement
    assert end_click_db(found.impulse_response) < -30
