"""How `auto` follows a path that changes, beside the paper's kernel alone.

python -m benchmarks.tracking [--seed N] [--scenes N] [--only NAME]
"""

import argparse
import secrets
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bcsm_rt import StreamProcessor
from bcsm_rt.simulate import ar1, noise_for, random_path

from . import sounds
from .tables import Targets, table
from .trials import down_db, through

KINDS = ("AR(1)", "noise", "music", "speech")
# A step too small to move any weight.
KERNEL_OFF = {"step_size": 1e-12}
_SNR_DB = 30


class Scene(NamedTuple):
    name: str
    rate: int
    taps: int
    source: np.ndarray
    echoes: list[np.ndarray]
    """Through each of two random paths."""


def draw(rng: Generator, seconds: float) -> Scene:
    rate, kind = int(rng.choice([16_000, 16_000, 48_000])), str(rng.choice(KINDS))
    taps = round(2 ** rng.uniform(4, 8))
    if kind == "AR(1)":
        source = sounds.level(ar1(round(seconds * rate), rng))
    else:
        source = sounds.source(kind, seconds, rate, rng)[:, 0]
    echoes = [through(source, random_path(taps, rng)) for _ in range(2)]
    return Scene(f"{kind} at {rate} Hz, {taps} taps", rate, taps, source, echoes)


def removed_db(scene: Scene, echo: np.ndarray, judged: slice, rng: Generator) -> list[float]:
    """By `auto`, by `bcsm-nlms`, and by `auto` with the kernel's update off."""
    reference, observed = (x + noise_for(x, _SNR_DB, rng) for x in (scene.source, echo))
    figures = []
    for options in {}, {"algorithm": "bcsm-nlms"}, KERNEL_OFF:
        processor = StreamProcessor(scene.taps, scene.rate, delay=0, **options)
        estimate, _ = processor.process(reference, observed)
        figures.append(down_db(echo[judged], (echo - estimate)[judged]))
    return figures


def moving_path(rng: Generator) -> tuple[str, list[float]]:
    """The path turns from one response to another and on round, 0.1 to 2 times a second."""
    scene, turns = draw(rng, 6), 10 ** rng.uniform(-1, 0.3)
    angle = 2 * np.pi * turns * np.arange(len(scene.source)) / scene.rate
    echo = np.cos(angle) * scene.echoes[0] + np.sin(angle) * scene.echoes[1]
    name = f"{scene.name}, {turns:.2f} turns a second"
    return name, removed_db(scene, echo, slice(3 * scene.rate, None), rng)


def new_path(rng: Generator) -> tuple[str, list[float]]:
    """The half second after the path is replaced, at a time when there is an echo to remove."""
    scene = draw(rng, 7)
    old, new, half = *scene.echoes, scene.rate // 2
    starts = rng.integers(3 * scene.rate, len(new) - half, 20)
    at = next((at for at in starts if new[at : at + half].var() > new.var() / 4), starts[0])
    return scene.name, removed_db(scene, np.r_[old[:at], new[at:]], slice(at, at + half), rng)


def _drawn(
    trial: Callable[[Generator], tuple[str, list[float]]], title: str, seed: int, count: int
) -> np.ndarray:
    with ProcessPoolExecutor() as pool:
        generators = [np.random.default_rng([seed, number]) for number in range(count)]
        names, figures = zip(*pool.map(trial, generators), strict=True)
    figures = np.array(figures)
    worst = {*np.argsort(figures[:, 0])[:3], *np.argsort(figures[:, 0] - figures[:, 1])[:3]}
    rows = [[f"Median of {count}", *np.median(figures, axis=0)]]
    rows += [[f"{number}: {names[number]}", *figures[number]] for number in sorted(worst)]
    header = ("Scene", "auto", "bcsm-nlms", "auto, kernel's update off")
    table(f"{title}: echo removed in dB, with the worst scenes", header, rows)
    return figures.T


def moving(seed: int, count: int, targets: Targets) -> None:
    auto, plain, off = _drawn(moving_path, "A moving path", seed, count)
    targets.at_most("Moving: behind bcsm-nlms, median", np.median(plain - auto), 2, " dB")
    targets.at_most("Moving: behind bcsm-nlms, worst", (plain - auto).max(), 5, " dB")
    targets.at_least("Moving: owed to the kernel, median", np.median(auto - off), 5, " dB")


def replaced(seed: int, count: int, targets: Targets) -> None:
    auto, _, _ = _drawn(new_path, "The half second after a new path", seed, count)
    print(f"\n{np.count_nonzero(auto >= 6)} of {count} scenes have 6 dB removed.")
    targets.at_least("After a new path: removed, median", np.median(auto), 6, " dB")
    targets.at_least("After a new path: removed, worst", auto.min(), 6, " dB")


SECTIONS = {section.__name__: section for section in (moving, replaced)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10_000))
    parser.add_argument("--scenes", type=int, default=60)
    parser.add_argument("--only", choices=SECTIONS, nargs="+", default=list(SECTIONS))
    arguments, targets = parser.parse_args(), Targets()
    print(f"Seed {arguments.seed}")
    for name in arguments.only:
        SECTIONS[name](arguments.seed, arguments.scenes, targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
