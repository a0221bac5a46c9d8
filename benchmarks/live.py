"""Real-time margins: the native callback beside a Python one, and an embedder's `process()`.

    python -m benchmarks.live [--only callback|embedder] [--seconds S] [--device NAME]

With no device it runs on a private JACK server that drops late blocks, as a sound card does.
"""

import argparse
import json
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bcsm_rt import LiveStream, StreamProcessor

from .speed.contenders import RATE, blocks_of, music_in_room
from .tables import Targets, table

DEVICE_BLOCK, EMBEDDER_BLOCK = 128, 256
# "nlms" updates on every sample, which is the most work that the kernel can have.
CALLBACKS = (
    ("native", "auto", 96_000),
    ("native", "auto", 4096),
    ("native", "nlms", 4096),
    ("Python", "auto", 4096),
    ("Python", "nlms", 4096),
)
EMBEDDERS = (("auto", 48_000), ("auto", 4096), ("nlms", 4096))
Figures = tuple[float, int, int, float]
"""The 99th-percentile load, xruns, stalls, and the share of the time whose audio was filtered."""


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


def native_callback(device: str, algorithm: str, taps: int, seconds: float) -> Figures:
    stream = LiveStream(
        device, RATE, play="noise", blocksize=DEVICE_BLOCK, taps=taps, algorithm=algorithm
    )
    with stream, gil_hog():
        began = time.monotonic()
        for block in stream:
            frames, elapsed = block.start + len(block.observed), time.monotonic() - began
            if elapsed >= seconds:
                break
        status = stream.status
    return status.callback_load, status.xruns, status.stalls, frames / RATE / elapsed


def python_callback(device: str, algorithm: str, taps: int, seconds: float) -> Figures:
    """The load leaves out the wait for the GIL before the callback begins."""
    import sounddevice

    processor = StreamProcessor(taps, RATE, algorithm=algorithm, reference_noise_var=0)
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
    return np.quantile(times, 0.99) * RATE / DEVICE_BLOCK, xruns, 0, frames / RATE / elapsed


def callback_figures(device: str, seconds: float) -> list[Figures]:
    measures = {"native": native_callback, "Python": python_callback}
    return [measures[kind](device, algorithm, taps, seconds) for kind, algorithm, taps in CALLBACKS]


def callback_figures_on_jack(seconds: float) -> list[Figures]:
    """PortAudio reads the server's name when it starts, so this takes a process of its own."""
    from tests.jack_server import running_jack

    code = (
        "import json; from benchmarks.live import callback_figures; "
        f"print(json.dumps(callback_figures('room', {seconds})))"
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        running_jack(Path(folder), RATE, DEVICE_BLOCK, waits=False, devices=["room"]) as server,
        server.started("-c", code, cwd=Path(__file__).parents[1]) as child,
    ):
        figures, errors = child.communicate()
        if child.returncode:
            sys.exit(errors)
    return json.loads(figures)


def callback(targets: Targets, device: str | None, seconds: float) -> None:
    if device is None and not shutil.which("jackd"):
        targets.unmeasured("The callback's load", "needs jackd or --device")
        return
    figures = callback_figures(device, seconds) if device else callback_figures_on_jack(seconds)
    rows = []
    for (kind, algorithm, taps), (load, *counts, share) in zip(CALLBACKS, figures, strict=True):
        rows.append((kind, algorithm, f"{taps:,}", f"{load:.1%}", *counts, f"{min(share, 1):.0%}"))
        if kind == "native":
            name = f"Callback's 99th percentile, {taps:,} taps: {algorithm}"
            targets.at_most(name, 100 * load, 10, "%")
    table(
        f"{DEVICE_BLOCK}-frame callbacks at {RATE:,} Hz, beside a thread that hogs the GIL",
        ("Callback", "Algorithm", "Taps", "99th percentile", "Xruns", "Stalls", "Audio filtered"),
        rows,
    )


def embedder_loads(algorithm: str, taps: int, seconds: float) -> np.ndarray:
    """Each `process()` call as a share of its period, on music with a delay to be found."""
    scene = music_in_room(taps, seconds=seconds, offset_seconds=0.05, reference_snr_db=20)
    processor, times = StreamProcessor(taps, RATE, algorithm=algorithm), []
    for reference, observed in blocks_of(scene, EMBEDDER_BLOCK):
        began = time.perf_counter()
        processor.process(reference, observed)
        times.append(time.perf_counter() - began)
    return np.array(times) * RATE / EMBEDDER_BLOCK


def embedder(targets: Targets, seconds: float) -> None:
    rows = []
    for algorithm, taps in EMBEDDERS:
        loads = np.quantile(embedder_loads(algorithm, taps, seconds), [0.5, 0.99, 0.999, 1])
        rows.append((algorithm, f"{taps:,}", *(f"{load:.1%}" for load in loads)))
        name = f"99.9th percentile of process(), {taps:,} taps: {algorithm}"
        targets.at_most(name, 100 * loads[2], 50, "%")
    table(
        f"`process()` on {EMBEDDER_BLOCK}-frame blocks, supervisor included, of the period",
        ("Algorithm", "Taps", "Median", "99th percentile", "99.9th percentile", "Worst"),
        rows,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["callback", "embedder"])
    parser.add_argument("--seconds", type=float, default=10, help="of each run on the device")
    parser.add_argument("--device", help="a real one, which will play noise")
    arguments, targets = parser.parse_args(), Targets()
    if arguments.only != "embedder":
        callback(targets, arguments.device, arguments.seconds)
    if arguments.only != "callback":
        embedder(targets, 6 * arguments.seconds)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
