"""A path that changes part of the way through, and one that does not."""

import re

import numpy as np
import pytest
from scipy import signal

from bcsm_rt.estimation.diagnostics.change import find_change

from ...takes import RATE, as_stream, codes, measured, miss_db, room, sound, take
from ..signals import both_rates, coloured, decaying_path, residual_of, through


def change_between(rate, step, gain=1):
    """In the last quarter the path gains an echo that is `step` as strong. Weights are the mean."""
    rng = np.random.default_rng(0)
    x, path = coloured(4 * rate, rng, 0.5), np.pad(decaying_path(200, rng), (0, 50))
    other = np.roll(path, 50)
    is_late = np.arange(len(x)) >= 3 * rate
    d = through(x, path) * np.where(is_late, gain, 1) + step * is_late * through(x, other)
    weights = path * (3 + gain) / 4 + step / 4 * other
    residual = residual_of(x, d + 0.03 * coloured(len(x), rng), weights, rate)
    return find_change(residual, np.ones(residual.take.stft.bins, bool))


@both_rates
def test_a_change_has_its_time_and_its_size(rate):
    change = change_between(rate, 0.5)
    assert 3 * rate in range(change.frames.start, change.frames.stop + 1)
    assert change.size == pytest.approx(0.25, rel=0.4)


@both_rates
@pytest.mark.parametrize(("step", "gain"), [(0, 1), (0.03, 1), (0, 1.5)])
def test_no_change_a_tiny_one_and_a_mere_gain_are_none(rate, step, gain):
    assert change_between(rate, step, gain) is None


def times_in(found):
    return [float(each) for each in re.findall(r"(\d+\.\d) s", found.findings[0].message)]


@pytest.mark.parametrize(("at", "described"), [(3, "after"), (7.5, "before")])
def test_a_recording_describes_one_part_and_says_which(at, described):
    old, new = (take(sound("noise", 10), room(seed=seed), snr_db=40) for seed in (0, 1))
    is_new = np.arange(len(old.observed)) > at * RATE
    found = measured(old.reference, np.where(is_new, new.observed, old.observed))
    assert codes(found) == ["path_changed"]
    assert times_in(found)[0] == pytest.approx(at, abs=0.4)
    assert f"the part {described}" in found.findings[0].message
    assert miss_db(found.impulse_response, new if described == "after" else old) < -35


def test_a_treble_knob_turned_during_a_song():
    scene = take(sound("music", 10), snr_db=50)
    duller = signal.sosfilt(signal.butter(1, 600, fs=RATE, output="sos"), scene.observed)
    found = measured(scene.reference, np.r_[scene.observed[: 5 * RATE], duller[5 * RATE :]])
    assert codes(found) == ["path_changed"]
    assert times_in(found)[0] == pytest.approx(5, abs=0.5)


def streamed_change(sign):
    """The two rooms share their direct sound, unless the second has the other sign."""
    old, new = (
        take(sound("noise", 9), s * room(seed=n), snr_db=40) for n, s in enumerate((1, sign))
    )
    new.observed[: 4 * RATE] = old.observed[: 4 * RATE]
    found = as_stream(new)[0].measurement
    assert codes(found) == ["path_changed"]
    assert times_in(found)[0] == pytest.approx(4, abs=1)
    return found, miss_db(found.impulse_response, new)


def test_a_stream_says_when_it_started_again():
    found, error_db = streamed_change(-1)
    assert 3.8 <= times_in(found)[1] < 5.5
    assert error_db < -35


def test_a_stream_that_averages_a_change_in_says_so():
    found, error_db = streamed_change(1)
    assert ("a mixture" in found.findings[0].message) == (error_db > -35)


def test_a_dropout_does_not_hide_a_later_change():
    old, new = (take(sound("noise", 9), room(seed=seed), snr_db=40) for seed in (0, 1))
    observed = np.r_[old.observed[: 5 * RATE], new.observed[5 * RATE :]]
    found = measured(old.reference, np.insert(observed, 2 * RATE, np.zeros(200)))
    assert "path_changed" in codes(found)
    assert miss_db(found.impulse_response, new) < -35
