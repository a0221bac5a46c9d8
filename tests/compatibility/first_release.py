"""A program for release 0.1.0 (a49c73a) that uses every public name, flag, key and exit code.

It passes on that release, and must on every later one, so never edit it to suit a change.
Run it in an empty folder, with the devices of `tests/jack_devices.py` at hand.
"""

import contextlib
import copy
import csv
import dataclasses
import io
import json
import os
import pickle
import runpy
import shlex
import signal
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import soundfile

import bcsm_rt
from bcsm_rt import (
    BcsmError,
    DeviceError,
    FileError,
    FileResult,
    LiveBlock,
    LiveStatus,
    LiveStream,
    Metrics,
    SettingError,
    StateError,
    StreamProcessor,
    process_files,
)

RATE = 16_000
PATH = np.array([0.1, 0.5, -0.3, 0.2, 0.0, -0.1, 0.05, 0.02])
REFERENCE = 0.1 * np.random.default_rng(0).standard_normal(2 * RATE)
OBSERVED = np.convolve(REFERENCE, PATH)[: len(REFERENCE)]

METRICS = [
    *("frames", "nmsd_db", "update_ratio", "attenuation_db", "reference_noise_var", "delay"),
    *("bad_samples", "recoveries", "noise_uncertain"),
]
SUMMARY = {*METRICS, "samplerate", "taps", "algorithm", "realtime_factor"}
LOG = ["time_s", "nmsd_db", "update_ratio", "attenuation_db", "reference_noise_var", "delay"]
DEVICE = {"number", "name", "host_api", "inputs", "outputs", "samplerate"}
DEVICE |= {"default_input", "default_output"}
ALGORITHMS = ["auto", "bcsm-nlms", "sm-nlms", "nlms"]
AUDIO_SUFFIXES = ["wav", "flac", "aiff", "ogg", "opus", "mp3", "rf64", "w64", "caf"]
SUBTYPES = ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"]

SETTINGS = {
    "algorithm": "bcsm-nlms",
    "step_size": 0.5,
    "error_bound": 1e-5,
    "regularization": 1e-3,
    "reference_noise_var": 0.0,
    "observed_noise_var": 1e-10,
    "forgetting": 0.98,
    "shrink_threshold": 1e-5,
    "noise_cap": False,
    "delay": 0,
    "true_response": PATH,
    "initial_weights": np.zeros(16),
    "dtype": "float64",
}
SETTING_FLAGS = (
    "--taps 16 --delay 0 --truth truth.txt --algorithm bcsm-nlms --reference-noise-var 0 "
    "--observed-noise-var 1e-10 --step-size 0.5 --error-bound 1e-5 --regularization 1e-3 "
    "--forgetting 0.98 --shrink-threshold 1e-5 --initial-weights zeros.npy --dtype float64"
)
OUTPUT_FLAGS = (
    "--estimate y.wav --ir ir.wav --log-interval 0.25 --subtype PCM_24 --save-state s.npz"
)


def command(line, code=0):
    """What `python -m bcsm_rt` prints."""
    sys.argv = ["bcsm-rt", *shlex.split(line)]
    with contextlib.redirect_stdout(io.StringIO()) as out, raising(SystemExit) as ended:
        runpy.run_module("bcsm_rt", run_name="__main__")
    assert ended[0].code == code, (line, ended)
    return out.getvalue()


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


def assert_is_the_path(response):
    assert np.abs(response[: len(PATH)] - PATH).max() < 0.01, response[: len(PATH)]


def use_the_processor():
    assert isinstance(bcsm_rt.__version__, str)
    assert StreamProcessor().taps == 6144
    processor = StreamProcessor(16, RATE, **SETTINGS)
    estimate, residual = processor.process(reference=REFERENCE, observed=OBSERVED)
    assert np.allclose(estimate + residual, OBSERVED)
    assert_is_the_path(processor.impulse_response)
    assert (processor.taps, processor.samplerate, processor.delay) == (16, RATE, 0)
    assert (processor.algorithm, processor.weights.dtype) == ("bcsm-nlms", np.float64)
    assert np.array_equal(processor.true_response, PATH)
    assert fields(Metrics)[: len(METRICS)] == METRICS
    assert Metrics(*(getattr(processor.metrics, name) for name in METRICS)).nmsd_db < -40

    processor.save(path="p.npz")
    twins = StreamProcessor.load(path="p.npz"), pickle.loads(pickle.dumps(processor))
    for twin in (*twins, copy.deepcopy(processor)):
        assert twin.metrics == processor.metrics
    processor.reset()
    assert processor.adapting
    processor.adapting = False
    processor.process(REFERENCE, OBSERVED)
    assert not processor.weights.any()

    for algorithm in ALGORITHMS:
        processor = StreamProcessor(taps=64, samplerate=RATE, algorithm=algorithm, delay="auto")
        assert processor.process(REFERENCE, OBSERVED)[1].dtype == np.float32
        assert processor.impulse_response.shape == processor.weights.shape == (64,)
        assert processor.metrics.nmsd_db is None


def use_the_errors():
    assert all(issubclass(kind, BcsmError) for kind in (SettingError, FileError, DeviceError))
    assert issubclass(SettingError, ValueError)
    assert issubclass(StateError, FileError)
    with raising(SettingError):
        StreamProcessor(taps=0)
    with raising(FileError) as caught:
        process_files("missing.wav")
    assert "missing.wav" in str(pickle.loads(pickle.dumps(caught[0])))
    with raising(StateError):
        StreamProcessor.load("truth.txt")
    with raising(DeviceError):
        LiveStream("no such device")


def use_the_files():
    result = process_files(
        reference="both.wav",
        observed="both.wav",
        reference_channel=1,
        observed_channel=2,
        residual="e.wav",
        estimate="y.wav",
        ir="ir.npy",
        plot="r.svg",
        log="m.jsonl",
        log_interval=0.5,
        subtype="PCM_16",
        save_state="f.npz",
        progress=False,
        taps=16,
        **SETTINGS,
    )
    names = ["metrics", "impulse_response", "samplerate", "taps", "algorithm", "realtime_factor"]
    result = FileResult(*(getattr(result, name) for name in names), result.warnings)
    assert_is_the_path(pickle.loads(pickle.dumps(result)).impulse_response)
    assert_is_the_path(np.load("ir.npy"))
    assert (result.samplerate, result.taps, result.warnings) == (RATE, 16, ())
    rows = [json.loads(line) for line in Path("m.jsonl").read_text().splitlines()]
    assert [list(row)[: len(LOG)] for row in rows] == [LOG] * 4
    assert process_files("both.wav", load_state="f.npz").metrics.frames == 4 * RATE
    assert process_files("x.wav", "d.wav").impulse_response.shape == (2048,)


def use_the_formats():
    quick = {"algorithm": "nlms", "taps": 16}
    for suffix in AUDIO_SUFFIXES:
        process_files("short.wav", estimate=f"kind.{suffix}", **quick)
        estimate, rate = soundfile.read(f"kind.{suffix}")
        assert rate == RATE
        assert 0.5 < estimate.std() / OBSERVED.std() < 1.5, suffix
    for subtype in SUBTYPES:
        process_files("short.wav", residual="kind.wav", subtype=subtype, **quick)
        assert soundfile.info("kind.wav").subtype == subtype

    files = {"true_response": "truth.txt", "initial_weights": "zeros.npy"}
    assert process_files("short.wav", ir="ir.csv", **files, **quick).metrics.nmsd_db < -40
    assert_is_the_path(np.loadtxt("ir.csv"))
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        early = process_files("short.wav", delay=-4, ir="early.npy", **quick)
    assert_is_the_path(early.impulse_response[4:])
    assert len(early.warnings) == 1
    assert early.warnings == tuple(str(each.message) for each in raised)


def use_the_pickles():
    """The file was written by the first release."""
    result, block, status = pickle.loads(Path(__file__).with_suffix(".pickle").read_bytes())
    assert (type(result), type(block)) == (FileResult, LiveBlock)
    assert result.metrics == Metrics(RATE, None, 0.5, 30.0, 0.0, 100, 0, 0, False)
    assert_is_the_path(result.impulse_response)
    assert_is_the_path(block.reference)
    assert status == LiveStatus(1, 2, 0.1, 50.0)


def use_a_device():
    with LiveStream("room", RATE, play="noise", duration=0.3, taps=16, **SETTINGS) as stream:
        blocks = list(stream)
    assert fields(LiveBlock)[:6] == [
        "start",
        "reference",
        "observed",
        "estimate",
        "residual",
        "updates",
    ]
    assert sum(len(block.reference) for block in blocks) == stream.metrics.frames == 0.3 * RATE
    assert blocks[0].reference.ndim == 1
    for block in blocks:
        assert np.allclose(block.estimate + block.residual, block.observed, atol=1e-6)
    assert LiveBlock(7, PATH, PATH, PATH, 0 * PATH, updates=3).start == 7
    updates = sum(block.updates for block in blocks)
    assert updates == round(stream.metrics.update_ratio * stream.metrics.frames)
    assert fields(LiveStatus)[:4] == ["xruns", "dropped_frames", "callback_load", "realtime_factor"]
    assert LiveStatus(0, stream.status.dropped_frames, 0.0, 1.0).dropped_frames == 0
    assert min(stream.status.xruns, stream.status.callback_load) >= 0
    assert stream.status.realtime_factor > 0
    assert (stream.taps, stream.samplerate, stream.algorithm) == (16, RATE, "bcsm-nlms")
    assert stream.impulse_response.shape == stream.weights.shape == (16,)
    assert (stream.delay, stream.true_response.tolist()) == (0, PATH.tolist())
    stream.save(path="l.npz")

    with LiveStream(
        input_device="pair",
        output_device="pair",
        monitor=True,
        reference_channel=1,
        observed_channel=2,
        blocksize=128,
        latency="high",
        load_state="l.npz",
    ) as stream:
        assert next(iter(stream)).start >= 0.3 * RATE
        stream.adapting = False
        stream.reset()
        assert stream.adapting
        stream.stop()
    assert LiveStream(device="room", play=REFERENCE).taps == 2048
    assert LiveStream("pair", samplerate=RATE, latency=0.05).samplerate == RATE


def use_the_commands():
    assert command("--version").startswith("bcsm-rt ")
    assert "process" in command("-h")
    assert "--taps" in command("live --help")
    assert "NLMS" in command("demo --duration 0.05")
    assert "NMSD" in command("demo --mic -d pair --device pair --duration 0.05")
    assert "SM-NLMS" in command("paper --trials 1 --speech x.wav --plot paper.svg")
    assert "room" in command("devices")
    devices = json.loads(command("devices --json"))["devices"]
    assert all(set(each) >= DEVICE for each in devices)
    pair = next(each["number"] for each in devices if each["name"] == "pair")
    command("process missing.wav", code=1)
    command("process both.wav --taps 0", code=2)

    summary = json.loads(
        command(
            "process both.wav both.wav --reference-channel 1 --observed-channel 2 -o e.wav --json "
            f"--plot r.png --log m.csv --no-noise-cap {OUTPUT_FLAGS} {SETTING_FLAGS}"
        )
    )
    assert set(summary) >= SUMMARY
    assert summary["nmsd_db"] < -40
    header, *rows = csv.reader(Path("m.csv").read_text().splitlines())
    assert (header[: len(LOG)], len(rows)) == (LOG, 8)
    assert command("process both.wav --load-state s.npz --residual e.wav -q --quiet") == ""
    for algorithm in ALGORITHMS:
        line = f"process short.wav --algorithm {algorithm} --taps 16 --dtype float32 --noise-cap"
        assert json.loads(command(f"{line} --json"))["algorithm"] == algorithm
    assert "Attenuation" in command(
        "process x.wav d.wav --delay auto --ir ir.txt --save-state a.npz"
    )
    assert_is_the_path(np.loadtxt("ir.txt"))
    assert (
        json.loads(command("process x.wav d.wav --load-state a.npz --json"))["frames"] == 4 * RATE
    )

    summary = json.loads(
        command(
            "live -d room --play x.wav --duration 0.3 -r 16000 -b 128 --latency high -o e.wav "
            "--json --record take.wav --plot r.pdf --log m.csv --noise-cap "
            f"{OUTPUT_FLAGS} {SETTING_FLAGS}"
        )
    )
    assert {*SUMMARY, "xruns", "dropped_frames"} <= set(summary)
    assert soundfile.read("take.wav")[0].shape == (0.3 * RATE, 2)
    assert Path("r.pdf").read_bytes().startswith(b"%PDF")
    command(
        f"live --input-device {pair} --output-device pair --monitor --reference-channel 1 "
        "--observed-channel 2 --samplerate 16000 --blocksize 0 --load-state s.npz "
        "--residual e.wav --duration 0.1 --latency low --quiet"
    )
    assert soundfile.info("e.wav").frames == 0.1 * RATE


def use_the_signals():
    def send_once_running(number, log):
        while not (log.exists() and log.stat().st_size):
            time.sleep(0.005)
        signal.raise_signal(number)

    for number, wiring in [
        (signal.SIGINT, "--device room --play noise"),
        (signal.SIGTERM, "--device pair --latency 0.05"),
        (signal.SIGHUP, "--device pair --no-noise-cap"),
    ]:
        log = Path(f"{number.name}.jsonl")
        threading.Thread(target=send_once_running, args=[number, log], daemon=True).start()
        command(f"live {wiring} --duration 30 --log {log} --log-interval 0.01 -q", code=130)


def use_a_pipe():
    def run(line, **given):
        words = [sys.executable, "-m", "bcsm_rt", *line.split()]
        return subprocess.run(words, stdout=subprocess.PIPE, check=True, **given).stdout

    out = run("process - --algorithm nlms --taps 16 --json", input=Path("short.wav").read_bytes())
    assert json.loads(out)["frames"] == RATE / 4
    assert b"portable" in run("--version", env=os.environ | {"BCSM_RT_ISA": "portable"})


if __name__ == "__main__":
    soundfile.write("x.wav", REFERENCE, RATE, "FLOAT")
    soundfile.write("d.wav", OBSERVED, RATE, "FLOAT")
    soundfile.write("both.wav", np.column_stack([REFERENCE, OBSERVED]), RATE, "FLOAT")
    soundfile.write("short.wav", np.column_stack([REFERENCE, OBSERVED])[: RATE // 4], RATE, "FLOAT")
    np.savetxt("truth.txt", PATH)
    np.save("zeros.npy", np.zeros(16))
    use_the_processor()
    use_the_errors()
    use_the_files()
    use_the_formats()
    use_the_pickles()
    use_a_device()
    use_the_commands()
    use_the_signals()
    use_a_pipe()
    print("all of it ran, on", Path(bcsm_rt.__file__).parent)
