"""The delay search and the choice of window, against planted delays."""

import numpy as np
import pytest

from bcsm_rt.estimation.delay.coarse import coarse_delay
from bcsm_rt.estimation.delay.search import LOW_BAND_HZ, search
from bcsm_rt.estimation.delay.window import window_start
from benchmarks import sounds
from benchmarks.scenes import on_other_clock

from ..signals import audio_of, both_rates, coloured, decaying_path, through


def delayed(x, lag):
    return np.pad(x, (max(lag, 0), max(-lag, 0)))[max(-lag, 0) :][: len(x)]


def searched(x, d, rate):
    return search(audio_of(x, d), range(len(d)), range(-rate, rate), rate, LOW_BAND_HZ)


def peak(found, frame=0):
    return found.model.lag_at(frame) + found.profile.argmax()


@both_rates
@pytest.mark.parametrize("seconds", [-0.71, 0, 0.0123, 0.93])
def test_the_coarse_lag_is_right_to_its_resolution_at_0_db(rate, seconds):
    rng, lag = np.random.default_rng(0), round(seconds * rate)
    x = coloured(3 * rate, rng, 0.9)
    audio = audio_of(x, delayed(x, lag) + coloured(len(x), rng, 0.9))
    found = coarse_delay(audio, range(len(x)), range(-rate, rate), rate, LOW_BAND_HZ)
    assert abs(found.lag - lag) <= rate / (2 * LOW_BAND_HZ)
    assert found.z_score > 45


@both_rates
def test_unrelated_noises_give_no_path(rate):
    for rng in map(np.random.default_rng, range(4)):
        assert searched(*rng.standard_normal((2, 2 * rate)), rate) is None


@pytest.mark.parametrize("silent", [[0], [1], [0, 1]])
def test_digital_silence_gives_no_path(silent):
    signals = np.tile(np.random.default_rng(0).standard_normal(16_000), (2, 1))
    signals[silent] = 0
    assert searched(*signals, 16_000) is None


@both_rates
def test_the_profile_is_the_power_of_each_tap(rate):
    rng, lag, path = np.random.default_rng(1), rate // 5, np.zeros(101)
    path[[0, 40, 100]] = 1, -0.5, 0.25
    x = coloured(3 * rate, rng)
    found = searched(x, delayed(through(x, path), lag) + 0.1 * coloured(len(x), rng), rate)
    assert peak(found) == lag
    shown = found.profile[found.profile.argmax() :][:101] / found.profile.max()
    np.testing.assert_allclose(shown, path**2, atol=0.02)
    assert not found.is_sweep
    assert not found.is_swapped


@both_rates
def test_the_lag_of_a_drifting_path_is_right_at_both_ends(rate):
    x, lag = coloured(4 * rate, np.random.default_rng(2), 0.9), rate // 10
    found = searched(x, delayed(on_other_clock(x, 400)[: len(x)], lag), rate)
    for frame in (lag, len(x)):
        assert peak(found, frame) == pytest.approx(lag + 400e-6 * (frame - lag), abs=1)


@both_rates
def test_it_tells_a_sweep_and_a_path_that_runs_backwards(rate):
    rng = np.random.default_rng(3)
    x = sounds.sweep(2.5, rate, 0.5)
    d = through(x, decaying_path(rate // 10, rng)) + 1e-4 * coloured(len(x), rng)
    forwards, backwards = searched(x, d, rate), searched(d, x, rate)
    assert forwards.is_sweep
    assert forwards.slope is None
    assert (forwards.is_swapped, backwards.is_swapped) == (False, True)


@both_rates
@pytest.mark.parametrize("taps", [256, 2048])
@pytest.mark.parametrize("onset", [1000, 1030, 3000])
def test_the_window_holds_the_path_and_stays_at_lag_0_if_it_can(rate, taps, onset):
    profile = np.full(8192, 1e-9)
    profile[onset : onset + 200] += np.geomspace(1, 1e-4, 200)
    assert onset + 200 - taps <= window_start(profile, taps, rate, preferred=1000) < onset
    assert window_start(profile, taps, rate, onset - taps // 8) == onset - taps // 8


@both_rates
def test_of_a_loops_lags_the_earliest_causal_one_wins(rate):
    x, lag = np.resize(coloured(rate // 4, np.random.default_rng(4)), 3 * rate), rate // 20
    found = coarse_delay(
        audio_of(x, np.roll(x, lag)), range(len(x)), range(-rate, rate), rate, 3000
    )
    assert found.lag == pytest.approx(lag, abs=rate / 6000)


def test_a_long_silent_lead_is_skipped():
    rate, rng = 4_000, np.random.default_rng(5)
    x = np.pad(coloured(10 * rate, rng), (50 * rate, 0))
    audio = audio_of(x, delayed(x, 100) + 0.1 * coloured(len(x), rng))
    found = coarse_delay(audio, range(len(x)), range(-rate, rate), rate, LOW_BAND_HZ)
    assert 48 * rate <= found.span.start <= 50 * rate
