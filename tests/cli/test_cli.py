"""`bcsm-rt` and `bcsm-rt process` as a user meets them: output, exit codes, pipes and signals."""

import json
import os
import pty
import re
import resource
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread
from numpy.testing import assert_array_equal

import bcsm_rt
from bcsm_rt._kernel import instruction_set
from bcsm_rt.supervisor.report import Report

from ..audio_files import (
    NLMS,
    NLMS_FLAGS,
    PATH,
    RATE,
    echo,
    noise,
    pcm16,
    run_python,
    save,
    start_python,
    wav_bytes,
)

PAIR = ["process", "reference.wav", "observed.wav"]
COMMAND = ["-m", "bcsm_rt"]


pytestmark = pytest.mark.usefixtures("beside_a_pair")


def recorder_stream(frames, lag=0):
    """A stereo pair under the header that arecord pipes."""
    reference = noise(frames)
    audio = np.column_stack([reference, echo(reference, lag)])
    return wav_bytes(pcm16(audio), channels=2, size=0x8000_0000)


def test_version_names_the_instruction_set(run):
    assert run("--version") == (0, f"bcsm-rt {bcsm_rt.__version__} ({instruction_set()})\n", "")


@pytest.mark.parametrize("command", [[], ["process"]])
def test_help_has_examples_and_loads_nothing_slow(command):
    code, out, imports = run_python("-X", "importtime", *COMMAND, *command, "--help")
    assert code == 0
    assert re.search(r"Examples:\n +bcsm-rt ", out)
    assert not re.search("numpy|scipy|matplotlib|soundfile|sounddevice|rich", imports)


def test_every_public_name_loads_without_portaudio_or_matplotlib():
    code, _, imports = run_python("-X", "importtime", "-c", "from bcsm_rt import *")
    assert code == 0
    assert not re.search(r"\| +(matplotlib|sounddevice|scipy\.signal)$", imports, re.MULTILINE)


def test_json_is_one_strict_object(run):
    code, out, err = run(*PAIR, *NLMS_FLAGS, "--truth", "truth.txt", "--json")
    expected = bcsm_rt.process_files(*PAIR[1:], true_response=PATH, **NLMS).metrics
    summary = json.loads(out, parse_constant=pytest.fail)
    assert (code, err) == (0, "")
    assert summary.pop("realtime_factor") > 0
    assert (summary.pop("findings"), summary.pop("valid_band_hz")) == ([], None)
    assert summary.pop("latency") == pytest.approx(PATH.argmax(), abs=0.5)
    assert summary.pop("reverberation") == []
    assert summary == vars(expected) | {"samplerate": RATE, "taps": 16, "algorithm": "nlms"}


def test_the_summary_has_nmsd_only_with_a_truth(run):
    assert re.search(r"NMSD +-\d+\.\d dB", run(*PAIR, *NLMS_FLAGS, "--truth", "truth.txt")[1])
    code, out, err = run(*PAIR, *NLMS_FLAGS)
    assert (code, err) == (0, "")
    assert "1.0 s at 16,000 Hz" in out
    assert "NMSD" not in out
    assert run(*PAIR, *NLMS_FLAGS, "--quiet") == (0, "", "")


def test_every_output_at_once(run):
    flags = "-o e.wav --estimate y.wav --ir ir.csv --log m.jsonl --plot r.PNG --save-state s.npz"
    assert run(*PAIR, *NLMS_FLAGS, *flags.split(), "--subtype", "PCM_24")[0] == 0
    residual, estimate, observed = (soundfile.read(n)[0] for n in ("e.wav", "y.wav", PAIR[2]))
    assert soundfile.info("e.wav").subtype == "PCM_24"
    assert np.abs(residual + estimate - observed).max() < 1e-6
    assert np.abs(np.loadtxt("ir.csv")[: len(PATH)] - PATH).max() < 1e-3
    assert imread("r.PNG").std() > 0.05
    assert json.loads(run(*PAIR, "--load-state", "s.npz", "--json")[1])["frames"] == 2 * RATE


def test_uncertain_noise_is_mentioned_once_with_its_flags(run, monkeypatch):
    monkeypatch.setattr(Report, "suspected_error", 0.01)
    code, _, err = run(*PAIR, *NLMS_FLAGS, "--log", "m.csv")
    assert code == 0
    assert re.fullmatch("Warning: .* --reference-noise-var .* --observed-noise-var .*\n", err)


@pytest.mark.parametrize(
    ("arguments", "code", "line"),
    [
        (["proces"], 2, "No such command"),
        (["process"], 2, "Missing argument 'REFERENCE'"),
        ([*PAIR, "--tap", "3"], 2, "--taps"),
        ([*PAIR, "--taps", "0"], 2, '--taps must be "auto" or a whole number from 1 to 262,144'),
        ([*PAIR, "--delay", "soon"], 2, "neither 'auto' nor a whole number"),
        ([*PAIR, "--step-size", "nan"], 2, "--step-size must be above 0 and below 2"),
        ([*PAIR, "--log-interval", "-1"], 2, "--log-interval must be above 0"),
        ([*PAIR, "-o", "observed.wav"], 2, "observed.wav is an input"),
        (["process", "three.wav", "observed.wav"], 2, "choose one with --reference-channel"),
        (["process", "my_step_size.wav", "observed.wav"], 1, "my_step_size.wav: there is no such"),
        (["process", "truth.txt", "observed.wav"], 1, "truth.txt is not audio"),
        ([*PAIR, "--load-state", "truth.txt"], 1, "truth.txt is not a bcsm-rt state file"),
    ],
)
def test_a_mistake_gets_one_line_and_its_exit_code(run, arguments, code, line):
    save("three.wav", noise(100, channels=3))
    found, out, err = run(*arguments)
    assert (found, out) == (code, "")
    assert re.fullmatch(f"Error: .*{re.escape(line)}.*\n", err)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("flag", ["-o", "--log", "--ir", "--save-state"])
def test_a_full_disk_is_a_clear_error(run, flag):
    line = "Error: cannot write /dev/full: the disk is full\n"
    assert run(*PAIR, *NLMS_FLAGS, flag, "/dev/full") == (1, "", line)


@pytest.mark.parametrize("name", ["e.wav", "e.flac", "e.ogg"])
def test_a_write_that_fails_midway_keeps_the_old_file(name):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    Path(name).write_text("old")
    flags = [*NLMS_FLAGS, "--delay", "100", "-o", name]
    code, _, err = run_python("-B", *COMMAND, *PAIR, *flags, preexec_fn=limit_file_size)
    assert (code, err) == (1, f"Error: cannot write {name}: File too large\n")
    assert Path(name).read_text() == "old"
    assert not list(Path().glob(".*"))


def test_a_pipe_gives_what_the_file_gives(run):
    stream = recorder_stream(4 * RATE, lag=500)
    Path("stereo.wav").write_bytes(stream)
    run("process", "stereo.wav", "--taps", "256", "-o", "file.wav")
    flags = ["--taps", "256", "-o", "pipe.wav", "--json"]
    code, out, _ = run_python(*COMMAND, "process", "-", *flags, input=stream)
    assert code == 0
    assert 500 - 256 < json.loads(out)["delay"] <= 500
    assert_array_equal(soundfile.read("pipe.wav")[0], soundfile.read("file.wav")[0])


@pytest.mark.parametrize(
    ("number", "flags"),
    [(signal.SIGINT, NLMS_FLAGS), (signal.SIGTERM, ["--taps", "16"])],
    ids=["Ctrl-C while filtering", "SIGTERM while looking ahead"],
)
def test_stopping_a_piped_recorder_keeps_what_arrived(number, flags):
    frames = 10 * RATE
    stream = wav_bytes(pcm16(noise(frames, channels=2)), channels=2, size=0x8000_0000)
    with start_python(*COMMAND, "process", "-", *flags, "-o", "e.wav", "--json") as child:
        child.stdin.write(stream)  # far more than a pipe holds, so most has been read
        child.stdin.flush()
        child.send_signal(number)
        assert child.wait(60) == 130
        done = json.loads(child.stdout.read())["frames"]
        assert child.stderr.read().endswith(b"Interrupted.\n")
    assert frames // 2 < soundfile.info("e.wav").frames == done


def test_a_terminal_gets_a_progress_bar_with_the_figures(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    ours, theirs = pty.openpty()
    shown = b""
    with start_python(*COMMAND, *PAIR, *NLMS_FLAGS, "--truth", "truth.txt", stderr=theirs) as child:
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while text := terminal.read(4096):
                shown += text
        assert child.wait(60) == 0
    assert re.search(rb"100%.*NMSD +-\d+\.\d dB +updates +\d+% +attenuation +\d+", shown)


def test_memory_does_not_grow_with_the_length():
    script = (
        "import sys, tracemalloc; from bcsm_rt import process_files\n"
        "for name in sys.argv[1:]:\n"
        "    tracemalloc.start()\n"
        "    process_files(name, name, reference_channel=1, observed_channel=2, delay=-9,\n"
        "                  algorithm='nlms', taps=4, residual='e.wav', log='m.csv')\n"
        "    print(tracemalloc.get_traced_memory()[1]); tracemalloc.stop()"
    )
    for name, seconds in (("short.wav", 20), ("long.wav", 200)):
        save(name, noise(seconds * RATE, channels=2), subtype="PCM_16")
    short, long = map(int, run_python("-c", script, "short.wav", "long.wav")[1].split())
    assert long < 1.2 * short


def test_a_real_microphone_pair_loses_6_db(run, data):
    flags = "--reference-channel 4 --observed-channel 3 --taps 1024 -o e.wav --log m.csv"
    recording = data / "array" / "noise_rec_one.wav"
    assert run("process", recording, *flags.split(), "--plot", "r.png")[0] == 0
    observed, residual = soundfile.read(recording)[0][:, 2], soundfile.read("e.wav")[0]
    assert 10 * np.log10(observed @ observed / (residual @ residual)) >= 6
