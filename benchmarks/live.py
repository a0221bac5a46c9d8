"""Real-time margins: the native callback beside a Python one, and an embedder's `process()`.

    python -m benchmarks.live [--seconds S] [--device NAME]

With no device it runs on a private JACK server that drops late blocks, as a sound card does.
"""

import argparse
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bcsm_rt import LiveStream, StreamProcessor
from bcsm_rt.simulate import noisy_scenario, random_path, speech_like

RATE, TAPS = 48_000, 4096
DEVICE_BLOCK, EMBEDDER_BLOCK = 128, 256
# "nlms" updates on every sample, which is the most work that the kernel can have.
ALGORITHMS = ("auto", "nlms")


@contextmanager
def gil_hog() -> Iterator[None]:
    done = threading.Event()

    def spin() -> None:
        while not done.is_set():
            sum(range(1000))

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def native_callback(device: str, algorithm: str, seconds: float) -> tuple[float, int, float]:
    """The 99th-percentile load, the xruns, and the share of the time whose audio was filtered."""
    stream = LiveStream(
        device, RATE, play="noise", blocksize=DEVICE_BLOCK, taps=TAPS, algorithm=algorithm
    )
    with stream, gil_hog():
        began = time.monotonic()
        for block in stream:
            frames, elapsed = block.start + len(block.observed), time.monotonic() - began
            if elapsed >= seconds:
                break
        status = stream.status
    return status.callback_load, status.xruns, frames / RATE / elapsed


def python_callback(device: str, algorithm: str, seconds: float) -> tuple[float, int, float]:
    """The same figures. The load leaves out the wait for the GIL before the callback begins."""
    import sounddevice

    processor = StreamProcessor(TAPS, RATE, algorithm=algorithm, reference_noise_var=0)
    noise = 0.05 * np.random.default_rng(0).standard_normal((4096, DEVICE_BLOCK, 1), np.float32)
    times, xruns = [], 0

    def callback(microphone, loudspeaker, frames, _, status) -> None:
        nonlocal xruns
        began = time.perf_counter()
        loudspeaker[:] = noise[len(times) % len(noise)]
        processor.process(loudspeaker, microphone)
        xruns += bool(status)
        times.append(time.perf_counter() - began)

    stream = sounddevice.Stream(RATE, DEVICE_BLOCK, device, channels=1, callback=callback)
    with stream, gil_hog():
        began = time.monotonic()
        time.sleep(seconds)
        frames, elapsed = len(times) * DEVICE_BLOCK, time.monotonic() - began
    return np.quantile(times, 0.99) * RATE / DEVICE_BLOCK, xruns, frames / RATE / elapsed


def embedder_loads(algorithm: str, seconds: float) -> np.ndarray:
    """Each `process()` call as a share of its period, on speech with a delay to be found."""
    rng = np.random.default_rng(0)
    path = np.pad(random_path(TAPS // 2, rng), (RATE // 20, 0))
    frames = round(seconds * RATE / EMBEDDER_BLOCK) * EMBEDDER_BLOCK
    scenario = noisy_scenario(speech_like(frames, rng, RATE), path, rng, reference_snr_db=20)
    blocks = np.float32([scenario.reference, scenario.observed]).reshape(2, -1, EMBEDDER_BLOCK)
    processor = StreamProcessor(TAPS, RATE, algorithm=algorithm)
    times = []
    for reference, observed in zip(*blocks, strict=True):
        began = time.perf_counter()
        processor.process(reference, observed)
        times.append(time.perf_counter() - began)
    return np.array(times) * RATE / EMBEDDER_BLOCK


def print_callbacks(device: str, seconds: float) -> None:
    print(f"{RATE:,} Hz, {TAPS:,} taps, {DEVICE_BLOCK}-frame blocks, beside a GIL-hogging thread\n")
    print("| Callback | Algorithm | 99th percentile, of the period | Xruns | Audio filtered |")
    print("|---|---|--:|--:|--:|")
    for name, measure in (("native", native_callback), ("Python", python_callback)):
        for algorithm in ALGORITHMS:
            load, xruns, share = measure(device, algorithm, seconds)
            print(f"| {name} | {algorithm} | {load:.1%} | {xruns:,} | {min(share, 1):.0%} |")


def print_embedder(seconds: float) -> None:
    print(f"\n`process()` on {EMBEDDER_BLOCK}-frame blocks, supervisor included, of the period\n")
    print("| Algorithm | Median | 99th percentile | 99.9th percentile | Worst |")
    print("|---|--:|--:|--:|--:|")
    for algorithm in ALGORITHMS:
        loads = np.quantile(embedder_loads(algorithm, seconds), [0.5, 0.99, 0.999, 1])
        print(f"| {algorithm} | {' | '.join(f'{load:.1%}' for load in loads)} |")


def print_callbacks_on_jack(seconds: float) -> None:
    """PortAudio reads the server's name when it starts, so this takes a process of its own."""
    from tests.jack_server import running_jack

    code = f"from benchmarks.live import print_callbacks; print_callbacks('room', {seconds})"
    with (
        tempfile.TemporaryDirectory() as folder,
        running_jack(Path(folder), RATE, DEVICE_BLOCK, waits=False, devices=["room"]) as server,
        server.started("-c", code, cwd=Path(__file__).parents[1], stdout=None) as child,
    ):
        errors = child.communicate()[1]
        if child.returncode:
            sys.exit(errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=10, help="of each run on the device")
    parser.add_argument("--device", help="a real one, which will play noise")
    arguments = parser.parse_args()
    if arguments.device is None:
        print_callbacks_on_jack(arguments.seconds)
    else:
        print_callbacks(arguments.device, arguments.seconds)
    print_embedder(6 * arguments.seconds)


if __name__ == "__main__":
    main()
