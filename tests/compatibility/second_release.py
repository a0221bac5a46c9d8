"""A program for the second release (aef4306) that uses all that it added to the first.

It passes on that release, and must on every later one, so never edit it to suit a change.
Run it in an empty folder, with the devices of `tests/jack_devices.py` at hand. It shares no code
with `first_release.py`, so that each can be run alone on its own release.
"""

import contextlib
import csv
import dataclasses
import io
import json
import os
import pickle
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile
import soxr

import bcsm_rt
from bcsm_rt import (
    FileResult,
    Finding,
    LiveStatus,
    LiveStream,
    Measurement,
    Metrics,
    SettingError,
    StreamProcessor,
    measure,
    process_files,
)
from bcsm_rt.cli import main  # what the `bcsm-rt` command calls

RATE = 4000
LAG = 100
PATH = np.array([0.1, 0.5, -0.3, 0.2, 0.0, -0.1, 0.05, 0.02])
PEAK = LAG + 1
RANDOM = np.random.default_rng(0)

MEASUREMENT = [
    *("impulse_response", "delay", "samplerate", "drift_ppm", "estimated_nmsd_db"),
    *("valid_band_hz", "band_hz", "band_error_db", "findings"),
]
LOG = [
    *("time_s", "nmsd_db", "update_ratio", "attenuation_db", "reference_noise_var", "delay"),
    *("drift_ppm", "estimated_nmsd_db"),
]
MICROPHONE_DB = 6.0


def noise(seconds):
    return 0.1 * RANDOM.standard_normal(seconds * RATE)


def heard(played, path=PATH):
    """What a microphone picks up, LAG samples later and with a little noise of its own."""
    echo = np.convolve(played, np.pad(path, (LAG, 0)))[: len(played)]
    return echo + 1e-3 * RANDOM.standard_normal(len(played))


LEFT, RIGHT = noise(4), noise(4)
STEREO = np.column_stack([LEFT, RIGHT])
OBSERVED = heard(LEFT)
OBSERVED_STEREO = OBSERVED + heard(RIGHT, PATH / 2)
CLIPPED = np.clip(10 * OBSERVED, -1, 1)
DRIFT_PPM = 200
DRIFTING = soxr.resample(OBSERVED, 1e6, 1e6 + DRIFT_PPM)


def command(line, code=0):
    """What the command prints on stdout, and on stderr."""
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        raising(SystemExit) as ended,
    ):
        main(shlex.split(line))
    assert ended[0].code == code, (line, ended, err.getvalue())
    return out.getvalue(), err.getvalue()


@contextlib.contextmanager
def raising(kind):
    caught = []
    try:
        yield caught
    except kind as error:
        caught.append(error)
    assert caught, f"no {kind.__name__}"


def fields(kind):
    return [field.name for field in dataclasses.fields(kind)]


def codes(found):
    return [finding.code for finding in found.findings]


def assert_near(actual, expected, within):
    assert np.abs(np.subtract(actual, expected)).max() < within, (actual, expected)


def assert_is_the_path(found, path=PATH, lag=LAG):
    assert_near(found.impulse_response[lag - found.delay :][: len(path)], path, 0.01)


def path_at(hz):
    """The complex gain of PATH, with the delay to its peak taken out."""
    lags = np.arange(len(PATH)) - (PEAK - LAG)
    return np.exp(-2j * np.pi * np.outer(hz, lags) / RATE) @ PATH


def assert_is_the_curve(hz, gain_db, phase_deg, offset_db=0.0):
    middle = (hz > 200) & (hz < 1500)
    expected = path_at(hz[middle])
    assert_near(gain_db[middle], 20 * np.log10(np.abs(expected)) + offset_db, 0.5)
    assert_near(phase_deg[middle], np.angle(expected, deg=True), 3)


def assert_is_smoothed(hz):
    """A smoothed curve starts at 10 Hz, and has 48 rows to the octave."""
    assert_near(hz[[0, 48]], [10, 20], 0.1)


def read_frd(name):
    return np.loadtxt(name, comments="*", encoding="ascii", unpack=True)


def use_measure():
    found = measure(reference=LEFT, observed=OBSERVED, samplerate=RATE)
    assert isinstance(found, Measurement)
    assert_is_the_path(found)
    assert (found.samplerate, found.findings) == (RATE, ())
    assert_near(found.drift_ppm, 0, 5)
    assert found.estimated_nmsd_db < -40
    low, high = found.valid_band_hz
    assert low < 100 < 1500 < high <= RATE / 2
    assert_near(found.band_hz[1:] / found.band_hz[:-1], 2 ** (1 / 3), 0.01)
    assert found.band_error_db.shape == found.band_hz.shape
    assert found.band_error_db[(found.band_hz > low) & (found.band_hz < high)].max() < -10

    assert_near(measure(LEFT, DRIFTING, RATE).drift_ppm, DRIFT_PPM, 5)
    assert_is_the_path(measure(LEFT, OBSERVED[300:], RATE, taps="auto"), lag=LAG - 300)
    both = measure(STEREO, OBSERVED_STEREO, RATE)
    assert_is_the_path(both, np.column_stack([PATH, PATH / 2]))
    assert both.band_error_db.shape == (len(both.band_hz), 2)

    pcm = (32768 * np.column_stack([OBSERVED, LEFT])).astype(np.int16)
    published = measure(
        pcm,
        pcm,
        reference_channel=2,
        observed_channel=1,
        taps=16,
        algorithm="bcsm-nlms",
        step_size=0.5,
        error_bound=1e-3,
        regularization=1e-3,
        reference_noise_var=0.0,
        observed_noise_var=1e-6,
        forgetting=0.98,
        shrink_threshold=1e-3,
        noise_cap=False,
        delay=LAG,
        true_response=np.pad(PATH, (LAG, 0)),
        initial_weights=np.zeros(16),
        dtype="float64",
        references=1,
    )
    assert_is_the_path(published)
    assert (published.samplerate, published.impulse_response.dtype) == (48_000, np.float64)
    assert published.drift_ppm is published.estimated_nmsd_db is published.valid_band_hz is None
    with raising(SettingError):
        measure(LEFT, np.zeros(RATE), RATE)
    return found


def use_a_measurement(found):
    assert fields(Measurement)[: len(MEASUREMENT)] == MEASUREMENT
    values = {name: getattr(found, name) for name in MEASUREMENT}
    by_position = Measurement(*list(values.values())[:-1])
    for twin in (by_position, Measurement(**values), pickle.loads(pickle.dumps(found))):
        assert all(np.array_equal(getattr(twin, name), values[name]) for name in MEASUREMENT)
        for array in (twin.impulse_response, twin.band_hz, twin.band_error_db):
            assert not array.flags.writeable
    assert dataclasses.replace(found, delay=7).delay == 7
    with raising(dataclasses.FrozenInstanceError):
        found.delay = 7

    hz, gain_db, phase_deg = found.frequency_response()
    assert_is_the_curve(hz, gain_db, phase_deg)
    assert np.diff(hz).max() <= 3
    curve = found.frequency_response(smoothing=12, calibration="mic.txt")
    assert_is_the_curve(curve.hz, curve.gain_db, curve.phase_deg, -MICROPHONE_DB)
    assert_is_smoothed(curve.hz)
    assert np.array_equal(found.frequency_response(12, Path("mic.txt")), curve)

    figure = found.plot(smoothing=12, calibration="mic.txt")
    drawn = [line.get_data() for axes in figure.axes for line in axes.lines]
    gain_at_500_hz = np.interp(500, curve.hz, curve.gain_db)
    assert any(abs(np.interp(500, x, y) - gain_at_500_hz) < 0.1 for x, y in drawn if len(x) > 2)


def use_the_findings():
    assert fields(Finding)[:2] == ["code", "message"]
    assert Finding("clipped", "too loud") == Finding(code="clipped", message="too loud")

    in_a_room = heard(LEFT, 0.5 * noise(1)[:600] * np.geomspace(1, 0.1, 600))
    long = noise(16)
    volume = 1.5 ** np.sin(2 * np.arange(len(long)) / RATE)
    faults = {
        "no_path": measure(LEFT, RIGHT, RATE),
        "swapped": measure(in_a_room, LEFT, RATE),
        "clipped": measure(LEFT, CLIPPED, RATE),
        "dropout": measure(LEFT, np.delete(OBSERVED, np.s_[2 * RATE : 2 * RATE + 40]), RATE),
        "gain_varies": measure(long, volume * heard(long), RATE, taps=32, reference_noise_var=0),
        "truncated": measure(LEFT, in_a_room, RATE, taps=200),
    }
    for code, found in faults.items():
        assert code in codes(found), (code, found.findings)
        for finding in found.findings:
            assert isinstance(finding, Finding)
            assert len(finding.message.splitlines()) == 1
    assert faults["no_path"].valid_band_hz is None


def use_the_processor():
    processor = StreamProcessor("auto", RATE, references=2)
    assert codes(processor.measurement) == ["no_path"]
    assert processor.metrics.drift_ppm is processor.metrics.estimated_nmsd_db is None
    estimate, residual = processor.process(STEREO, OBSERVED_STEREO)
    assert_near(estimate + residual, OBSERVED_STEREO, 1e-6)
    assert_is_the_path(processor.measurement, np.column_stack([PATH, PATH / 2]))
    assert processor.weights.shape == processor.impulse_response.shape == (processor.taps, 2)
    assert processor.metrics.estimated_nmsd_db < -20
    assert fields(Metrics)[9:11] == ["drift_ppm", "estimated_nmsd_db"]


def use_the_pickles():
    """The file holds these same objects, as the second release pickled them."""
    finding = Finding("clipped", "too loud")
    values = PATH, LAG, RATE, 2.5, -40.0, (20.0, 2000.0), [100.0, 125.0], [-30.0, -35.0], (finding,)
    metrics = Metrics(RATE, None, 0.5, 30.0, 0.0, LAG, 0, 0, False, 2.5, -40.0)
    made = FileResult(metrics, PATH, RATE, 8, "auto", 50.0, (), measurement=Measurement(*values))
    status = LiveStatus(1, 2, 0.1, 50.0, False, 3)

    loaded, loaded_status = pickle.loads(Path(__file__).with_suffix(".pickle").read_bytes())
    assert loaded_status == status
    assert (loaded.metrics.drift_ppm, loaded.metrics.estimated_nmsd_db) == (2.5, -40.0)
    for result in (made, loaded):
        assert result.metrics == metrics
        assert isinstance(result.measurement, Measurement)
        for name, value in zip(MEASUREMENT, values, strict=True):
            assert np.array_equal(getattr(result.measurement, name), value), name


def use_the_files():
    result = process_files(
        "stereo.wav",
        "stereo_heard.wav",
        taps="auto",
        references=2,
        ir="ir.npy",
        trim_ir=True,
        frd="room.frd",
        smoothing=12,
        calibration="mic.txt",
        log="m.jsonl",
        log_interval=1,
    )
    assert fields(FileResult)[7] == "measurement"
    assert_is_the_path(result.measurement, np.column_stack([PATH, PATH / 2]))
    assert_near(np.load("ir.npy")[round(0.002 * RATE) :, 0][: len(PATH)], PATH, 0.01)
    assert_is_the_curve(*read_frd("room.frd"), -MICROPHONE_DB)
    assert_is_the_curve(*read_frd("room-right.frd"), -MICROPHONE_DB - 6)
    assert_is_smoothed(read_frd("room.frd")[0])
    rows = [json.loads(line) for line in Path("m.jsonl").read_text().splitlines()]
    assert [list(row)[: len(LOG)] for row in rows] == [LOG] * 4
    assert rows[-1]["estimated_nmsd_db"] < -20


def use_the_process_command():
    out, _ = command(
        "process x.wav drifting.wav --taps auto --strict --json --ir ir.txt --trim-ir "
        "--frd room.txt --smoothing 12 --calibration mic.txt --log m.csv"
    )
    summary = json.loads(out)
    assert (summary["findings"], summary["estimated_nmsd_db"] < -30) == ([], True)
    assert_near(summary["drift_ppm"], DRIFT_PPM, 5)
    low, high = summary["valid_band_hz"]
    assert low < 100 < 1500 < high
    assert np.abs(np.loadtxt("ir.txt")).argmax() < LAG / 2
    hz, gain_db, _ = read_frd("room.txt")
    assert_is_smoothed(hz)
    expected_db = 20 * np.log10(np.abs(path_at([500]))) - MICROPHONE_DB
    assert_near(np.interp(500, hz, gain_db), expected_db, 0.5)
    rows = list(csv.DictReader(Path("m.csv").read_text().splitlines()))
    assert list(rows[-1])[: len(LOG)] == LOG
    assert_near(float(rows[-1]["drift_ppm"]), DRIFT_PPM, 20)
    assert float(rows[-1]["estimated_nmsd_db"]) < -20

    out, err = command("process x.wav clipped.wav --json")
    assert "clipped" in json.loads(out)["findings"]
    assert "Warning (clipped): " in err
    out, _ = command("process x.wav clipped.wav --strict -o kept.wav", code=1)
    assert out.startswith("In doubt")
    assert soundfile.info("kept.wav").frames == len(CLIPPED)


def use_a_pipe():
    line = f"process x.wav clipped.wav --algorithm nlms --taps 16 --delay {LAG} --json -o -"
    done = subprocess.run([sys.executable, "-m", "bcsm_rt", *line.split()], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stderr)["frames"] == len(CLIPPED)
    assert soundfile.read(io.BytesIO(done.stdout))[0].std() < CLIPPED.std() / 2


def use_a_device():
    with LiveStream("hall", play="sweep", references=2, taps="auto", duration=0.1) as stream:
        blocks = list(stream)
    assert blocks[0].reference.shape == (len(blocks[0].observed), 2)
    assert sum(np.abs(block.reference[:, 0]).sum() for block in blocks) > 0
    assert stream.measurement.impulse_response.shape == (stream.taps, 2)
    assert stream.measurement.samplerate == stream.samplerate

    assert fields(LiveStatus)[4:6] == ["xruns_known", "stalls"]
    assert stream.status.xruns_known is True
    assert 0 <= stream.status.stalls <= stream.metrics.frames
    assert LiveStatus(0, 0, 0.0, 1.0) == LiveStatus(0, 0, 0.0, 1.0, xruns_known=True, stalls=0)
    assert LiveStream("hall", play=STEREO, references=2, taps=16).weights.shape == (16, 2)


def use_the_live_command():
    # The hall's inputs 1 and 2 are what it plays, so there is no round trip to find.
    out, _ = command(
        "live -d hall --play noise --stereo --reference-channel 1 --observed-channel 3 "
        "--algorithm nlms --taps 80 --duration 0.3 --json --record take.wav --ir hall.npy "
        "--trim-ir --frd hall.frd --smoothing 12 --calibration mic.txt --log live.csv"
    )
    summary = json.loads(out)
    assert (summary["findings"], summary["stalls"]) == ([], 0)
    assert summary["drift_ppm"] is summary["estimated_nmsd_db"] is summary["valid_band_hz"] is None
    assert Path("live.csv").read_text().startswith(",".join(LOG))
    take, rate = soundfile.read("take.wav")
    response = np.load("hall.npy")
    estimate = sum(np.convolve(take[:, side], response[:, side])[: len(take)] for side in (0, 1))
    assert (take[:, 2] - estimate).std() < 0.1 * take[:, 2].std()
    for side, name in enumerate(["hall.frd", "hall-right.frd"]):
        hz, gain_db, _ = read_frd(name)
        assert_is_smoothed(hz)
        gain = np.abs(np.fft.rfft(response[:, side], rate)[100])
        assert_near(np.interp(100, hz, gain_db), 20 * np.log10(gain) - MICROPHONE_DB, 0.5)


def use_the_window():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    line = "live -d mute --play sweep --taps auto --duration 0.1 --window --strict --json"
    assert json.loads(command(line, code=1)[0])["findings"] == ["no_path"]
    for name in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"):
        os.environ.pop(name, None)
    assert "display" in command("demo --window --duration 0.1", code=1)[1]


if __name__ == "__main__":
    soundfile.write("x.wav", LEFT, RATE, "FLOAT")
    soundfile.write("drifting.wav", DRIFTING, RATE, "FLOAT")
    soundfile.write("clipped.wav", CLIPPED, RATE, "FLOAT")
    soundfile.write("stereo.wav", STEREO, RATE, "FLOAT")
    soundfile.write("stereo_heard.wav", OBSERVED_STEREO, RATE, "FLOAT")
    Path("mic.txt").write_text(f"10 {MICROPHONE_DB}\n20000 {MICROPHONE_DB}\n")
    use_a_measurement(use_measure())
    use_the_findings()
    use_the_processor()
    use_the_pickles()
    use_the_files()
    use_the_process_command()
    use_a_pipe()
    use_a_device()
    use_the_live_command()
    use_the_window()
    print("all of it ran, on", Path(bcsm_rt.__file__).parent)
