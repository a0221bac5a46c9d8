"""`EchoCanceller`, against a made-up room, and against a processor that is fed in step."""

import array
import threading
from itertools import pairwise

import numpy as np
import pytest

from bcsm_rt import EchoCanceller, SettingError, StreamProcessor, measure
from benchmarks.trials import down_db, through

from . import takes

RATE, FRAME = takes.RATE, takes.RATE // 100


def pcm(samples):
    return np.round(32768 * samples).astype("<i2")


def references_of(canceller):
    """A list that gets each reference that its processor is given."""
    seen, process = [], canceller.processor.process
    canceller.processor.process = lambda x, d: seen.append(x) or process(x, d)
    return seen


def test_whole_sentences_lose_their_echo_and_a_talker_stays():
    sentences = [pcm(takes.sound("speech", 3, seed=seed)) for seed in range(5)]
    heard = [len(each) for each in sentences]
    heard[2] = RATE + 3 * FRAME  # cut short
    played = [np.pad(each[:n], (0, RATE // 2)) for each, n in zip(sentences, heard, strict=True)]
    starts = np.cumsum([0, *map(len, played)])
    echo = through(np.hstack(played) / 32768, np.pad(takes.room(0.1), (400, 0)))
    voice = np.pad(takes.sound("speech", 3.5, seed=9), (starts[4], 0))
    noise = 1e-4 * np.random.default_rng(0).standard_normal(len(echo))
    microphone, canceller, clean = pcm(echo + voice + noise), EchoCanceller(RATE), b""

    for at in range(0, len(microphone), FRAME):
        if at in starts:
            canceller.playback(sentences[list(starts).index(at)].tobytes())
        if at == starts[2] + heard[2]:
            canceller.clear()
        clean += canceller.capture(microphone[at : at + FRAME].tobytes())
        if pending := canceller.processor._supervisor.pending:
            pending.job.wait()  # in real time the worker would have had this long
    left = np.frombuffer(clean, "<i2") / 32768 - voice
    for start, stop in pairwise(starts[2:]):
        assert down_db(echo[start:stop], left[start:stop]) > 25


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
def test_bytes_come_back_as_they_went_in(kind):
    data = pcm(takes.sound("white", 0.1)).tobytes()
    clean = EchoCanceller(RATE).capture(kind(data))
    assert (type(clean), clean) == (kind, data)


@pytest.mark.parametrize("dtype", ["i2", ">i2", "u1", "i4", "f4", "f8"])
@pytest.mark.parametrize("shape", [(5,), (5, 1)])
def test_arrays_do_too(dtype, shape):
    samples, dtype = np.reshape([-1, -0.5, 0, 0.25, 0.75], shape), np.dtype(dtype)
    if dtype.kind != "f":
        samples = (samples + (dtype.kind == "u")) * 2 ** (8 * dtype.itemsize - 1)
    given = samples.astype(dtype)
    np.testing.assert_array_equal(EchoCanceller(RATE).capture(given), given, strict=True)


def test_a_typed_memoryview_keeps_its_type():
    given = memoryview(np.float32([0.5, -0.25]))
    clean = EchoCanceller(RATE).capture(given)
    assert (clean.format, clean.tolist()) == ("f", [0.5, -0.25])


def test_so_does_an_array_of_the_standard_library():
    given = array.array("h", [300, -7])
    assert EchoCanceller(RATE).capture(given) == given


def test_a_residual_over_full_scale_clips_and_does_not_wrap():
    canceller = EchoCanceller(RATE)
    canceller.processor.process = lambda x, d: (x, np.float32([1.5, -1.5]))
    assert canceller.capture(np.zeros(2, np.int16)).tolist() == [32767, -32768]


def test_the_queue_is_used_in_order_however_it_was_cut_and_then_is_silent():
    canceller, played = EchoCanceller(RATE), np.arange(1, 301, dtype="<i2")
    seen, data, reused = references_of(canceller), played[:200].tobytes(), played[200:] / 32768
    for piece in (data[:7], b"", bytearray(data[7:8]), memoryview(data)[8:], reused):
        canceller.playback(piece)
    reused[:] = 0
    for count in (1, 0, 160, 160, 79):
        canceller.capture(bytes(2 * count))
    np.testing.assert_array_equal(32768 * np.hstack(seen), np.pad(played, (0, 100)))


def test_clear_drops_the_queue_and_half_a_sample():
    canceller = EchoCanceller(RATE)
    seen = references_of(canceller)
    canceller.playback(b"\1\1\1")
    canceller.clear()
    canceller.playback(b"\0\x40")
    canceller.capture(bytes(4))
    assert seen[0].tolist() == [0.5, 0]


def test_playback_from_another_thread_loses_no_sample():
    canceller, played = EchoCanceller(RATE), np.arange(1, 20_001, dtype=np.int16)
    seen, pieces = references_of(canceller), np.array_split(played, 700)
    speaker = threading.Thread(target=lambda: [canceller.playback(piece) for piece in pieces])
    speaker.start()
    while speaker.is_alive():
        canceller.capture(bytes(2 * FRAME))
    canceller.capture(bytes(2 * len(played)))
    used = 32768 * np.hstack(seen)
    np.testing.assert_array_equal(used[used != 0], played)


def test_the_queue_has_a_limit_and_keeps_what_it_held():
    canceller = EchoCanceller(1000)
    seen = references_of(canceller)
    canceller.playback(np.ones(600_000))
    with pytest.raises(SettingError, match="over 600 s"):
        canceller.playback(bytes(2))
    canceller.capture(bytes(2))
    canceller.playback(bytes(2))
    assert seen[0].tolist() == [1]


def test_a_capture_that_is_refused_uses_up_nothing():
    canceller = EchoCanceller(RATE)
    seen = references_of(canceller)
    canceller.playback([0.5])
    for bad, cause in ((bytes(3), "whole 16-bit samples"), (np.zeros((4, 2)), "one channel")):
        with pytest.raises(SettingError, match=cause):
            canceller.capture(bad)
    canceller.capture([0.0])
    assert seen[0].tolist() == [0.5]


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
def test_everything_else_refuses_raw_bytes_and_says_how_to_convert_them(kind):
    raw, samples = kind(bytes(range(64))), np.ones(64)
    for call in (StreamProcessor(16).process, measure):
        for signals in ((raw, samples), (samples, raw)):
            with pytest.raises(SettingError, match=r"not raw bytes.*numpy\.frombuffer"):
                call(*signals)


def test_buffers_that_name_their_type_are_still_taken():
    for given in (
        array.array("h", [16384]),
        memoryview(np.int16([16384])),
        array.array("B", [192]),
    ):
        assert StreamProcessor(16).process([0.0], given)[1].tolist() == [0.5]
