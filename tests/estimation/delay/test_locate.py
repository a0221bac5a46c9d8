"""Which playing of a sweep is the reference's own."""

import numpy as np
import pytest
from scipy import signal

from bcsm_rt import measure

from ...takes import RATE, measured, miss_db, peak_lag, room, sound, take


def in_turn():
    """Two loudspeakers are swept one after the other, and the second is the louder."""
    one = sound("sweep", 2)
    played = np.column_stack([np.r_[one, 0 * one], np.r_[0 * one, one]])
    scenes = [take(played[:, at], (1 + at) * room(seed=at), seed=at, snr_db=50) for at in (0, 1)]
    return played, scenes[0].observed + scenes[1].observed, scenes


@pytest.mark.parametrize("channel", [1, 2])
def test_the_other_channels_tell_which_playing_is_its_own(channel):
    played, observed, scenes = in_turn()
    found = measured(played, observed, reference_channel=channel)
    assert peak_lag(found) == pytest.approx(scenes[0].offset, abs=10)
    assert miss_db(found.impulse_response, scenes[channel - 1]) < -40


def test_a_bare_sweep_takes_the_first_playing_and_says_so(recwarn):
    played, observed, scenes = in_turn()
    found = measure(played[: 2 * RATE, 0], observed, RATE)
    said = " ".join(str(each.message) for each in recwarn)
    assert "more than once, and the response is that of the first" in said
    assert miss_db(found.impulse_response, scenes[0]) < -40


def test_one_playing_gets_no_such_warning(recwarn):
    scene = take(sound("sweep", 2), offset_seconds=3)
    measure(
        scene.reference,
        np.pad(scene.observed, (0, 3 * RATE), "symmetric") * (np.arange(8 * RATE) < 5 * RATE),
        RATE,
    )
    assert not [each for each in recwarn if "more than once" in str(each.message)]


@pytest.mark.parametrize("ppm", [0, 200])
def test_a_repeated_sweep_through_a_subwoofer_is_not_taken_a_period_late(ppm):
    band = signal.butter(4, [25, 80], "bandpass", fs=RATE, output="sos")
    path = signal.sosfilt(band, np.eye(1, RATE // 2)[0])
    scene = take(sound("repeated sweep", 12), path, snr_db=40, offset_seconds=0.1, ppm=ppm)
    found = measured(scene.reference, scene.observed)
    assert peak_lag(found) == pytest.approx(scene.offset + np.abs(path).argmax(), abs=25)


@pytest.mark.parametrize("ppm", [50, 70, 90, 110])
def test_two_playings_that_cancel_by_drift_are_not_taken_a_period_early(ppm):
    band = signal.butter(4, [1200, 1800], "bandpass", fs=RATE, output="sos")
    path = signal.sosfilt(band, np.eye(1, 200)[0])
    scene = take(np.tile(sound("sweep", 4), 2), path, snr_db=25, offset_seconds=0.5, ppm=ppm)
    found = measured(scene.reference, scene.observed)
    assert found.drift_ppm == pytest.approx(ppm, abs=0.5)
    assert peak_lag(found) == pytest.approx(scene.offset + np.abs(path).argmax(), abs=25)
