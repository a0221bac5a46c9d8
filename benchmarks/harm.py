"""Is the residual ever worse than doing nothing? Random scenes, and every real recording.

python -m benchmarks.harm [--seed N] [--scenes N] [--only NAME]
"""

import argparse
import secrets
import sys
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.random import Generator

from bcsm_rt import StreamProcessor, process_files
from bcsm_rt.simulate import noise_for, random_path

from . import recordings, sounds
from .tables import Targets, table
from .trials import down_db, through

EVENTS = ("none", "loudspeaker muted", "microphone muted", "gain step", "lag step", "new path")
TAPS = (16, 64, 256, 1024, 2048, 8192, "auto", "auto")
_SECONDS = 10
_STEPS_TO_A_QUARTER = 25
_WINDOW_SECONDS, _STEP_SECONDS, _EXCUSED_SECONDS = 0.5, 0.01, 0.1


@dataclass(frozen=True)
class Scene:
    name: str
    rate: int
    reference: np.ndarray
    observed: np.ndarray
    voice: np.ndarray
    has_echo: bool
    changes: tuple[int, ...]
    """The frames of its abrupt changes."""
    taps: int | str
    as_file: bool


def _path(rate: int, rng: Generator) -> np.ndarray:
    short = rng.random() < 0.4
    path = 0.5 * random_path(int(rng.integers(4, 256)), rng) if short else sounds.path(rate, rng)
    return np.pad(path, (int(rng.choice([0, rng.uniform(0, 0.2) * rate])), 0))


def draw(rng: Generator) -> Scene:
    rate = int(rng.choice([8_000, 16_000, 16_000, 16_000, 48_000]))
    kind, frames = str(rng.choice(sounds.KINDS)), _SECONDS * rate
    source = np.resize(sounds.source(kind, _SECONDS, rate, rng)[:, 0], frames)
    has_echo, name = rng.random() < 0.75, [f"{kind} at {rate} Hz"]
    echo = through(source, _path(rate, rng)) * 10 ** rng.uniform(-1, 0.3)
    level = echo.std()

    event = str(rng.choice(EVENTS)) if has_echo else "no echo"
    start = int(rng.uniform(2, 6) * rate)
    during = slice(start, start + int(rng.uniform(0.5, 8) * rate))
    if event == "no echo":
        echo[:] = 0
    elif event == "loudspeaker muted":
        echo[during] = 0
    elif event == "gain step":
        echo[during] *= 10 ** rng.uniform(-1, 1)
    elif event == "lag step":
        echo[during] = np.roll(echo, int(rng.uniform(0.001, 0.04) * rate))[during]
    elif event == "new path":
        echo[during] = through(source, _path(rate, rng))[during] * (2 * level / source.std())

    voice = np.zeros(frames)
    if not has_echo or rng.random() < 0.5:
        # Backwards, or it could be the very recording that is playing.
        talk = sounds.source("speech", _SECONDS, rate, rng)[:: -1 if kind == "speech" else 1, 0]
        voice = sounds.level(talk, level * 10 ** rng.uniform(-0.75, 0.75))
        voice[: int(rng.choice([0, rng.uniform(0, 6)]) * rate)] = 0
        name.append(f"talker {20 * np.log10(voice.std() / level):+.0f} dB")
    observed = echo + voice + level * 10 ** rng.uniform(-3, -1) * rng.standard_normal(frames)
    if event == "microphone muted":
        observed[during] = 0
    if rng.random() < 0.4:
        snr = rng.uniform(3, 30)
        source = source + noise_for(source, snr, rng, rng.choice([0, 0.9]))
        name.append(f"reference SNR {snr:.0f} dB")

    changes = () if event in ("none", "no echo") else (during.start, during.stop)
    taps, as_file = TAPS[rng.integers(len(TAPS))], rng.random() < 0.3
    name += [event, f"{taps} taps", "file" if as_file else "stream"]
    return Scene(", ".join(name), rate, source, observed, voice, has_echo, changes, taps, as_file)


def residual_of(
    reference: np.ndarray, observed: np.ndarray, rate: int, taps: int | str | None, as_file: bool
) -> np.ndarray:
    if not as_file:
        processor = StreamProcessor(taps, rate, references=reference.size // len(reference))
        return processor.process(reference, observed)[1]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        *inputs, residual = (Path(folder) / f"{name}.wav" for name in "xde")
        for path, signal in zip(inputs, (reference, observed), strict=True):
            soundfile.write(path, signal, rate, "FLOAT")
        process_files(*inputs, residual=residual, taps=taps)
        return soundfile.read(residual)[0]


def excess_db(
    observed: np.ndarray, residual: np.ndarray, rate: int, changes: tuple[int, ...] = ()
) -> np.ndarray:
    """The residual over the observed signal, in every half second that starts on a 10 ms step."""
    squares, step = np.square([residual, observed], dtype=np.float64), round(_STEP_SECONDS * rate)
    for frame in changes:
        squares[:, frame : frame + round(_EXCUSED_SECONDS * rate)] = 0
    steps = squares[:, : len(observed) // step * step].reshape(2, -1, step).sum(axis=2)
    window = np.ones(round(_WINDOW_SECONDS / _STEP_SECONDS))
    after, before = (np.convolve(row, window, "valid") + 1e-30 for row in steps)
    return 10 * np.log10(after / before)


class Outcome(NamedTuple):
    name: str
    louder_db: float
    """The most by which a half second is louder, of those that start on a quarter second."""
    sliding_db: float
    """The same of those that start on any 10 ms step."""
    voice_db: float | None
    """With no echo: the voice over what the filter added."""


def judged(seed: tuple[int, int]) -> Outcome:
    scene = draw(np.random.default_rng(seed))
    observed, voice = np.float32(scene.observed), scene.voice
    residual = residual_of(scene.reference, observed, scene.rate, scene.taps, scene.as_file)
    excess = excess_db(observed, residual, scene.rate, scene.changes)
    return Outcome(
        f"{seed[1]}: {scene.name}",
        float(excess[::_STEPS_TO_A_QUARTER].max()),
        float(excess.max()),
        None if scene.has_echo else down_db(voice, residual - observed),
    )


def scenes(seed: int, count: int, targets: Targets) -> None:
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(judged, [(seed, number) for number in range(count)]))
    loudest = sorted(outcomes, key=lambda outcome: -outcome.sliding_db)
    kept = sorted((o for o in outcomes if o.voice_db is not None), key=lambda o: o.voice_db)
    rows = ([o.name, o.louder_db, o.sliding_db] for o in loudest[:5])
    header = ("Scene", "From a quarter second", "From any 10 ms")
    table("The loudest half seconds, over the observed signal, in dB", header, rows)
    rows = ([o.name, o.voice_db] for o in kept[:5])
    table(f"The voice over what is added, worst of {len(kept)} with no echo", ("Scene", "dB"), rows)
    on_quarters = max(outcome.louder_db for outcome in outcomes)
    targets.at_most(
        f"A half second of {count} scenes, from a quarter second", on_quarters, 1, " dB"
    )
    targets.at_most("The same from any 10 ms", loudest[0].sliding_db, 1, " dB")
    if kept:
        targets.at_least("With no echo, the voice over what is added", kept[0].voice_db, 25, " dB")


def _judged_recording(name: str) -> list[float]:
    reference, observed, rate = recordings.every_pair()[name]()
    frames = min(len(reference), len(observed))
    reference, observed = reference[:frames], np.float32(observed[:frames])
    ways = (None, False), ("auto", False), ("auto", True)
    residuals = [residual_of(reference, observed, rate, *way) for way in ways]
    figures = [float(excess_db(observed, residual, rate).max()) for residual in residuals]
    return [*figures, min(down_db(observed, residual - observed) for residual in residuals)]


def real(_seed: int, _count: int, targets: Targets) -> None:
    recordings.require()
    names = list(recordings.every_pair())
    with ProcessPoolExecutor() as pool:
        figures = dict(zip(names, pool.map(_judged_recording, names), strict=True))
    header = ("Recording", "Stream", 'Stream, taps="auto"', "Files")
    rows: Iterator[list] = ([name, *row[:-1]] for name, row in figures.items())
    table("The loudest half second, over the observed signal, in dB", header, rows)
    loudest = max(max(row[:-1]) for row in figures.values())
    targets.at_most(f"Any half second of {len(names)} recordings, louder", loudest, 1, " dB")
    targets.at_least("`no_echo`, the voice over what is added", figures["no_echo"][-1], 25, " dB")


SECTIONS = {section.__name__: section for section in (scenes, real)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10_000))
    parser.add_argument("--scenes", type=int, default=200)
    parser.add_argument("--only", choices=SECTIONS, nargs="+", default=list(SECTIONS))
    arguments, targets = parser.parse_args(), Targets()
    print(f"Seed {arguments.seed}")
    for name in arguments.only:
        SECTIONS[name](arguments.seed, arguments.scenes, targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
