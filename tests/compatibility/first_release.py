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
import pickle
import runpy
import shlex
import signal
import sys
import threading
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

    processor.save("p.npz")
    twins = StreamProcessor.load("p.npz"), pickle.loads(pickle.dumps(processor))
    for twin in (*twins, copy.deepcopy(processor)):
        assert twin.metrics == processor.metrics
    processor.reset()
    processor.adapting = False
    processor.process(REFERENCE, OBSERVED)
    assert not processor.weights.any()

    for algorithm in ("auto", "bcsm-nlms", "sm-nlms", "nlms"):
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
    with raising(FileError):
        process_files("missing.wav")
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
    assert fields(LiveStatus)[:4] == ["xruns", "dropped_frames", "callback_load", "realtime_factor"]
    assert LiveStatus(0, stream.status.dropped_frames, 0.0, 1.0).dropped_frames == 0
    assert (stream.taps, stream.samplerate, stream.algorithm) == (16, RATE, "bcsm-nlms")
    assert stream.impulse_response.shape == stream.weights.shape == (16,)
    assert (stream.delay, stream.true_response.tolist()) == (0, PATH.tolist())
    stream.save("l.npz")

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


def use_the_commands():
    assert command("--version").startswith("bcsm-rt ")
    assert "process" in command("-h")
    assert "--taps" in command("live --help")
    assert "NLMS" in command("demo --duration 0.2")
    command("demo --mic -d room --device room --duration 0.2")
    assert "SM-NLMS" in command("paper --trials 1 --speech x.wav --plot paper.svg")
    assert "room" in command("devices")
    assert all(set(each) >= DEVICE for each in json.loads(command("devices --json"))["devices"])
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
            "--json --record take.wav --plot r.png --log m.csv --noise-cap "
            f"{OUTPUT_FLAGS} {SETTING_FLAGS}"
        )
    )
    assert {*SUMMARY, "xruns", "dropped_frames"} <= set(summary)
    assert soundfile.read("take.wav")[0].shape == (0.3 * RATE, 2)
    command(
        "live --input-device pair --output-device pair --monitor --reference-channel 1 "
        "--observed-channel 2 --samplerate 16000 --blocksize 0 --load-state s.npz "
        "--residual e.wav --duration 0.2 --quiet"
    )
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    command("live --device room --play noise --duration 30 -q", code=130)


if __name__ == "__main__":
    soundfile.write("x.wav", REFERENCE, RATE, "FLOAT")
    soundfile.write("d.wav", OBSERVED, RATE, "FLOAT")
    soundfile.write("both.wav", np.column_stack([REFERENCE, OBSERVED]), RATE, "FLOAT")
    np.savetxt("truth.txt", PATH)
    np.save("zeros.npy", np.zeros(16))
    use_the_processor()
    use_the_errors()
    use_the_files()
    use_a_device()
    use_the_commands()
    print("all of it ran, on", Path(bcsm_rt.__file__).parent)
