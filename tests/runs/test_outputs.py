"""Whichever output of `process` fails, and whenever, every older file stays as it was."""

import json
import os
import signal
import threading
import time
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bcsm_rt import FileError, StreamProcessor, process_files
from bcsm_rt.cli import main

from ..audio_files import (
    NLMS,
    NLMS_FLAGS,
    RATE,
    noise,
    pcm16,
    run_python,
    save,
    save_pair,
    start_python,
    wav_bytes,
)
from .faults import OUTPUTS, STAGES, contents, failing, flags

PROCESS = ["process", "reference.wav", "observed.wav", *NLMS_FLAGS]
on_linux = pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs Linux")


@pytest.fixture(autouse=True)
def _beside_a_pair(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_pair(tmp_path)


def exit_code(*arguments):
    with pytest.raises(SystemExit) as ending:
        main(arguments)
    return ending.value.code


@on_linux
@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("name", OUTPUTS.values())
def test_a_failure_in_any_output_changes_no_file(name, stage, capsys):
    for older in OUTPUTS.values():
        Path(older).write_text(f"older {older}")
    with failing(name, stage):
        before = contents()
        assert exit_code(*PROCESS, *flags(OUTPUTS)) == 1
    assert capsys.readouterr().err == f"Error: cannot write {name}: the disk is full\n"
    assert contents() == before


def test_a_named_pipe_whose_reader_has_left_changes_no_file(monkeypatch):
    os.mkfifo("pipe")
    Path("ir.npy").write_text("older")
    readers = [os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)]
    process = StreamProcessor.process

    def leave(*arguments):
        while readers:
            os.close(readers.pop())
        return process(*arguments)

    monkeypatch.setattr(StreamProcessor, "process", leave)
    before = contents()
    with pytest.raises(FileError, match="cannot write pipe: its reader has gone"):
        process_files(*PROCESS[1:3], residual="pipe", ir="ir.npy", log="m.csv", **NLMS)
    assert contents() == before


def test_a_named_pipe_gets_the_file():
    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_bytes()))
    reader.start()
    for name in ("pipe", "e.wav"):
        process_files(*PROCESS[1:3], residual=name, **NLMS)
    reader.join()
    assert received == [Path("e.wav").read_bytes()]


@pytest.mark.parametrize("role", ["ir", "residual", "estimate"])
@pytest.mark.parametrize(
    ("name", "rate"),
    [("x.opus", 44_100), ("x.mp3", 96_000), ("x.ogg", 384_000), ("x.flac", 768_000)],
)
def test_a_rate_that_a_format_lacks_is_refused_before_the_work(monkeypatch, role, name, rate):
    save("pair.wav", noise(100, channels=2), rate)
    before = contents()
    monkeypatch.setattr(StreamProcessor, "process", lambda *_: pytest.fail("the work started"))
    with pytest.raises(FileError, match=f"cannot write {name} at {rate:,} Hz"):
        process_files("pair.wav", log="m.csv", **{role: name}, **NLMS)
    assert contents() == before


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
def test_stdout_carries_the_audio_alone_and_stderr_the_summary(name):
    assert exit_code(*PROCESS, "-o", "e.wav") == 0
    with start_python("-m", "bcsm_rt", *PROCESS, "-o", name, "--json") as child:
        out, err = child.communicate(timeout=60)
    assert out == Path("e.wav").read_bytes()
    assert len(soundfile.read(BytesIO(out))[0]) == json.loads(err)["frames"] == RATE


def test_stdout_may_be_a_file_and_takes_one_output(capfd):
    assert exit_code(*PROCESS, "--log", "-", "--json") == 0
    out, err = capfd.readouterr()
    assert np.loadtxt(out.splitlines(), delimiter=",", skiprows=1, usecols=0)[-1] == 1
    assert json.loads(err)["frames"] == RATE
    assert exit_code(*PROCESS, "-o", "-", "--ir", "/dev/stdout") == 2
    assert "cannot hold both" in capfd.readouterr().err


def test_audio_is_not_sent_to_a_terminal(capsys):
    ours, theirs = os.openpty()
    assert exit_code(*PROCESS, "-o", f"/dev/fd/{theirs}") == 2
    assert "is a terminal: send the residual to a pipe" in capsys.readouterr().err
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGKILL])
def test_a_signal_never_hides_the_older_log(number):
    Path("m.csv").write_text("older")
    stream = wav_bytes(pcm16(noise(10 * RATE, channels=2)), channels=2, size=0x8000_0000)
    with start_python("-m", "bcsm_rt", "process", "-", *NLMS_FLAGS, "--log", "m.csv") as child:
        child.stdin.write(stream)
        child.stdin.flush()
        while Path("m.csv").read_text().count("\n") < 2:
            time.sleep(0.01)
        child.send_signal(number)
        code = child.wait(60)
    others = {name: text for name, text in contents().items() if not name.endswith(".wav")}
    assert others.pop("m.csv").startswith(b"time_s")
    expected = (130, {}) if number == signal.SIGHUP else (-9, {"m.old-1.csv": b"older"})
    assert (code, others) == expected


@pytest.mark.filterwarnings("always::UserWarning")
def test_escape_codes_in_names_never_reach_the_terminal(capsys):
    name = "a\x1b]0;x\x07\x9b\r\u202e.wav"
    shown = r"a\x1b]0;x\x07\x9b\r\u202e.wav"
    assert exit_code("process", name) == 1
    assert capsys.readouterr().err == f"Error: cannot read {shown}: there is no such file\n"
    save(name, noise(8000), 8000)
    assert exit_code("process", name, "observed.wav", *NLMS_FLAGS) == 0
    assert f"resampling {shown} from" in capsys.readouterr().err
    assert exit_code("process", "a", "b", name) == 2
    assert "\x1b" not in capsys.readouterr().err


def test_a_run_needs_nothing_that_only_unix_has():
    script = (
        "import signal, sys, click, rich.live, subprocess\n"
        "del signal.SIGHUP; sys.modules.update(termios=None, tty=None)\n"
        "import bcsm_rt.runs.live, bcsm_rt.cli; bcsm_rt.cli.main()"
    )
    code, _, err = run_python("-c", script, *PROCESS, "-o", "e.flac")
    assert (code, err) == (0, "")
