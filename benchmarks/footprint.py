"""How time and memory grow with the length of the audio, at 48 kHz with default settings."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from bcsm_rt import StreamProcessor
from bcsm_rt.simulate import noisy_scenario, random_path, speech_like

from .tables import Targets

RATE = 48_000
# A small parent of its own: a child's peak memory starts at that of the process that forked it.
_WATCH = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "bcsm_rt", *sys.argv[1:]], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6)
"""


def _peak_megabytes(folder: Path, minute: np.ndarray, minutes: int) -> float:
    with soundfile.SoundFile(folder / "pair.wav", "w", RATE, 2) as file:
        for _ in range(minutes):
            file.write(minute)
    outputs = ("-o", folder / "e.wav", "--log", folder / "m.csv", "--plot", folder / "r.png")
    command = [sys.executable, "-c", _WATCH, "process", folder / "pair.wav", *outputs, "--quiet"]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def _time_ratio(minute: np.ndarray) -> float:
    """Twenty minutes over two. The streams take turns, as the machine's speed drifts."""
    pair = np.float32(minute.T.copy())
    long, short = StreamProcessor(samplerate=RATE), StreamProcessor(samplerate=RATE)
    seconds = {long: 0.0, short: 0.0}
    for _ in range(2 * 60):
        for processor in [long] * 10 + [short]:
            at = processor.metrics.frames % len(minute)
            began = time.perf_counter()
            processor.process(*pair[:, at : at + RATE])
            seconds[processor] += time.perf_counter() - began
    return seconds[long] / seconds[short]


def measure(targets: Targets) -> None:
    rng = np.random.default_rng(0)
    source = speech_like(60 * RATE, rng, RATE)
    scenario = noisy_scenario(source, random_path(4096, rng), rng, reference_snr_db=20)
    minute = np.stack([scenario.reference, scenario.observed], axis=1)
    minute *= 0.9 / np.abs(minute).max()
    with tempfile.TemporaryDirectory() as folder:
        short, long = (_peak_megabytes(Path(folder), minute, minutes) for minutes in (6, 60))
    targets.at_most("Time for ten times the audio", _time_ratio(minute), 10.5, "×")
    targets.at_most("Memory for ten times the audio", long / short, 1.05, "×")
    targets.at_most("Memory for an hour's file", long, 200, " MB")
