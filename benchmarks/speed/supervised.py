"""`auto` with default settings, from construction on, on music through a room that fills it."""

import subprocess
import sys
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import soundfile

from bcsm_rt import StreamProcessor

from .. import scenes, speex
from ..tables import Targets, table
from .contenders import (
    FIRST,
    RATE,
    Job,
    Times,
    auto,
    blocks_of,
    canceller,
    gain_of_two_threads,
    music_in_room,
    nanoseconds,
)

# By rate and taps, the share of SpeexDSP's time that is wanted.
WANTED = {
    (16_000, 2048): 1.0,
    (RATE, 6144): 0.8,
    (RATE, 24_000): 0.5,
    (RATE, 48_000): 0.4,
    (RATE, 96_000): 0.3,
}
CHARTED = ((RATE, 1024), (RATE, 262_144))


def against_speex(targets: Targets, seconds: float) -> Times:
    if not speex.available():
        targets.unmeasured("Time of auto over SpeexDSP's", "needs libspeexdsp")
        return {}
    times, rows = {}, []
    for rate, taps in sorted([*WANTED, *CHARTED]):
        scene = music_in_room(taps, rate, seconds)
        rounds = 5 if taps < 10_000 else 3 if taps < 50_000 else 2 if taps < 100_000 else 1
        time = nanoseconds({"auto": auto(scene), "SpeexDSP": canceller(scene)}, rounds)
        ratio = time["auto"] / time["SpeexDSP"]
        rows.append((f"{taps:,} at {rate // 1000} kHz", *time.values(), f"{ratio:.2f}×"))
        if rate == RATE:
            times[taps] = time
        if wanted := WANTED.get((rate, taps)):
            targets.at_most(f"Time of auto over SpeexDSP's, {rows[-1][0]}", ratio, wanted, "×")
        if taps == 48_000:
            speed = 1e9 / time["auto"] / rate
            targets.at_least("48,000 taps at 48 kHz, over real time: auto", speed, 4, "×")
    table("Nanoseconds a sample, on music", ("Taps", "auto", "SpeexDSP", "Ratio"), rows)
    return times


def two_references(targets: Targets, seconds: float) -> None:
    for taps in (6144, 48_000):
        jobs = {str(n): auto(music_in_room(taps, RATE, seconds, n)) for n in (1, 2)}
        one, two = nanoseconds(jobs, 3).values()
        targets.at_most(f"Two references over one, {taps:,} taps", two / one, 2.2, "×")


def whole_command(targets: Targets, seconds: float) -> None:
    """From the interpreter's start to its end, on half the audio that the others get."""
    name = "The whole command over SpeexDSP's filtering, 1 s room"
    if not speex.available():
        targets.unmeasured(name, "needs libspeexdsp")
        return
    scene = music_in_room(RATE, RATE, seconds / 2, offset_seconds=3.2, ppm=70)
    # SpeexDSP is spared the offset and the drift, which it could not follow.
    other = canceller(music_in_room(RATE, RATE, seconds / 2))
    with tempfile.TemporaryDirectory() as folder:
        song, take, ir = (Path(folder, f"{stem}.wav") for stem in ("song", "take", "ir"))
        soundfile.write(song, scene.reference, RATE, "PCM_24")
        soundfile.write(take, scene.observed, RATE, "PCM_24")
        command = [sys.executable, "-m", "bcsm_rt", "process", song, take, "--ir", ir, "--quiet"]
        ours = Job(partial(subprocess.run, command, check=True), other.frames)
        time = nanoseconds({"command": ours, "SpeexDSP": other}, 3)
        error = scenes.error_db(soundfile.read(ir)[0], scene.truth, RATE)[0]
    table(
        f"Seconds for {seconds / 2:g} s of music, with offset, drift and `--ir`",
        ("bcsm-rt process", "SpeexDSP's filtering", "Error of the response, dB"),
        [(*(f"{each * other.frames / 1e9:.2f}" for each in time.values()), error)],
    )
    targets.at_most(name, time["command"] / time["SpeexDSP"], 3, "×")


def two_threads(targets: Targets, seconds: float) -> None:
    for taps, wanted, rounds in ((6144, 1.7, 7), (48_000, 1.8, 3)):
        job = auto(music_in_room(taps, RATE, seconds))
        gain = gain_of_two_threads(job, job, rounds)
        targets.at_least(f"Two threads over one, {taps:,} taps: auto", gain, wanted, "×")


def small_blocks(targets: Targets, seconds: float) -> None:
    blocks, weights = blocks_of(music_in_room(16, RATE, seconds), 64), np.ones(16, np.float32)
    medians, means = defaultdict(list), defaultdict(list)
    for _ in range(7):
        calls = {
            "numpy": lambda reference, _: np.convolve(reference, weights),
            "I": StreamProcessor(16, **FIRST).process,
            "auto": StreamProcessor(16).process,
        }
        for name, call in calls.items():
            times = np.diff([(call(*block), perf_counter())[1] for block in blocks])
            medians[name].append(np.median(times))
            means[name].append(times.mean())
    for label, times, name in (
        ("I", means, "I"),
        ("auto, median call", medians, "auto"),
        ("auto, mean with the supervisor", means, "auto"),
    ):
        ratio = np.median(times[name]) / np.median(times["numpy"])
        targets.at_most(f"64 frames, 16 taps, over numpy.convolve: {label}", ratio, 3, "×")
