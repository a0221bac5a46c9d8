"""`live`, `devices` and `demo --mic`, on real PortAudio streams."""

import csv
import json
import re
import signal
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bcsm_rt import StreamProcessor, process_files
from bcsm_rt.metrics import nmsd_db

from ..jack_devices import RATE, ROOM_PATH
from ..jack_server import PAIR_PATH, PATIENCE_S, running_jack
from ..terminal import on_terminal

NOISE_IN_ROOM = ("live", "-d", "room", "--play", "noise", "--taps", 256)


@pytest.fixture(scope="module")
def jack(tmp_path_factory):
    with running_jack(tmp_path_factory.mktemp("jack")) as server:
        yield server


def summary(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def room_nmsd_db(file):
    """Of a response from lag 0, at whatever round trip the server gave."""
    response = soundfile.read(file)[0]
    round_trip = int(np.correlate(response, ROOM_PATH, "valid").argmax())
    return nmsd_db(response, np.pad(ROOM_PATH, (round_trip, 0)))


@contextmanager
def measuring(server, folder):
    """A run with no end, once it is two seconds in."""
    files = ("-o", "e.wav", "--record", "both.wav", "--ir", "ir.wav", "--log", "m.csv", "--json")
    with server.started("-m", "bcsm_rt", *NOISE_IN_ROOM, *files, cwd=folder) as program:
        assert any(line.startswith("0:02") for line in program.stderr)
        yield program


def assert_all_was_kept(folder, frames):
    assert {path.name for path in folder.iterdir()} == {"e.wav", "both.wav", "ir.wav", "m.csv"}
    assert frames >= 2 * RATE
    assert len(soundfile.read(folder / "e.wav")[0]) == frames
    assert soundfile.read(folder / "both.wav")[0].shape == (frames, 2)
    last_row = (folder / "m.csv").read_text().splitlines()[-1]
    assert float(last_row.split(",")[0]) == frames / RATE
    assert room_nmsd_db(folder / "ir.wav") < -20


def test_playing_noise_finds_the_round_trip_and_the_room(jack, tmp_path):
    files = ("--ir", "ir.wav", "--log", "m.csv", "--plot", "r.png", "--save-state", "s.npz")
    done = jack.bcsm(*NOISE_IN_ROOM, "--duration", 5, *files, "--json", cwd=tmp_path)
    result = summary(done)
    assert room_nmsd_db(tmp_path / "ir.wav") < -40
    assert (result["frames"], result["samplerate"], result["nmsd_db"]) == (5 * RATE, RATE, None)
    assert result["dropped_frames"] == 0
    assert "Warning" not in done.stderr
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((tmp_path / "m.csv").read_text().splitlines()))
    assert len(rows) == 50
    assert float(rows[-5]["attenuation_db"]) > 30
    assert StreamProcessor.load(tmp_path / "s.npz").delay == result["delay"] > 0

    again = ("--load-state", "s.npz", "-o", "e.wav", "--duration", 0.5, "--json")
    assert summary(jack.bcsm(*NOISE_IN_ROOM, *again, cwd=tmp_path))["frames"] == 5.5 * RATE
    assert soundfile.info(tmp_path / "e.wav").frames == RATE / 2


@pytest.mark.parametrize("blocksize", [0, 37, 1500])
def test_a_recording_processed_later_gives_the_same_residual(jack, tmp_path, blocksize):
    flags = ("--algorithm", "nlms", "--taps", 64, "-b", blocksize, "--duration", 0.7, "-q")
    done = jack.bcsm("live", "-d", "pair", *flags, "--record", "x.wav", "-o", "e.wav", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    process_files(tmp_path / "x.wav", residual=tmp_path / "later.wav", algorithm="nlms", taps=64)
    live, later = (soundfile.read(tmp_path / name)[0] for name in ("e.wav", "later.wav"))
    assert len(live) == 0.7 * RATE
    assert np.array_equal(live, later)


def test_two_inputs_find_the_path_and_play_nothing(jack, tmp_path):
    np.savetxt(tmp_path / "truth.txt", PAIR_PATH)
    before = len(jack.heard())
    flags = ("--reference-channel", 1, "--observed-channel", 2, "--truth", "truth.txt", "--json")
    done = jack.bcsm("live", "-d", "pair", "--taps", 64, "--duration", 4, *flags, cwd=tmp_path)
    result = summary(done)
    assert result["nmsd_db"] < -6
    assert result["attenuation_db"] > 6
    assert re.search(r"0:03  NMSD", done.stderr)
    assert not jack.heard()[before:].any()


def test_the_monitor_plays_the_residual(jack, tmp_path):
    before = len(jack.heard())
    flags = ("--monitor", "--taps", 64, "--duration", 1, "-o", "e.wav", "--json")
    summary(jack.bcsm("live", "-d", "pair", *flags, cwd=tmp_path))
    between_fades = soundfile.read(tmp_path / "e.wav", dtype="float32")[0][RATE // 4 : -RATE // 4]
    assert between_fades.any()
    assert between_fades.tobytes() in jack.heard()[before:].tobytes()


def test_a_loud_file_is_played_once_at_a_safe_level_between_fades(jack, tmp_path):
    tone = np.sin(2 * np.pi * 440 * np.arange(44_100) / 44_100)
    soundfile.write(tmp_path / "loud.flac", 0.99 * np.column_stack([tone, tone]), 44_100)
    before = len(jack.heard())
    flags = ("--input-device", "pair", "--output-device", "pair", "--play", "loud.flac", "--json")
    assert summary(jack.bcsm("live", *flags, cwd=tmp_path))["frames"] == RATE

    heard = np.trim_zeros(jack.heard()[before:])
    assert len(heard) == pytest.approx(RATE, abs=5)
    assert heard[RATE // 4 : -RATE // 4].std() == pytest.approx(0.1, rel=0.02)
    assert np.abs([heard[:100], heard[-100:]]).max() < 0.003
    assert np.abs(np.fft.rfft(heard, RATE)).argmax() == 440


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_all_that_was_captured(jack, tmp_path, number):
    with measuring(jack, tmp_path) as program:
        program.send_signal(number)
        out, err = program.communicate(timeout=PATIENCE_S)
    assert program.returncode == 130
    assert "Traceback" not in err
    assert_all_was_kept(tmp_path, json.loads(out)["frames"])
    assert np.abs(soundfile.read(tmp_path / "both.wav")[0][-20:, 0]).max() < 1e-3  # faded out


def test_a_run_whose_terminal_goes_away_keeps_all_that_was_captured(jack, tmp_path):
    with measuring(jack, tmp_path) as program:
        program.stderr.close()
        assert program.wait(timeout=PATIENCE_S) != 0
        assert_all_was_kept(tmp_path, json.load(program.stdout)["frames"])


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_a_server_that_dies_or_hangs_ends_the_run_and_nothing_is_lost(tmp_path_factory, fate):
    folder = tmp_path_factory.mktemp("outputs")
    with running_jack(tmp_path_factory.mktemp("jack")) as doomed:
        with measuring(doomed, folder) as program:
            doomed.daemon.send_signal(fate)
            out, err = program.communicate(timeout=PATIENCE_S)
        doomed.daemon.kill()
        doomed.daemon.wait()
    assert program.returncode == 1
    assert re.fullmatch(r"Error: 'room' stopped delivering audio after .*", err.splitlines()[-1])
    assert_all_was_kept(folder, json.loads(out)["frames"])


def test_a_silent_input_gets_one_warning_and_no_path(jack):
    done = jack.bcsm("live", "-d", "mute", "--play", "noise", "--duration", 0.5, "-q")
    assert done.returncode == 0
    warning, finding = done.stderr.splitlines()
    assert warning.startswith("Warning: the observed input is silent: ")
    assert finding.startswith("Warning (no_path): ")


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("-d studio", 1, r"there is no input device 'studio'; choose from .*\(room\).*"),
        ("-d m", 1, r"'m' matches several input devices: .*\(room\).*"),
        ("-d room", 1, r"'room' has 1 input channel, but channel 2 is needed"),
        ("-d pair -r 44100", 1, r"'pair' cannot run at 44,100 Hz; try 16,000 Hz"),
        ("-d room --play gone.wav", 1, r"cannot read gone.wav: there is no such file"),
        ("-d room --play e.wav", 2, r"e.wav is an input: .*"),
        ("-d pair --latency soon", 2, r"--latency must be \"low\", \"high\" or seconds .*"),
    ],
)
def test_a_fault_gets_one_line_and_leaves_older_files_alone(jack, tmp_path, flags, code, message):
    (tmp_path / "e.wav").write_text("older")
    done = jack.bcsm("live", *flags.split(), "-o", "e.wav", cwd=tmp_path)
    assert done.returncode == code
    assert re.fullmatch(f"Error: {message}\n", done.stderr)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("e.wav", "older")]


def test_devices_are_listed_with_their_channels_and_rate(jack):
    assert re.search(r"\d +pair +JACK.* 2 +1 +16000", jack.bcsm("devices").stdout)
    listed = summary(jack.bcsm("devices", "--json"))["devices"]
    assert {"room", "pair", "mute"} <= {device["name"] for device in listed}


def test_the_demo_takes_its_speech_from_a_microphone(jack):
    spoken = jack.bcsm("demo", "--mic", "-d", "pair", "--duration", 3)
    silent = jack.bcsm("demo", "--mic", "-d", "mute", "--duration", 1)
    ours = [float(re.findall(r"bcsm-rt NMSD +(\S+)", done.stdout)[-1]) for done in (spoken, silent)]
    assert (spoken.returncode, spoken.stderr) == (0, "")
    assert ours[0] < -1.5 < ours[1]
    assert "Warning: the microphone is silent" in silent.stderr


def test_the_dashboard_shows_the_run_and_obeys_its_keys(jack, tmp_path):
    flags = (*NOISE_IN_ROOM, "--ir", "ir.wav")
    with on_terminal(*flags, environment=jack.environment, cwd=tmp_path) as terminal:
        terminal.wait_for(r"Attenuation +\d\d+\.\d dB(?s:.*)q quit")
        for part in ("Observed", "dBFS", "Latency", "Frequency response", "Callback load", "Xruns"):
            assert part in terminal.text
        assert not re.search("(?<!Estimated )NMSD", terminal.text)  # there is no truth
        terminal.press("rf")
        terminal.wait_for(r"FROZEN(?s:.*)Attenuation +-?\d\.\d dB")
        terminal.press("q")
        assert terminal.exit_code() == 0
        assert terminal.echoes
    assert room_nmsd_db(tmp_path / "ir.wav") > -20


def test_the_server_leaves_nothing_behind(tmp_path):
    with running_jack(tmp_path) as server:
        assert server.daemon.poll() is None
    assert server.daemon.poll() is not None
    assert not list(Path("/dev/shm").glob(f"*{server.name}*"))
