"""Time and memory of `bcsm-rt process` on six minutes of audio, and on an hour."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from bcsm_rt.simulate import noisy_scenario, random_path, speech_like

from .tables import Targets, table

RATE = 48_000
# A small parent of its own: a child's peak memory starts at that of the process that forked it.
_WATCH = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "bcsm_rt", *sys.argv[1:]], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6, file=sys.stderr)
"""


def _process(folder: Path, minute: np.ndarray, minutes: int) -> tuple[float, float]:
    """Seconds of filtering, and megabytes at the peak."""
    with soundfile.SoundFile(folder / "pair.wav", "w", RATE, 2) as file:
        for _ in range(minutes):
            file.write(minute)
    outputs = ("-o", folder / "e.wav", "--log", folder / "m.csv", "--plot", folder / "r.png")
    command = [sys.executable, "-c", _WATCH, "process", folder / "pair.wav", *outputs, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    speed = json.loads(done.stdout)["realtime_factor"]
    return 60 * minutes / speed, float(done.stderr.split()[-1])


def measure(targets: Targets) -> None:
    rng = np.random.default_rng(0)
    source = speech_like(60 * RATE, rng, RATE)
    scenario = noisy_scenario(source, random_path(4096, rng), rng, reference_snr_db=20)
    minute = np.stack([scenario.reference, scenario.observed], axis=1)
    minute *= 0.9 / np.abs(minute).max()
    with tempfile.TemporaryDirectory() as folder:
        short, long = (_process(Path(folder), minute, minutes) for minutes in (6, 60))
    rows = (("6 minutes", *short), ("60 minutes", *long))
    table("A 48 kHz file, with defaults", ("Length", "Seconds of filtering", "Peak MB"), rows)
    targets.at_most("Time for ten times the audio", long[0] / short[0], 10.5, "×")
    targets.at_most("Memory for ten times the audio", long[1] / short[1], 1.05, "×")
    targets.at_most("Memory for an hour", long[1], 200, " MB")
