"""Real-time margins: the native callback beside a thread that hogs the GIL, and `process()`.

    python -m benchmarks.live [--only NAME] [--seconds S] [--device NAME]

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
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from bcsm_rt import LiveStream, StreamProcessor

from .speed.contenders import FIRST, RATE, blocks_of, music_in_room
from .tables import Targets, table
from .trials import down_db

BLOCK = 128
# "nlms" updates on every sample, which is the most work that the kernel can have.
CALLBACKS = (
    ("native", "auto", 96_000),
    ("native", "auto", 4096),
    ("native", "nlms", 4096),
    ("Python", "auto", 4096),
    ("Python", "nlms", 4096),
)
EMBEDDED_TAPS = (6144, 48_000)
Figures = tuple[float, int, float]
"""The 99th-percentile load, xruns, and the share of the time whose audio was filtered."""
_HOGGED_TAPS, _HOGGED_SECONDS, _JUDGED_SECONDS = 96_000, 60, 10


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
    stream = LiveStream(device, RATE, play="noise", blocksize=BLOCK, taps=taps, algorithm=algorithm)
    with stream, gil_hog():
        began = time.monotonic()
        for block in stream:
            frames, elapsed = block.start + len(block.observed), time.monotonic() - began
            if elapsed >= seconds:
                break
        status = stream.status
    return status.callback_load, status.xruns, frames / RATE / elapsed


def python_callback(device: str, algorithm: str, taps: int, seconds: float) -> Figures:
    """The load leaves out the wait for the GIL before the callback begins."""
    import sounddevice

    processor = StreamProcessor(
        taps, RATE, algorithm=algorithm, reference_noise_var=0, realtime=True
    )
    noise = 0.05 * np.random.default_rng(0).standard_normal((4096, BLOCK, 1), np.float32)
    times, xruns = [], 0

    def callback(microphone, loudspeaker, frames, _, status) -> None:
        nonlocal xruns
        began = time.perf_counter()
        loudspeaker[:] = noise[len(times) % len(noise)]
        processor.process(loudspeaker, microphone)
        xruns += bool(status)
        times.append(time.perf_counter() - began)

    stream = sounddevice.Stream(RATE, BLOCK, device, channels=1, callback=callback)
    with stream, gil_hog():
        began = time.monotonic()
        time.sleep(seconds)
        frames, elapsed = len(times) * BLOCK, time.monotonic() - began
    return np.quantile(times, 0.99) * RATE / BLOCK, xruns, frames / RATE / elapsed


def callback_figures(device: str, seconds: float) -> list[Figures]:
    measures = {"native": native_callback, "Python": python_callback}
    return [measures[kind](device, algorithm, taps, seconds) for kind, algorithm, taps in CALLBACKS]


def on_jack(call: str, room: str | None = None) -> Any:
    """What a call in this module returns, on the small room, or else on one of `jack_rooms`.

    PortAudio reads the server's name when it starts, so this takes a process of its own.
    """
    from tests.jack_server import running_jack

    from .jack_rooms import PERIOD

    code = f"import json; from benchmarks import live; print(json.dumps(live.{call}))"
    root = Path(__file__).parents[1]
    # A long room is worked out in Python, so there the server must wait for it.
    set_up = (PERIOD, True, ["mute"]) if room else (BLOCK, False, ["room"])
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        server = stack.enter_context(running_jack(Path(folder), RATE, *set_up))
        if room:
            device = stack.enter_context(
                server.started("-m", "benchmarks.jack_rooms", room, cwd=root)
            )
            device.stdout.readline()
        child = stack.enter_context(server.started("-c", code, cwd=root))
        figures, errors = child.communicate()
        if child.returncode:
            sys.exit(errors)
    return json.loads(figures)


def callback(targets: Targets, device: str | None, seconds: float) -> None:
    if device is None and not shutil.which("jackd"):
        targets.unmeasured("The callback's load", "needs jackd or --device")
        return
    figures = (
        callback_figures(device, seconds)
        if device
        else on_jack(f"callback_figures('room', {seconds})")
    )
    rows = []
    for (kind, algorithm, taps), (load, *counts, share) in zip(CALLBACKS, figures, strict=True):
        rows.append((kind, algorithm, f"{taps:,}", f"{load:.1%}", *counts, f"{min(share, 1):.0%}"))
        if kind == "native":
            name = f"Callback's 99th percentile, {taps:,} taps: {algorithm}"
            targets.at_most(name, 100 * load, 25, "%")
    table(
        f"{BLOCK}-frame callbacks at {RATE:,} Hz, beside a thread that hogs the GIL",
        ("Callback", "Algorithm", "Taps", "99th percentile", "Xruns", "Audio filtered"),
        rows,
    )


def attenuations(device: str, is_hogged: bool) -> list[float]:
    """In each stretch of a run that starts knowing nothing."""
    stream = LiveStream(device, RATE, play="noise", taps=_HOGGED_TAPS, duration=_HOGGED_SECONDS + 1)
    with gil_hog() if is_hogged else nullcontext(), stream:
        signals = np.hstack([(block.observed, block.residual) for block in stream])
    stretches = np.split(
        signals[:, : _HOGGED_SECONDS * RATE], _HOGGED_SECONDS // _JUDGED_SECONDS, 1
    )
    return [float(down_db(*stretch)) for stretch in stretches]


def residual(targets: Targets, device: str | None, _: float) -> None:
    name = f"The residual at {_HOGGED_TAPS:,} taps, louder for a hogged GIL"
    if device is None and not shutil.which("jackd"):
        targets.unmeasured(name, "needs jackd or --device")
        return
    free, hogged = (
        attenuations(device, hog) if device else on_jack(f"attenuations('near', {hog})", "near")
        for hog in (False, True)
    )
    header = "GIL", *(f"To {(number + 1) * _JUDGED_SECONDS} s" for number in range(len(free)))
    rows = [("Free", *free), ("Hogged from the start", *hogged)]
    table(f"Attenuation in dB, live at {_HOGGED_TAPS:,} taps", header, rows)
    targets.at_most(name, free[-1] - hogged[-1], 0.5, " dB")


def paced_loads(processor: StreamProcessor, blocks: list) -> np.ndarray:
    """As shares of the period: each call's own processor time, and how long it took."""
    period, times = BLOCK / RATE, np.zeros((2, len(blocks)))
    start = time.perf_counter()
    for number, block in enumerate(blocks):
        time.sleep(max(start + number * period - time.perf_counter(), 0))
        began, own = time.perf_counter(), time.thread_time()
        processor.process(*block)
        times[:, number] = time.thread_time() - own, time.perf_counter() - began
    return times / period


def embedder(targets: Targets, _: str | None, seconds: float) -> None:
    """On music, with a delay to be found and a noisy reference."""
    rows = []
    for taps in EMBEDDED_TAPS:
        scene = music_in_room(taps, seconds=3 * seconds, offset_seconds=0.05, reference_snr_db=20)
        for name, options in ("auto", {"realtime": True}), ("The bare kernel", FIRST):
            own, taken = paced_loads(
                StreamProcessor(taps, RATE, **options), blocks_of(scene, BLOCK)
            )
            loads = [*np.quantile(own, [0.5, 0.999]), *np.quantile(taken, [0.99, 0.999, 1])]
            rows.append((name, f"{taps:,}", *(f"{load:.1%}" for load in loads)))
            if name == "auto":
                own_time = f"process(), its own time at the 99.9th percentile, {taps:,} taps"
                targets.at_most(own_time, 100 * loads[1], 35, "%")
                done = f"process(), done at the 99th percentile, {taps:,} taps"
                targets.at_most(done, 100 * loads[2], 50, "%")
    table(
        f"`process()` on {BLOCK}-frame blocks, paced in real time, of the period",
        ("Filter", "Taps", "Own time, median", "99.9th", "Done, 99th", "99.9th", "Worst"),
        rows,
    )


SECTIONS = {section.__name__: section for section in (callback, residual, embedder)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=SECTIONS, nargs="+", default=list(SECTIONS))
    parser.add_argument("--seconds", type=float, default=10, help="of each timed run on the device")
    parser.add_argument("--device", help="a real one, which will play noise")
    arguments, targets = parser.parse_args(), Targets()
    for name in arguments.only:
        SECTIONS[name](targets, arguments.device, arguments.seconds)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
