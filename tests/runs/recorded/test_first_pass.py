"""Any offset, from files and from pipes, with no sample lost and no memory kept."""

import json
import os
import signal
import threading
import weakref
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bcsm_rt import StreamProcessor, process_files, starting
from bcsm_rt.formats.pair import Reading, with_reference_early
from bcsm_rt.formats.signals import Feed
from bcsm_rt.runs.recorded import start

from ...audio_files import save
from .scenes import (
    LOOKING,
    NLMS,
    RATE,
    as_wav,
    error_db,
    heard,
    piped,
    saved,
    silence,
    sound,
    writer,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEARCHING = {**NLMS, "taps": 64, "delay": "auto"}


def written(name):
    return soundfile.read(name)[0]


@given(
    st.integers(-70, 70),
    st.lists(st.integers(0, 20), max_size=6),
    st.integers(0, 120),
    st.sampled_from([1, 2]),
)
def test_a_lead_shifts_the_reference_and_leaves_the_observed_signal(lead, sizes, length, channels):
    reference = 1.0 + np.arange(length * channels).reshape(length, channels)
    observed = -np.arange(sum(sizes), dtype=float)
    feed = Feed([reference[:, 0] if channels == 1 else reference], channels)
    blocks = ((feed.take(len(part)), part) for part in np.split(observed, np.cumsum(sizes)))
    shifted = list(with_reference_early(Reading(blocks, feed), lead))
    assert all(len(x) == len(d) for x, d in shifted)
    x, d = map(np.concatenate, zip(*shifted, strict=True))
    expected = np.pad(reference, ((70, 200), (0, 0)))[70 + lead :][: len(observed)]
    assert_array_equal(x.reshape(-1, channels), expected)
    assert_array_equal(d, observed)


@pytest.mark.parametrize("lag", [55 * RATE, -55 * RATE], ids=["recorder early", "recorder late"])
def test_a_long_offset_is_found_and_the_residual_keeps_every_sample(lag):
    reference = sound(8 if lag > 0 else 70)
    observed = heard(reference, lag, max(lag, 0) + 8 * RATE)
    result = process_files(*saved(reference, observed), residual="e.wav", estimate="y.wav")
    assert error_db(result.measurement, lag) < -40
    assert result.warnings == ()
    assert_allclose(written("e.wav") + written("y.wav"), observed, atol=1e-6)
    assert np.std(written("e.wav")[-7 * RATE :]) < 0.02 * np.std(observed[-7 * RATE :])


@pytest.mark.parametrize(("seconds", "observed_seconds"), [(9, 4), (4, 9), (130, 125)])
def test_the_look_ahead_is_both_signals_from_their_start(windows, seconds, observed_seconds):
    reference = sound(seconds)
    observed = heard(reference, 0, observed_seconds * RATE)
    reference[7], observed[9] = np.nan, np.inf
    process_files(*saved(reference, observed), **LOOKING)
    [ahead] = windows
    frames = min(max(seconds, observed_seconds), 120) * RATE
    reference[7] = observed[9] = 0
    rows = [np.pad(row, (0, frames))[:frames] for row in (reference, observed)]
    assert_array_equal(ahead.samples, np.float32(rows), strict=True)
    assert ahead[1:] == (min(len(observed), frames), 0, len(observed), None)


def test_fixed_settings_read_nothing_ahead(windows):
    assert error_db(process_files(*saved(sound(2), heard(sound(2))), **NLMS).measurement) < -40
    assert windows == []


def test_the_look_ahead_is_freed_before_the_run(monkeypatch):
    buffers, alive = [], []
    aligned_processor, process = start.aligned_processor, StreamProcessor.process

    def watched(ahead, *arguments, **options):
        buffers.append(weakref.ref(ahead.samples.base))
        return aligned_processor(ahead, *arguments, **options)

    def checked(*arguments):
        alive.append(buffers[0]() is not None)
        return process(*arguments)

    monkeypatch.setattr(start, "aligned_processor", watched)
    monkeypatch.setattr(StreamProcessor, "process", checked)
    process_files(*saved(sound(4), heard(sound(4), 300)))
    assert set(alive) == {False}


@pytest.mark.parametrize(
    ("lead_in", "searched"), [(silence(425), [360]), (sound(185, seed=5), [0, 60, 120])]
)
def test_later_windows_find_a_path_behind_a_long_lead_in(windows, lead_in, searched):
    music, lag = sound(10), 20 * RATE
    reference = np.append(lead_in, music)
    observed = heard(np.append(0 * lead_in, music), lag)
    result = process_files(*saved(reference, observed))
    assert [ahead.first // RATE for ahead in windows] == searched
    first, held = windows[-1].first, windows[-1].samples
    assert_array_equal(held[1], np.float32(observed[first:]))
    assert_array_equal(held[0, : len(reference) - first], reference[first:])
    assert error_db(result.measurement, lag) < -30


def test_unrelated_files_get_a_handful_of_searches(windows):
    result = process_files(*saved(sound(500), sound(500, seed=1)), **LOOKING)
    assert [ahead.first // RATE for ahead in windows] == [0, 60, 120, 180, 240]
    assert result.metrics.frames == 500 * RATE


def test_reading_twice_warns_once(recwarn):
    reference = sound(4)
    save("x.wav", np.column_stack([reference, reference]), RATE)
    os.truncate("x.wav", 8 * 3 * RATE)
    result = process_files("x.wav", save("d.wav", heard(reference), RATE), **SEARCHING)
    assert sum("is truncated" in str(warning.message) for warning in recwarn) == 1
    assert len(recwarn) == len(result.warnings)


def test_two_pipes_from_one_writer_give_what_files_give():
    lag = -30 * RATE
    reference = np.column_stack([sound(135)] * 2)
    observed = np.rint(heard(sound(135), lag, 135 * RATE) * 32768) / 32768

    def write_in_step(*names):
        streams = [as_wav(reference), as_wav(observed)]
        pipes = []
        for name, stream in zip(names, streams, strict=True):
            pipes.append(Path(name).open("wb", buffering=0))  # noqa: SIM115
            pipes[-1].write(stream[:44])
        for second in range(135):
            for pipe, stream, size in zip(pipes, streams, (4 * RATE, 2 * RATE), strict=True):
                pipe.write(stream[44 + second * size :][:size])
        for pipe in pipes:
            pipe.close()

    with writer(write_in_step, "x", "d"):
        result = process_files("x", "d", residual="piped.wav", **SEARCHING)
    process_files(*saved(reference, observed), residual="stored.wav", **SEARCHING)
    assert result.metrics.delay + result.impulse_response.argmax() == lag + 1
    assert_array_equal(written("piped.wav"), written("stored.wav"))


def recorder(audio, has_sent, may_close):
    def record(name):
        with Path(name).open("wb") as pipe:
            pipe.write(as_wav(audio))
            pipe.flush()
            has_sent.set()
            may_close.wait(20)

    return writer(record, "mic")


def test_a_recorder_is_not_kept_waiting_by_the_search(monkeypatch):
    has_sent, first_pass = threading.Event(), starting.first_pass

    def slow_first_pass(*arguments):
        assert has_sent.wait(10)
        return first_pass(*arguments)

    monkeypatch.setattr(starting, "first_pass", slow_first_pass)
    # What follows the look-ahead is several times what a pipe holds.
    with recorder(np.column_stack([sound(230), heard(sound(230))]), has_sent, has_sent):
        assert process_files("mic", **LOOKING).metrics.frames == 230 * RATE


@pytest.mark.parametrize("owner", [starting, StreamProcessor], ids=["searching", "catching up"])
def test_ctrl_c_keeps_what_a_stalled_recorder_has_sent(monkeypatch, owner):
    name = "first_pass" if owner is starting else "process"
    has_sent, may_close, work = threading.Event(), threading.Event(), getattr(owner, name)

    def interrupted_once(*arguments):
        monkeypatch.setattr(owner, name, work)
        assert has_sent.wait(10)
        signal.raise_signal(signal.SIGINT)
        return work(*arguments)

    monkeypatch.setattr(owner, name, interrupted_once)
    with recorder(np.column_stack([sound(230), heard(sound(230))]), has_sent, may_close):
        with pytest.raises(KeyboardInterrupt) as caught:
            process_files("mic", residual="e.wav", **LOOKING)
        may_close.set()
    still_in_the_pipe = 65_536 // 4
    assert caught.value.result.metrics.frames == len(written("e.wav"))
    assert len(written("e.wav")) >= 230 * RATE - still_in_the_pipe


def test_a_pipe_gets_one_window(windows):
    with piped("both", sound(300, channels=2)) as pipe:
        assert process_files(pipe, **LOOKING).metrics.frames == 300 * RATE
    assert [ahead.samples.shape for ahead in windows] == [(2, 120 * RATE)]


@pytest.mark.parametrize(
    ("kept", "after", "note"), [(6, 10, None), (3, 0, "ends 3.0"), (6, 40, "ends 40.0")]
)
def test_a_reference_ends_early_only_if_the_sound_goes_on_or_the_wait_is_long(kept, after, note):
    observed = heard(sound(6), 7 * RATE, (13 + after) * RATE)
    notes = process_files(*saved(sound(6)[: kept * RATE], observed), **SEARCHING).warnings
    assert [text[: len(f"x.wav {note}")] for text in notes] == [f"x.wav {note}"] * bool(note)


def test_with_no_path_nothing_is_said_of_where_the_reference_ends():
    result = process_files(*saved(sound(2), sound(40, seed=1)))
    assert [finding.code for finding in result.measurement.findings] == ["no_path"]
    assert result.warnings == ()


@pytest.mark.parametrize("seconds", [6, 6.5], ids=["a whole last row", "a part of one"])
def test_the_last_figures_are_those_of_the_final_measurement(seconds):
    pair = saved(sound(seconds), heard(sound(seconds)))
    result = process_files(*pair, log="m.jsonl", log_interval=1)
    rows = [json.loads(line) for line in Path("m.jsonl").read_text().splitlines()]
    assert [row["time_s"] for row in rows] == sorted({*range(1, 7), seconds})
    assert result.measurement.estimated_nmsd_db < -30
    for key in ("drift_ppm", "estimated_nmsd_db"):
        assert rows[-1][key] == getattr(result.metrics, key) == getattr(result.measurement, key)
