"""What a live stream plays."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt.live.playback import checked_play, playback


def test_samples_are_turned_down_but_never_up():
    quiet, click = np.full(100, 0.01, np.float32), np.array([1.0, np.nan, *[0] * 1000])
    assert np.array_equal(checked_play(quiet), quiet)
    assert checked_play(click)[:2].tolist() == [0.5, 0]
    assert np.isnan(click[1])


def test_the_louder_side_sets_one_gain_for_both():
    pcm = np.asfortranarray(np.tile(np.int16([4096, 16384]), (100, 1)))
    assert np.allclose(checked_play(pcm, 2), [0.025, 0.1])


@pytest.mark.parametrize("rate", [8000, 384_000])
def test_noise_is_long_and_independent_on_each_side(rate):
    noise = playback("noise", rate, 2)
    assert len(noise) >= 10 * rate
    left, right = noise[:100_000].T
    assert 20 * np.log10([left.std(), right.std()]) == pytest.approx(-26, abs=0.1)
    assert np.abs(signal.correlate(left, right)).max() < 0.03 * (left @ left)


@pytest.mark.parametrize("rate", [1000, 44_100])
def test_the_sweep_is_exponential_over_the_band_and_ends_in_silence(rate):
    sweep, silence = playback("sweep", rate).reshape(2, 4 * rate)
    time = np.arange(4 * rate) / rate
    expected = 0.05 * 2**0.5 * signal.chirp(time, 20, 4, 0.475 * rate, "logarithmic", phi=-90)
    assert np.abs(sweep - expected)[rate // 20 : -rate // 100].max() < 1e-6
    assert np.abs(sweep).max() < 0.071
    assert np.abs(sweep[[0, 1, -1]]).max() < 1e-4
    assert not silence.any()


def test_stereo_sweeps_take_turns():
    mono, (left, right) = playback("sweep", 8000), playback("sweep", 8000, 2).T
    assert np.array_equal(left, np.pad(mono, (0, len(mono))))
    assert np.array_equal(right, np.pad(mono, (len(mono), 0)))
