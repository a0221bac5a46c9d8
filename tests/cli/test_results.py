"""How the commands hand over a measurement: verdict, findings, FRD and the trimmed response."""

import json
import os
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import freqz

from bcsm_rt.cli.options import with_default_taps
from bcsm_rt.runs.outputs import RunOutputs

from ..audio_files import NLMS_FLAGS, PATH, RATE, noise, run_python, save, save_pair
from ..measurements import CLIPPED, measured, room
from ..takes import sound, take

pytestmark = pytest.mark.usefixtures("beside_a_pair")

PAIR = ["process", "reference.wav", "observed.wav", *NLMS_FLAGS]


@pytest.fixture
def ending_with(monkeypatch):
    """Make a run end with a stated measurement."""

    def state(*arguments, **options):
        result = measured(*arguments, rate=RATE, band=(45.0, 7100.0), **options)
        monkeypatch.setattr(RunOutputs, "measurement", lambda *_: result)

    return state


def test_the_summary_opens_with_the_verdict(run, ending_with):
    ending_with(room())
    code, out, err = run(*PAIR, "--strict")
    assert (code, err) == (0, "")
    assert out.startswith("Good to ±0.3 dB from 45 Hz to 7.1 kHz\n")
    assert re.search(r"Drift +\+12\.5 ppm\n(.*\n)*Estimated NMSD +-30\.0 dB", out)


def test_the_summary_gives_the_latency_of_a_pure_delay(run):
    x = sound("noise", 3)
    soundfile.write("x.wav", np.column_stack([x, np.pad(x, (1086, 0))[: len(x)]]), 8000, "FLOAT")
    out = run("process", "x.wav")[1]
    assert re.search(r"Latency +1,086\.0 samples \(135\.75 ms\)", out)
    assert "T20" not in out
    summary = json.loads(run("process", "x.wav", "--json")[1])
    assert (summary["latency"], summary["reverberation"]) == (pytest.approx(1086, abs=0.01), [])


@pytest.mark.parametrize("references", [1, 2])
def test_the_summary_gives_a_rooms_reverberation(run, ending_with, references):
    path = room(taps=RATE + 300)  # it falls by 60 dB in 1 s
    ending_with(np.column_stack([path] * references).squeeze(), nmsd_db=-32.0)
    lines = {line[:16].strip(): line[16:].split() for line in run(*PAIR)[1].splitlines()}
    side = ", left" * (references - 1)
    assert lines["Octave, Hz"][-3:] == ["1k", "2k", "4k"]
    assert float(lines[f"T20, s{side}"][-1]) == pytest.approx(1, abs=0.05)
    assert lines[f"T30, s{side}"][-1] == "-"

    row = json.loads(run(*PAIR, "--json")[1])["reverberation"][-1]
    assert list(row) == ["band_hz", "edt", "t20", "t30", "c50"]
    assert row["band_hz"] == pytest.approx(4000, rel=0.01)
    assert np.ravel(row["t20"]) == pytest.approx([1] * references, abs=0.05)
    assert row["t30"] == (None if references == 1 else [None, None])


def test_the_gate_takes_a_reflection_out_of_the_frd_file(run, ending_with):
    ending_with(0.5 * np.eye(1, 999, 100)[0] + 0.4 * np.eye(1, 999, 100 + RATE // 100)[0])
    assert run(*PAIR, "--gate", "5", "--frd", "a.frd", "-q") == (0, "", "")
    assert "* Gate: 5 ms, so the curve means nothing under 200 Hz" in Path("a.frd").read_text()
    np.testing.assert_allclose(np.loadtxt("a.frd", comments="*")[:, 1], -6.02, atol=0.01)
    assert "--gate changes only --frd and --plot" in run(*PAIR, "--gate", "5")[2]
    code, _, err = run(*PAIR, "--gate", "0", "--frd", "b.frd")
    assert (code, "gate must be" in err, Path("b.frd").exists()) == (2, True, False)


def test_after_one_sweep_the_summary_says_that_it_assumes_one_clock(run):
    scene = take(sound("sweep", 2))
    soundfile.write("x.wav", scene.reference, scene.rate, "FLOAT")
    soundfile.write("d.wav", scene.observed, scene.rate, "FLOAT")
    out = run("process", "x.wav", "d.wav", "--taps", "auto")[1]
    assert re.search(r"Drift +unknown, so phase and timing assume one clock", out)


def test_the_verdict_survives_an_output_that_is_only_ascii():
    script = """
from bcsm_rt import Metrics
from bcsm_rt.cli.summary import Summary
from tests.measurements import measured, room
sys.stdout.reconfigure(encoding="ascii")
Summary(Metrics(*[0] * 9), measured(room()), 1, "auto", 1).show(False)
"""
    assert run_python("-c", "import sys" + script)[1].startswith("Good to +/-0.3 dB")


@pytest.mark.parametrize(("flags", "expected"), [([], 0), (["--strict"], 1)])
def test_a_finding_is_told_everywhere_and_fails_only_a_strict_run(
    run, ending_with, flags, expected
):
    ending_with(room(), CLIPPED)
    code, out, err = run(*PAIR, *flags, "--json", "-q", "--frd", "a.frd")
    assert (code, err) == (expected, f"Warning (clipped): {CLIPPED.message}\n")
    wanted = {
        "findings": ["clipped"],
        "valid_band_hz": [45, 7100],
        "drift_ppm": 12.5,
        "estimated_nmsd_db": -30,
    }
    assert wanted.items() <= json.loads(out).items()
    assert CLIPPED.message in Path("a.frd").read_text()


def test_strict_says_when_it_could_not_judge(run):
    assert "--strict had nothing to check" in run(*PAIR, "--strict")[2]


def test_calibration_changes_the_frd_file_and_no_audio(run):
    Path("mic.txt").write_text("10 -3\n10000 6\n")
    flags = ["--ir", "plain.npy", "-o", "plain.wav", "--frd", "plain.frd"]
    assert run(*PAIR, *flags)[0] == 0
    flags = [flag.replace("plain", "mic") for flag in flags]
    assert run(*PAIR, *flags, "--calibration", "mic.txt", "--smoothing", 48)[::2] == (0, "")
    assert np.array_equal(np.load("plain.npy"), np.load("mic.npy"))
    assert np.array_equal(soundfile.read("plain.wav")[0], soundfile.read("mic.wav")[0])
    for name, microphone_db in (("plain", lambda _: 0), ("mic", lambda hz: 3 * np.log10(hz) - 6)):
        hz, gain_db, phase_deg = np.loadtxt(f"{name}.frd", comments="*")[5:-1].T
        true = freqz(PATH, worN=hz, fs=RATE)[1] * np.exp(2j * np.pi * hz / RATE)
        assert gain_db == pytest.approx(20 * np.log10(abs(true)) - microphone_db(hz), abs=0.05)
        assert phase_deg == pytest.approx(np.angle(true, deg=True), abs=0.5)


@pytest.mark.parametrize("lag", [700, -700])
def test_a_trimmed_response_starts_2_ms_ahead_of_its_onset(run, tmp_path, lag):
    save_pair(tmp_path, lag=lag)
    flags = ["--taps", 128, "--delay", lag - 100, "--ir", "ir.npy", "--trim-ir"]
    code, _, err = run(*PAIR, *flags)
    assert (code, "starts at lag" in err) == (0, False)
    assert np.load("ir.npy")[32:40] == pytest.approx(PATH, abs=0.02)


def test_two_paths_fill_two_channels_and_two_frd_files(run, ending_with):
    ending_with(np.array([[1.0, 0], [0, 0.1]]), delay=5)
    save("reference.wav", noise(RATE, channels=2))
    code, _, err = run(*PAIR, "--ir", "ir.wav", "--frd", "a.frd", "--smoothing", 3)
    assert (code, err) == (0, "Warning: a.frd holds the left path, and a-right.frd the right one\n")
    assert soundfile.read("ir.wav")[0].argmax(axis=0).tolist() == [5, 6]
    for name, gain_db in (("a.frd", 0), ("a-right.frd", -20)):
        assert set(np.loadtxt(name, comments="*")[:, 1]) == {gain_db}
    assert "left path only" in run(*PAIR, "--frd", os.devnull)[2]


@pytest.mark.parametrize(
    ("flags", "expected", "cause"),
    [
        ("--frd a.frd --smoothing 0.33", 2, "--smoothing must be N for 1/N octave"),
        ("--frd a.frd --calibration absent.txt", 1, "cannot read absent.txt"),
        ("--frd a.frd --calibration observed.wav", 1, "observed.wav is not a calibration file"),
        ("--frd mic.txt --calibration mic.txt", 2, "mic.txt is an input"),
        ("--frd a.txt --ir a-right.txt", 2, "a-right.txt is in use"),
        ("--frd a.wav", 2, "end its name in .frd or .txt"),
        ("--trim-ir", 2, "--trim-ir has nothing to trim"),
        ("--taps many", 2, "neither 'auto' nor a whole number"),
    ],
)
def test_bad_requests_get_one_line_and_write_nothing(run, flags, expected, cause):
    Path("mic.txt").write_text("10 0\n1000 0\n")
    before = set(Path().iterdir())
    code, out, err = run(*PAIR, *flags.split())
    assert (code, out, err.count("\n")) == (expected, "", 1)
    assert cause in err
    assert set(Path().iterdir()) == before


def test_a_calibration_that_would_change_nothing_gets_a_warning(run):
    Path("mic.txt").write_text("10 0\n1000 0\n")
    err = run(*PAIR, "--ir", "ir.wav", "--calibration", "mic.txt")[2]
    assert "--calibration changes only --frd and --plot" in err


@pytest.mark.parametrize(
    ("options", "state", "taps"),
    [
        ({}, None, "auto"),
        ({"algorithm": "auto"}, None, "auto"),
        ({"taps": 64}, None, 64),
        ({"algorithm": "nlms"}, None, None),
        ({"initial_weights": "w.npy"}, None, None),
        ({}, "s.npz", None),
    ],
)
def test_the_length_is_chosen_unless_something_sets_it(options, state, taps):
    assert with_default_taps(options, state).get("taps") == taps


@pytest.mark.parametrize("command", ["process", "live"])
def test_help_lists_every_flag_once_with_the_everyday_ones_first(run, command):
    out = run(command, "--help")[1]
    flags = re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", out)
    parameters = import_module(f"bcsm_rt.cli.{command}").command.params
    known = [name for each in parameters for name in each.opts if name.startswith("--")]
    assert sorted(flags) == sorted([*known, "--help"])
    assert out.index("Everyday:") < out.index("  --plot") < out.index("The filter")
    assert out.index("The filter") < out.index("  --step-size")
