"""`live --stereo`, `--play sweep` and `--window`, on a real PortAudio stream."""

import json
import re

import numpy as np
import pytest
import soundfile

from bcsm_rt.metrics import nmsd_db

from ..audio_files import noise, save, start_python
from ..jack_devices import HALL_PATHS, RATE
from ..jack_server import PATIENCE_S, running_jack
from ..views.display import press, running_display

HALL = ["live", "-d", "hall", "--observed-channel", 3, "--json"]
PLAIN = ["--algorithm", "nlms", "--step-size", 1, "--taps", 640]


@pytest.fixture(scope="module")
def jack(tmp_path_factory):
    with running_jack(tmp_path_factory.mktemp("jack"), devices=["hall"]) as server:
        yield server


@pytest.fixture(scope="module")
def display():
    with running_display() as variables:
        yield variables


def test_a_stereo_file_measures_both_paths_and_records_three_channels(jack, run, tmp_path):
    song = noise(2 * RATE, channels=2) / 4
    save(tmp_path / "song.wav", song)
    files = ["--ir", "ir.wav", "--record", "take.flac", "--frd", "a.frd"]
    done = jack.bcsm(*HALL, *PLAIN, "--stereo", "--play", "song.wav", *files, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["stalls"] == 0
    found, take = (soundfile.read(tmp_path / name)[0] for name in ("ir.wav", "take.flac"))
    round_trip = np.abs(found[:, 0]).argmax() // 256 * 256
    assert nmsd_db(found, np.pad(HALL_PATHS, [(round_trip, 0), (0, 0)])) < -40
    assert take.shape == (2 * RATE, 3)
    assert take[4000:-4000, :2] == pytest.approx(song[4000:-4000], abs=1e-6)
    assert "Channel: right" in (tmp_path / "a-right.frd").read_text()
    assert run("process", tmp_path / "take.flac", *PLAIN, "--ir", tmp_path / "again.npy")[0] == 0
    assert nmsd_db(np.load(tmp_path / "again.npy"), found) < -40


def test_stereo_refuses_a_mono_file(run, tmp_path):
    song = save(tmp_path / "song.wav", noise(100))
    code, _, err = run("live", "--stereo", "--play", song, "-r", RATE)
    assert (code, err) == (1, f"Error: stereo needs two channels, but {song} has 1\n")


def test_closing_the_window_ends_a_sweep_as_q_does(jack, display, tmp_path, monkeypatch):
    monkeypatch.setattr(jack, "environment", jack.environment | display)
    flags = [*HALL, *PLAIN, "--play", "sweep", "--window", "--record", "take.wav"]
    with jack.started("-m", "bcsm_rt", *flags, cwd=tmp_path) as program:
        assert any(line.startswith("0:01") for line in program.stderr)
        press(display, "q")
        out, err = program.communicate(timeout=PATIENCE_S)
    assert (program.returncode, "window" in err) == (0, False), err
    summary, played = json.loads(out), soundfile.read(tmp_path / "take.wav")[0][:, 0]
    assert (summary["frames"], summary["dropped_frames"]) == (len(played), 0)
    early, late = (np.count_nonzero(np.diff(half > 0)) for half in np.split(played[:RATE], 2))
    assert 0 < 1.5 * early < late < 100


def test_the_demo_runs_in_a_window_until_that_is_closed(display, monkeypatch):
    for name, value in display.items():
        monkeypatch.setenv(name, value)
    with start_python("-m", "bcsm_rt", "demo", "--window", text=True) as program:
        try:
            assert any(re.match(" +1 s", line) for line in program.stdout)
            press(display, "q")
            _, err = program.communicate(timeout=PATIENCE_S)
        finally:
            program.kill()
    assert (program.returncode, err) == (0, "")
