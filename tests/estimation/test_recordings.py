"""Real rooms and devices. These take seconds, since the recordings are as long as they are."""

import numpy as np
import pytest

from benchmarks import real, recordings, speex
from benchmarks.trials import down_db

from ..scenes import RATE, talk
from ..takes import codes, measured


@pytest.mark.usefixtures("data")
def test_a_swept_room_is_what_division_gives():
    found, error_db = real.swept_room()
    assert error_db < -40
    assert found.findings == ()


@pytest.mark.usefixtures("data")
def test_a_room_measured_with_noise_predicts_what_follows():
    found, removed_db = real.noisy_room()
    assert removed_db > 26
    assert found.findings == ()


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("name", "seconds", "findings"),
    [("rig_outside", 11, []), ("hammer", 4, []), ("pedal", 5, ["distorted"])],
)
def test_a_dc_offset_one_blow_and_a_pedal_get_their_verdicts(name, seconds, findings):
    reference, observed, rate = recordings.every_pair()[name]()
    found = measured(reference[: seconds * rate], observed[: seconds * rate], rate)
    assert found.valid_band_hz
    assert codes(found) == findings


@pytest.mark.usefixtures("data")
def test_real_echoes_are_removed_beside_a_talker_and_nothing_gets_louder():
    pairs, voice = recordings.pairs(), recordings.speech()
    runs = [real.beside_a_talker(real.stream_residual, *pairs[n], voice) for n in real.ECHO_PAIRS]
    removed_db, louder_db = np.transpose(runs)
    assert removed_db.min() >= 0
    assert louder_db.max() <= 1
    assert removed_db.mean() >= 10.5


@pytest.mark.skipif(not speex.available(), reason="libspeexdsp is not installed")
def test_the_comparison_with_speex_really_cancels():
    scene = talk(8, snr_db=np.inf)
    residual = real.speex_residual(scene.reference, scene.observed)
    assert down_db(scene.observed[-3 * RATE :], residual[-3 * RATE :]) > 8
