"""The kernel beside that of the first release, which is built from the repository's history."""

import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..tables import Targets, table
from .contenders import FIRST, STEP

COMMIT = "a49c73a"
LENGTHS = (16, 256, 1024, 4096, 16_384, 48_000)
_ROOT = Path(__file__).parents[2]
_ROUNDS = 25
# For each line of taps that it reads, it prints the nanoseconds a sample of a new processor.
_TIMER = f"""
import sys, time, numpy as np
from bcsm_rt import StreamProcessor
blocks = np.float32(0.1 * np.random.default_rng(0).standard_normal((4, 2, 4096)))
for line in sys.stdin:
    processor, best = StreamProcessor(int(line), step_size={STEP}, **{FIRST}), np.inf
    for block in [*blocks] * (2 + 4096 // int(line) // 16):
        began = time.perf_counter()
        processor.process(*block)
        best = min(best, time.perf_counter() - began)
    print(best / 4096 * 1e9, flush=True)
"""


def _built() -> Path:
    folder = _ROOT / "build" / COMMIT
    if not (folder / "built").exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=_ROOT)
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
        subprocess.run(build, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        (folder / "built").touch()
    return folder


def against_first_release(targets: Targets) -> None:
    try:
        folders = _ROOT, _built()
    except (OSError, subprocess.CalledProcessError):
        targets.unmeasured(f"The kernel over that of {COMMIT}", "needs git, and the history")
        return
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    best = np.full((len(folders), len(LENGTHS)), np.inf)
    with ExitStack() as stack:
        command = [sys.executable, "-c", _TIMER]
        timers = [stack.enter_context(subprocess.Popen(command, cwd=at, **pipes)) for at in folders]
        for _, column, row in np.ndindex(_ROUNDS, len(LENGTHS), len(timers)):
            print(LENGTHS[column], file=timers[row].stdin, flush=True)
            best[row, column] = min(best[row, column], float(timers[row].stdout.readline()))
    rows = [("Now", *best[0]), (COMMIT, *best[1])]
    table(
        "I beside the first release, in nanoseconds a sample",
        ("Taps", *map("{:,}".format, LENGTHS)),
        rows,
    )
    for taps, ratio in zip(LENGTHS, best[0] / best[1], strict=True):
        targets.at_most(f"I over that of {COMMIT}, {taps:,} taps", ratio, 1.05, "×")
