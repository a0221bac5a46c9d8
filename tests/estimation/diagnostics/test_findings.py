"""Each fault gets its own finding, and no other. Dropouts are with the tests of jumps."""

import re

import numpy as np
import pytest
from scipy.signal import oaconvolve

from ...takes import RATE, as_files, codes, measured, room, sound, take


def test_a_sound_take_has_none_even_with_a_talker():
    scene = take(sound("music", 8), room(0.2))
    scene.observed[3 * RATE : 6 * RATE] += 0.5 * sound("speech", 3)
    assert codes(as_files(scene)) == []


def test_no_path_names_the_delays_that_were_searched():
    found = measured(sound("music"), sound("music")[::-1])
    assert codes(found) == ["no_path"]
    first, last = re.search(r"from (\S+) to (\S+) s", found.findings[0].message).groups()
    assert (float(first), float(last)) == pytest.approx((-5, 5), abs=0.1)
    assert found.estimated_nmsd_db is None


@pytest.mark.parametrize("kind", ["sweep", "music"])
def test_swapped(kind):
    scene = take(sound(kind, 6), room(0.3))
    assert codes(measured(scene.observed, scene.reference)) == ["swapped"]


def test_an_observed_signal_that_merely_leads_is_not_swapped():
    assert codes(as_files(take(sound("noise", 3), room(0.3), offset_seconds=-0.5))) == []


@pytest.mark.parametrize("percent", [0.5, 30])
def test_clipped_gives_the_share(percent):
    scene = take(sound("noise", 2))
    limit = np.percentile(np.abs(scene.observed), 100 - percent)
    found = measured(scene.reference, np.clip(scene.observed / limit, -1, 1))
    assert codes(found) == ["clipped"]
    assert float(found.findings[0].message.split("%")[0]) == pytest.approx(percent, rel=0.1)


def test_a_loud_song_and_a_normalised_recording_are_not_clipped():
    scene = take(np.clip(12 * sound("music"), -1, 1))
    assert codes(measured(scene.reference, scene.observed / np.abs(scene.observed).max())) == []


def test_gain_varies_under_automatic_gain():
    scene, window = take(sound("speech", 10)), RATE // 4
    heard = scene.observed
    power = oaconvolve(heard**2, np.ones(window) / window)[: len(heard)].clip(1e-3 * heard.var())
    assert codes(measured(scene.reference, 0.1 * heard / power**0.375)) == ["gain_varies"]


def test_gain_varies_when_the_volume_is_turned():
    scene = take(sound("noise", 8))
    volume = 1.5 ** np.sin(np.arange(len(scene.observed)) / RATE)
    assert codes(measured(scene.reference, volume * scene.observed)) == ["gain_varies"]


def test_truncated_gives_a_length_that_holds_the_path():
    scene = take(sound("noise", 6), room(0.6), snr_db=40)
    found = as_files(scene, taps=600)
    assert codes(found) == ["truncated"]
    advised = int(re.search(r"about (\S+) would", found.findings[0].message)[1].replace(",", ""))
    assert advised < 2 * len(scene.truth)
    assert codes(as_files(scene, taps=advised)) == []


@pytest.mark.parametrize(("fall_db", "is_found"), [(2, False), (8, True)])
def test_noise_must_fall_far_under_a_sweep_to_show_a_gain_control(fall_db, is_found):
    x, rng = np.pad(sound("sweep", 8), (0, RATE)), np.random.default_rng(0)
    noise = 1e-3 * rng.standard_normal(len(x))
    noise[: round(7.5 * RATE)] /= 10 ** (fall_db / 20)
    observed = take(x, snr_db=90, offset_seconds=0).observed + noise
    assert codes(measured(x, observed)) == ["gain_varies"] * is_found


def test_a_loudspeaker_that_is_not_heard_is_named_and_the_other_can_still_be_gated():
    sides = np.column_stack([sound("white", 3, seed=seed) for seed in (0, 1)])
    found = as_files(take(sides, np.pad([[0.5, 0.0]], ((50, 50), (0, 0)))))
    (finding,) = found.findings
    assert (finding.code, "right loudspeaker is not heard" in finding.message) == ("no_path", True)
    left_db = found.frequency_response(gate_ms=2).gain_db[:, 0]
    assert np.median(left_db) == pytest.approx(-6, abs=0.1)
