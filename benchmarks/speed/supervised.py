"""`auto` with default settings, from construction on, on music through a room that fills it."""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from bcsm_rt import StreamProcessor

from .. import scenes, speex
from ..tables import Targets, table
from ..trials import down_db
from .contenders import RATE, Job, Times, auto, blocks_of, canceller, music_in_room, nanoseconds

# By rate and taps, the shares of SpeexDSP's time that are wanted: of the caller's thread over the
# first sixth of the audio, and of all threads over all of it.
WANTED = {
    (16_000, 2048): (1.0, 1.5),
    (RATE, 6144): (0.6, 1.0),
    (RATE, 48_000): (0.3, 0.5),
    (RATE, 96_000): (0.25, 0.3),
}
CHARTED = ((RATE, 1024), (RATE, 24_000), (RATE, 262_144))
_STREAMS, _CALL_RATE, _CORES = 100, 16_000, 2


def against_speex(targets: Targets, seconds: float) -> Times:
    """Processor time. SpeexDSP has only the caller's thread."""
    if not speex.available():
        targets.unmeasured("Time of auto over SpeexDSP's", "needs libspeexdsp")
        return {}
    times, rows = {}, []
    for rate, taps in sorted([*WANTED, *CHARTED]):
        name, rounds = f"{taps:,} at {rate // 1000} kHz", 7 if taps < 10_000 else 3
        young, whole = (
            nanoseconds({"auto": auto(scene), "SpeexDSP": canceller(scene)}, rounds, clock)
            for scene, clock in (
                (music_in_room(taps, rate, seconds / 6), time.thread_time),
                (music_in_room(taps, rate, seconds), time.process_time),
            )
        )
        caller, every = (each["auto"] / each["SpeexDSP"] for each in (young, whole))
        rows.append((name, young["auto"], *whole.values(), f"{caller:.2f}×", f"{every:.2f}×"))
        if rate == RATE:
            times[taps] = whole
        if wanted := WANTED.get((rate, taps)):
            targets.at_most(f"The caller's thread over SpeexDSP, {name}", caller, wanted[0], "×")
            targets.at_most(f"All threads over SpeexDSP, {name}", every, wanted[1], "×")
    header = "Taps", "Caller", "All threads", "SpeexDSP", "Caller's ratio", "All threads' ratio"
    table("Nanoseconds a sample, on music", header, rows)
    return times


def two_references(_: Targets, seconds: float) -> None:
    rows = []
    for taps in (6144, 48_000):
        jobs = {str(n): auto(music_in_room(taps, RATE, seconds, n)) for n in (1, 2)}
        one, two = nanoseconds(jobs, 3, time.process_time).values()
        rows.append((f"{taps:,}", one, two, f"{two / one:.2f}×"))
    table("Nanoseconds a sample, of all threads", ("Taps", "Mono", "Stereo", "Ratio"), rows)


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
        spent = nanoseconds({"command": ours, "SpeexDSP": other}, 3)
        error = scenes.error_db(soundfile.read(ir)[0], scene.truth, RATE)[0]
    table(
        f"Seconds for {seconds / 2:g} s of music, with offset, drift and `--ir`",
        ("bcsm-rt process", "SpeexDSP's filtering", "Error of the response, dB"),
        [(*(f"{each * other.frames / 1e9:.2f}" for each in spent.values()), error)],
    )
    targets.at_most(name, spent["command"] / spent["SpeexDSP"], 2.5, "×")


def many_streams(targets: Targets, seconds: float) -> None:
    """A voice server: all start at once, and each core's thread gives its streams 10 ms in turn.

    They wait for the worker, so no estimate is skipped to keep up.
    """
    scene = music_in_room(2048, _CALL_RATE, seconds / 3, offset_seconds=0.05)
    blocks = blocks_of(scene, _CALL_RATE // 100)

    def serve(count: int) -> list[np.ndarray]:
        streams = [StreamProcessor(samplerate=_CALL_RATE) for _ in range(count)]
        return [[stream.process(*block) for stream in streams][-1][1] for block in blocks]

    began = time.perf_counter()
    with ThreadPoolExecutor(_CORES) as pool:
        residuals, *_ = pool.map(serve, [_STREAMS // _CORES] * _CORES)
    share = (time.perf_counter() - began) / (len(blocks) / 100)
    last = slice(len(blocks) // 2, None)
    removed = down_db(np.hstack([block[1] for block in blocks[last]]), np.hstack(residuals[last]))
    table(
        f"{_STREAMS} streams at {_CALL_RATE:,} Hz, over their first {seconds / 3:g} s",
        ("Threads", "Time taken, of the audio's", "Attenuation, dB"),
        [(_CORES, f"{share:.0%}", removed)],
    )
    targets.at_most(f"{_STREAMS} streams on {_CORES} cores, of real time", 100 * share, 100, "%")
