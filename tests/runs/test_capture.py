"""A take on a real PortAudio stream survives whatever else fails, and no older file is harmed."""

import fcntl
import json
import os
import re
import resource
import signal
import tempfile
import time
import wave
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from io import StringIO
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bcsm_rt.cli import main
from bcsm_rt.live.playback import playback

from ..audio_files import ROOT
from ..jack_devices import RATE
from ..jack_server import PATIENCE_S, running_jack
from .faults import OUTPUTS, STAGES, contents, failing, flags

LIVE = ["live", "-d", "room", "--play", "noise", "--algorithm", "nlms", "--taps", "16", "--json"]
FADE = RATE // 10


@pytest.fixture(scope="module")
def jack(tmp_path_factory):
    with running_jack(tmp_path_factory.mktemp("jack"), devices=["room"]) as server:
        yield server


def assert_is_the_take(path, frames):
    """Its first channel is the noise that was played, between the fades."""
    take = soundfile.read(path)[0]
    assert take.shape == (frames, 2)
    assert frames > 2 * FADE
    assert np.allclose(take[FADE:-FADE, 0], playback("noise")[FADE : frames - FADE], atol=1e-4)


def recording_named_in(message):
    return re.search(r"the recording is in ([^,\n]+)", message)[1]


def fail_each_output(folder, stage):
    """Runs in a process that sees the JACK server."""
    outputs = OUTPUTS | {"--record": "take.aiff"}
    for name in outputs.values():
        if (name, stage) in [("m.csv", "write"), ("m.csv", "rename")]:
            continue  # these stop the run before it starts; a log's reader leaving is tested below
        os.chdir(tempfile.mkdtemp(dir=folder))
        for older in outputs.values():
            Path(older).write_text(f"older {older}")
        with failing(name, stage), redirect_stdout(StringIO()), redirect_stderr(StringIO()) as err:
            before = contents()
            with pytest.raises(SystemExit, match="1"):
                main([*LIVE, "--duration", "0.25", *flags(outputs)])
        message = err.getvalue().splitlines()[-1]
        assert message.startswith(f"Error: cannot write {name}: the disk is full; no file was")
        assert contents().items() > before.items()
        assert_is_the_take(recording_named_in(message), RATE // 4)
        kept = {Path(path).name for path in re.findall(r" is in ([^,]+)", message)}
        assert len(kept) == len(outputs) or (stage == "sync" and len(kept) == len(outputs) - 1)
        assert contents().keys() - before.keys() <= kept


@pytest.mark.parametrize("stage", STAGES)
def test_a_failure_in_each_output_in_turn(jack, tmp_path, monkeypatch, stage):
    monkeypatch.setitem(jack.environment, "TMPDIR", str(tmp_path))
    script = f"from {__name__} import *; fail_each_output({str(tmp_path)!r}, {stage!r})"
    done = jack.python("-c", script, cwd=ROOT)
    assert done.returncode == 0, done.stderr


@contextmanager
def recording(jack, folder, *more, name="take.wav", **options):
    """A run with no end over an older take, once it has captured a third of a second."""
    (folder / name).write_text("older")
    command = ["-m", "bcsm_rt", *LIVE, "-q", "--record", name, *more]
    with jack.started(*command, cwd=folder, **options) as program:
        wait_for_frames(program, folder / "take.new-1.wav", RATE // 3)
        yield program


def wait_for_frames(program, path, frames):
    deadline = time.monotonic() + PATIENCE_S
    while not path.exists() or path.stat().st_size < 8 * frames:
        assert program.poll() is None, program.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_the_run_goes_on_when_the_reader_of_its_log_leaves(jack, tmp_path):
    with recording(jack, tmp_path, "--log", "/dev/stdout", "--duration", 1.5) as program:
        program.stdout.close()
        assert program.wait(PATIENCE_S) == 1
        warning, summary, error = program.stderr.read().splitlines()[-3:]
    assert warning.endswith("its reader has gone; the run goes on without it")
    assert json.loads(summary)["frames"] == 1.5 * RATE
    assert_is_the_take(recording_named_in(error), 3 * RATE // 2)
    assert (tmp_path / "take.wav").read_text() == "older"


def test_a_log_that_nobody_reads_holds_no_audio_up(jack, tmp_path):
    unread, log = os.pipe()
    room = fcntl.fcntl(log, fcntl.F_SETPIPE_SZ, 4096)
    os.write(log, bytes(room - 100))  # which leaves space for the heading alone
    with recording(jack, tmp_path, "--log", "-", stdout=log) as program:
        wait_for_frames(program, tmp_path / "take.new-1.wav", RATE)
        os.close(unread)
        os.close(log)
        program.send_signal(signal.SIGINT)
        summary, error = program.communicate(timeout=PATIENCE_S)[1].splitlines()[-2:]
    assert_is_the_take(recording_named_in(error), json.loads(summary)["frames"])


def test_a_recording_that_fills_its_disk_ends_the_run_and_keeps_what_fitted(jack, tmp_path):
    with recording(jack, tmp_path, "--ir", "ir.npy") as program:
        limit = (tmp_path / "take.new-1.wav").stat().st_size + 8 * RATE // 2 + 3
        resource.prlimit(program.pid, resource.RLIMIT_FSIZE, (limit, limit))
        _, err = program.communicate(timeout=PATIENCE_S)
    assert program.returncode == 1
    assert "cannot write take.wav: File too large" in err
    header = Path(recording_named_in(err)).read_bytes().index(b"data") + 8
    assert_is_the_take(recording_named_in(err), (limit - header) // 8)
    assert (tmp_path / "take.wav").read_text() == "older"
    assert np.load(tmp_path / "ir.npy").shape == (16,)


def test_ctrl_c_without_end_loses_nothing(jack, tmp_path):
    with recording(jack, tmp_path, "--plot", "r.png", name="take.flac") as program:
        said = ""
        os.set_blocking(program.stderr.fileno(), False)
        while program.poll() is None and "take.new" not in said:
            program.send_signal(signal.SIGINT)
            time.sleep(0.02)
            with suppress(BlockingIOError):
                said += os.read(program.stderr.fileno(), 1 << 16).decode()
        program.wait(PATIENCE_S)
    take = recording_named_in(said)
    assert_is_the_take(take, soundfile.info(take).frames)
    assert soundfile.info(take).frames >= RATE // 3
    assert contents(tmp_path).keys() == {"take.flac", Path(take).name}
    assert (tmp_path / "take.flac").read_text() == "older"


@pytest.mark.parametrize("name", ["take.wav", "take.flac"])
def test_after_sigkill_the_take_lies_beside_its_name_and_plays(tmp_path, name):
    # A server that waits for its clients would wait long for a killed one.
    server = running_jack(tmp_path, waits=False, devices=["room"])
    with server as jack, recording(jack, tmp_path, "--subtype", "PCM_16", name=name) as program:
        program.kill()
        program.wait()
    take = tmp_path / "take.new-1.wav"
    assert_is_the_take(take, soundfile.info(take).frames)
    assert (tmp_path / name).read_text() == "older"
    if name == "take.wav":  # even for a reader that trusts the header
        with wave.open(str(take)) as strict:
            assert strict.getnframes() >= RATE // 2


def test_a_compressed_take_leaves_no_capture_behind(jack, tmp_path):
    done = jack.bcsm(*LIVE, "--duration", 0.25, "--record", "take.flac", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["take.flac"]
    assert soundfile.info(tmp_path / "take.flac").format == "FLAC"
    assert_is_the_take(tmp_path / "take.flac", RATE // 4)
