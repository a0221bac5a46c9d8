"""How time and memory grow with the length of the audio, at 48 kHz."""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import soundfile

from bcsm_rt import StreamProcessor

from ..tables import Targets, table
from .contenders import RATE, music_in_room

# A small parent of its own: a child's peak memory starts at that of the process that forked it.
_WATCH = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "bcsm_rt", *sys.argv[1:]], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6)
"""


def _loop(taps: int, seconds: float) -> np.ndarray:
    """(frames, 2). The room's decay wraps round, so that repeats join with no change of path."""
    scene = music_in_room(taps, RATE, seconds)
    source, path = scene.reference[:, 0], np.pad(scene.truth[:, 0], (scene.offset, 0))
    echo = np.fft.irfft(np.fft.rfft(source) * np.fft.rfft(path, len(source)), len(source))
    pair = np.column_stack([source, echo])
    pair += np.random.default_rng(0).standard_normal(pair.shape) * pair.std(axis=0) * [0.1, 0.03]
    return np.float32(pair * (0.9 / np.abs(pair).max()))


def _peak_megabytes(loop: np.ndarray, repeats: int, *options: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        with soundfile.SoundFile(Path(folder, "pair.wav"), "w", RATE, 2) as file:
            for _ in range(repeats):
                file.write(loop)
        outputs = ("-o", "e.wav", "--subtype", "PCM_16", "--log", "m.csv", "--plot", "r.png")
        arguments = [Path(folder, each) if "." in each else each for each in ("pair.wav", *outputs)]
        command = [sys.executable, "-c", _WATCH, "process", *arguments, *options, "--quiet"]
        return float(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def memory(targets: Targets, seconds: float) -> None:
    """The peak of the command, writing a residual, a log and a plot. Two run at a time."""
    cases = {
        "96,000 taps": (_loop(96_000, seconds), ("--taps", "96000")),
        "default settings, 4,096-tap path": (_loop(4096, seconds), ()),
    }
    with ThreadPoolExecutor(2) as pool:
        peaks = {
            name: [pool.submit(_peak_megabytes, loop, repeats, *options) for repeats in (60, 6)]
            for name, (loop, options) in cases.items()
        }
    rows = []
    for name in cases:
        long, short = (peak.result() for peak in peaks[name])
        rows.append((name, short, long))
        targets.at_most(f"Memory for ten times the audio, {name}", long / short, 1.1, "×")
        targets.at_most(f"Memory for {seconds:g} minutes, {name}", long, 400, " MB")
    table("Peak megabytes", ("Filter", f"{seconds / 10:g} minutes", f"{seconds:g} minutes"), rows)


def growth(targets: Targets, seconds: float) -> None:
    """Twenty loops over two. The streams take turns, as the machine's speed drifts."""
    pair = _loop(6144, seconds).T.copy()
    long, short = StreamProcessor(samplerate=RATE), StreamProcessor(samplerate=RATE)
    spent = {long: 0.0, short: 0.0}
    for _ in range(round(2 * seconds)):
        for processor in [long] * 10 + [short]:
            at = processor.metrics.frames % pair.shape[1]
            began = time.process_time()
            processor.process(*pair[:, at : at + RATE])
            if pending := processor._supervisor.pending:
                pending.job.result()
            spent[processor] += time.process_time() - began
    targets.at_most("Time for ten times the audio", spent[long] / spent[short], 10.5, "×")
