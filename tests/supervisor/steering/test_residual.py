"""The residual loses the echo and keeps everything else."""

import numpy as np
import pytest

from bcsm_rt import StreamProcessor
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import noisy_scenario, random_path
from benchmarks import accuracy, recordings, trials
from benchmarks.faults import FAULTS
from benchmarks.trials import down_db, through

from ... import scenes
from ...scenes import speech
from ...takes import RATE, as_stream, room, sound, take


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def test_a_talker_is_kept_through_double_talk(rng):
    outcome = trials.double_talk(speech(12), speech(12, 9), rng)
    assert outcome.echo_down_db >= 15
    assert abs(outcome.talker_gain_db) < 0.3


def test_a_talker_who_never_stops_is_kept_in_a_room():
    scene = take(sound("music", 16), room(0.2), offset_seconds=0)
    voice = sound("speech", 16) * (scene.observed.std() / 0.06)
    scene.observed[:] += voice
    half, residual = slice(8 * RATE, None), as_stream(scene)[1]
    assert down_db(voice[half], (residual - voice)[half]) > 15


def test_a_talker_with_no_echo_is_left_alone():
    assert trials.voice_kept_db(sound("music", 8, scenes.RATE, 3), speech(8)) > 30


def test_nothing_is_taken_from_an_unrelated_song():
    observed = sound("music", 8, seed=1)
    residual = StreamProcessor(samplerate=RATE).process(sound("music", 8), observed)[1]
    assert abs(down_db(observed, residual)) < 0.3


def test_noise_is_cancelled_from_under_a_voice(rng):
    assert trials.noise_cancelling(speech(12), -10, np.inf, rng) > 20


def test_a_noisy_noise_reference_does_no_harm(rng):
    assert trials.noise_cancelling(speech(8), 10, 0, rng) > 10


def test_the_estimate_nears_the_true_echo_of_music():
    scene = take(sound("music", 22), room(0.3), offset_seconds=0)
    estimate = scene.observed - as_stream(scene)[1]
    echo, last = through(scene.reference[:, 0], scene.truth[:, 0]), slice(20 * RATE, None)
    assert down_db(echo[last], (estimate - echo)[last]) > 28


def test_a_changed_path_is_followed(rng):
    outcome = trials.path_change(speech(20), rng)
    assert outcome.attenuation_db >= 15
    assert outcome.nmsd_db < -20


def test_an_added_reflection_is_learned(rng):
    source, path = sound("speech", 16), random_path(256, rng)
    changed = path + 0.3 * (np.arange(256) == 200)
    old, new = (noisy_scenario(source, p, rng, reference_snr_db=np.inf) for p in (path, changed))
    observed = np.where(np.arange(len(source)) < 8 * RATE, old.observed, new.observed)
    processor = StreamProcessor(256, RATE, delay=0)
    residual = processor.process(source, observed)[1]
    assert down_db(observed[11 * RATE :], residual[11 * RATE :]) > 20
    assert nmsd_db(processor.impulse_response, changed) < -25


@pytest.mark.parametrize(
    "fault",
    [
        "−80 dBFS gaps under −50 dBFS noise",
        "806-sample delay, silent start",
        "both −200 dB",
        "DC on both",
    ],
)
def test_hard_input(rng, fault):
    outcome = FAULTS[fault](speech(9), rng)
    assert outcome.attenuation_db > 18
    assert outcome.nmsd_db < -18
    assert outcome.loudest_db < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_a_pause_of_underrated_noise_leaves_the_weights_unbiased(data, seed):
    """The song's bass hides some of the low-pass noise, and its fade then leaves only that."""
    scenario = accuracy.noisy(recordings.music(), 16, 20, 0.9, np.random.default_rng(seed))
    processor = StreamProcessor(16, recordings.RATE, delay=0)
    processor.process(scenario.reference, scenario.observed)
    assert nmsd_db(processor.weights, scenario.truth) < -38
