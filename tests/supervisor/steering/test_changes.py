"""What was learned survives a gap, and follows a step in gain or in lag."""

import numpy as np
import pytest

from bcsm_rt import StreamProcessor
from bcsm_rt.metrics import nmsd_db
from benchmarks.trials import down_db, through

from ...takes import codes, room, sound, take

RATE = 16_000


def seconds(start, stop):
    return slice(round(start * RATE), round(stop * RATE))


def echoed(kind, length, lag=400, room_seconds=0.05):
    """The reference, its echo, the path from lag 0, and noise 40 dB under the echo."""
    source, path = sound(kind, length, RATE), np.pad(room(room_seconds, RATE), (lag, 0))
    echo = through(source, path)
    return (
        source,
        echo,
        path,
        echo.std() / 100 * np.random.default_rng(0).standard_normal(len(echo)),
    )


def error_db(processor, path):
    return nmsd_db(processor.impulse_response, path, processor.delay)


@pytest.mark.parametrize("muted", ["loudspeaker", "microphone", "frozen", "reference"])
@pytest.mark.parametrize("gap", [0.4, 14])
def test_the_path_is_cancelled_at_once_after_a_gap(muted, gap):
    source, echo, path, noise = echoed("noise", 6 + gap)
    during, processor = seconds(4, 4 + gap), StreamProcessor(2048, RATE)
    if muted == "reference":
        source = source.copy()
        source[during] = 0
        echo = through(source, path)
    echo[during] *= muted == "reference"
    observed = echo + noise
    observed[during] *= muted != "microphone"
    processor.process(source[: during.start], observed[: during.start])
    before = error_db(processor, path)
    processor.adapting = muted != "frozen"
    processor.process(source[during], observed[during])
    processor.adapting = True
    after = observed[during.stop :]
    residual = processor.process(source[during.stop :], after)[1]
    assert down_db(after[seconds(0.1, 0.5)], residual[seconds(0.1, 0.5)]) > 33
    assert error_db(processor, path) < before + 1 < -35
    assert codes(processor.measurement) == []


@pytest.mark.parametrize("fade", [0.3, 2])
def test_the_path_survives_a_fade_to_silence(fade):
    source, echo, path, noise = echoed("noise", 14)
    echo *= np.interp(np.arange(len(echo)) / RATE, [4, 4 + fade, 11, 11.001], [1, 0, 0, 1])
    processor = StreamProcessor(2048, RATE)
    residual = processor.process(source, echo + noise)[1]
    assert down_db(echo[seconds(11.2, 12)], residual[seconds(11.2, 12)]) > 20
    assert error_db(processor, path) < -20


def test_a_path_that_changes_during_a_mute_is_learned_without_the_muted_audio():
    source, echo, path, noise = echoed("noise", 12)
    echo[4 * RATE :] = np.roll(echo, 200)[4 * RATE :]
    echo[seconds(4, 7)] = 0
    processor = StreamProcessor(2048, RATE, delay=0)
    processor.process(source, echo + noise)
    assert error_db(processor, np.pad(path, (200, 0))) < -35


@pytest.mark.parametrize("delay", [0, "auto"])
@pytest.mark.parametrize("plays", [False, True], ids=["silence", "unheard reference"])
def test_a_warm_start_waits_for_the_sound(plays, delay):
    source, _, path, noise = echoed("noise", 10)
    heard = source * (np.arange(len(source)) >= 8 * RATE)
    observed = through(heard, path) + noise
    processor = StreamProcessor(samplerate=RATE, initial_weights=path, delay=delay)
    residual = processor.process(source if plays else heard, observed)[1]
    for after in seconds(8.15, 8.5), seconds(8.5, 10):
        assert down_db(observed[after], residual[after]) > 35


def test_a_wrong_warm_start_is_replaced():
    source, echo, path, noise = echoed("noise", 6)
    processor = StreamProcessor(samplerate=RATE, initial_weights=np.roll(path, -150)[::-1], delay=0)
    processor.process(source, echo + noise)
    assert error_db(processor, path) < -35


@pytest.mark.parametrize(("taps", "turn"), [(256, 0.05), (2048, 0.25), ("auto", 0.25)])
def test_the_path_is_found_while_adapting_is_toggled(taps, turn):
    source, echo, path, noise = echoed("noise", 12, room_seconds=0.008 if taps == 256 else 0.05)
    processor, step = StreamProcessor(taps, RATE), round(turn * RATE)
    for number, start in enumerate(range(0, len(source), step)):
        processor.adapting = number % 2 == 0
        block = slice(start, start + step)
        # What passes while it is frozen is rubbish, and must not count.
        processor.process(source[block], (echo + noise)[block] * (1 if processor.adapting else -3))
    assert error_db(processor, path) < -30
    assert processor.measurement.valid_band_hz is not None


@pytest.mark.parametrize("gain", [0.3, 3.0])
def test_a_volume_knob_is_followed_and_the_response_is_scaled(gain):
    source, echo, path, noise = echoed("music", 12)
    echo[6 * RATE :] *= gain
    processor = StreamProcessor("auto", RATE)
    residual = processor.process(source, echo + noise / 10)[1]
    for span, removed in (seconds(6, 7), 10), (seconds(7, 8), 30), (seconds(8, 12), 30):
        assert down_db(echo[span], residual[span]) > removed
    assert error_db(processor, gain * path) < -25


@pytest.mark.parametrize("samples", [300, -200])
def test_a_step_in_lag_is_followed_at_once(samples):
    source, echo, _, noise = echoed("noise", 6)
    echo[5 * RATE :] = np.roll(echo, samples)[5 * RATE :]
    residual = StreamProcessor(2048, RATE).process(source, echo + noise)[1]
    assert down_db(echo[seconds(5.2, 5.7)], residual[seconds(5.2, 5.7)]) > 30


def test_a_muted_loudspeaker_is_no_jump_and_adds_nothing_to_a_voice():
    source, echo, _, noise = echoed("music", 12)
    voice = sound("speech", 12, RATE) / 4 * (np.arange(len(echo)) >= 6 * RATE)
    echo[6 * RATE :] = 0
    processor = StreamProcessor("auto", RATE)
    estimate, _ = processor.process(source, echo + voice + noise)
    assert down_db(voice[7 * RATE :], estimate[7 * RATE :]) > 25
    assert codes(processor.measurement) == []


@pytest.mark.parametrize("ppm", [200, -200])
def test_with_a_given_delay_a_drifting_peak_is_reported_where_it_ends(ppm):
    path = np.pad(room(0.005, RATE), (26, 0))
    scene = take(sound("noise", 20, RATE), path, RATE, offset_seconds=300 / RATE, ppm=ppm)
    processor = StreamProcessor(512, RATE, delay=300)
    processor.process(scene.reference[:, 0], scene.observed[: len(scene.reference)])
    for found in processor.impulse_response, processor.weights:
        lag = processor.delay + np.correlate(found, path, "full").argmax() + 1 - len(path)
        assert lag == pytest.approx(300 + 1e-6 * ppm * len(scene.reference), abs=1)
    # The given delay stands unless the path would slide off the taps.
    assert (processor.delay == 300) == (ppm > 0)
