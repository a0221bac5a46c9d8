"""`measure` with no settings on random scenes: its error, its estimate of that, and its findings.

python -m benchmarks.rooms [--seed N] [--only NAME] [--scenes N] [--each]

It needs no recordings, but uses them where they are present.
"""

import argparse
import secrets
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, oaconvolve, sosfilt

from bcsm_rt import Measurement, StreamProcessor, measure

from . import sounds
from .scenes import Scene, draw, error_db, record, told
from .tables import Targets, table

Draws = Callable[[int], Iterator[tuple[str, Generator]]]
SHOW_EACH = False


def measured(scene: Scene, **options) -> Measurement:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return measure(scene.reference, scene.observed, scene.rate, **options)


def codes(found: Measurement) -> list[str]:
    return [finding.code for finding in found.findings]


def hope_db(scene: Scene, found: Measurement) -> tuple[float, float] | None:
    """The estimated and the true NMSD in the valid band."""
    if found.valid_band_hz is None:
        return None
    errors = error_db(found.impulse_response, scene.truth, scene.rate, found.valid_band_hz)
    return found.estimated_nmsd_db, float(10 * np.log10(np.mean(10 ** (errors / 10))))


def show(scene: Scene, found: Measurement, *figures: object) -> None:
    if SHOW_EACH:
        band = found.valid_band_hz and np.round(found.valid_band_hz)
        taps = len(found.impulse_response)
        print(scene.name, "|", taps, "taps", band, *figures, *codes(found), flush=True)


def against_told(scenes: Iterator[Scene]) -> tuple[np.ndarray, np.ndarray, list]:
    """By scene, how far the worse path is behind told least squares, and the error in drift."""
    behind, drifts, hopes = [], [], []
    for scene in scenes:
        found = measured(scene)
        ours = error_db(found.impulse_response, scene.truth, scene.rate)
        theirs = error_db(told(scene), scene.truth, scene.rate)
        behind.append((ours - theirs).max())
        drifts.append(abs((found.drift_ppm or 0) - scene.ppm))
        hopes.append((hope_db(scene, found), codes(found)))
        show(scene, found, ours.round(1), theirs.round(1), f"{drifts[-1]:.3f} ppm", hopes[-1][0])
    return np.array(behind), np.array(drifts), hopes


def exactness(draws: Draws, targets: Targets, count: int = 60) -> None:
    behind, drifts, _ = against_told(draw(rng, kind) for kind, rng in draws(count))
    rows = (
        [kind, float(np.median(behind[at::4])), behind[at::4].max(), f"{drifts[at::4].max():.3f}"]
        for at, kind in enumerate(sounds.KINDS)
    )
    table("Behind told least squares, in dB", ("Signal", "Median", "Worst", "Drift, ppm"), rows)
    targets.at_most("Behind told least squares, median", np.median(behind), 2, " dB")
    targets.at_most("Behind told least squares, worst", behind.max(), 6, " dB")
    targets.at_most("Error in drift, worst", drifts.max(), 0.2, " ppm")


def stereo(draws: Draws, targets: Targets, count: int = 20) -> None:
    kinds = {"sweep": "music", "speech": "music"}
    scenes = (draw(rng, kinds.get(kind, kind), references=2) for kind, rng in draws(count))
    behind, _, hopes = against_told(scenes)
    targets.at_most("Stereo, behind told least squares, median", np.median(behind), 3, " dB")
    targets.at_most("Stereo, behind told least squares, worst", behind.max(), 6, " dB")
    judge_estimates("Stereo estimates", hopes, targets)


def noisy_music(draws: Draws, targets: Targets, count: int = 8) -> None:
    scenes = (
        draw(rng, "music", seconds=30, snr_db=(30, 30), reference_snr_db=10)
        for _, rng in draws(count)
    )
    behind = against_told(scenes)[0]
    table(
        "Noisy music, behind told compensation",
        ("", "Median", "Worst"),
        [["dB", float(np.median(behind)), behind.max()]],
    )
    targets.at_most("Noisy music, behind told compensation, worst", behind.max(), 3, " dB")


def judge_estimates(name: str, hopes: list, targets: Targets) -> None:
    """A scene with no valid band has no estimate, and claims nothing."""
    hope = np.array([pair[1] - pair[0] for pair, _ in hopes if pair])
    silent = max(pair[1] - pair[0] for pair, found in hopes if pair and not found)
    print(f"\n{name}: {len(hope)} of {len(hopes)} scenes have a valid band.")
    targets.at_least(f"{name} within 3 dB", 100 * np.mean(np.abs(hope) <= 3), 80, "%")
    targets.at_least(f"{name} within 6 dB", 100 * np.mean(np.abs(hope) <= 6), 95, "%")
    targets.at_most(f"{name}, most too hopeful with no finding", silent, 10, " dB")


def _clipped(scene: Scene, rng: Generator) -> Scene:
    level = np.quantile(np.abs(scene.observed), 1 - 10 ** rng.uniform(-2.5, -0.5))
    return replace(scene, observed=np.clip(scene.observed / level, -1, 1))


def _dropout(scene: Scene, rng: Generator) -> Scene:
    at = round(rng.uniform(0.2, 0.8) * (len(scene.observed) - scene.rate))
    return replace(
        scene, observed=np.delete(scene.observed, np.s_[at : at + 2 ** rng.integers(5, 11)])
    )


def _gain_varies(scene: Scene, rng: Generator) -> Scene:
    """Under automatic gain. A steady noise would not move it, so there the volume is turned."""
    d, window = scene.observed, round(rng.uniform(0.1, 0.5) * scene.rate)
    if scene.name == "noise":
        return replace(scene, observed=d * 1.5 ** np.sin(np.arange(len(d)) / (3 * window)))
    power = oaconvolve(d**2, np.ones(window) / window)[: len(d)].clip(1e-3 * d.var())
    return replace(scene, observed=sounds.level(d / power**0.375))


def _unrelated(scene: Scene, rng: Generator) -> Scene:
    other = sounds.source(rng.choice(sounds.KINDS[1:]), 12, scene.rate, rng)[::-1, 0]
    return replace(scene, observed=other)


def _path_changed(scene: Scene, rng: Generator) -> Scene:
    """Somewhere in the middle the treble is cut, or the microphone is taken to another room."""
    at = round(rng.uniform(0.3, 0.7) * len(scene.observed))
    other = record(scene.reference, sounds.path(scene.rate, rng), scene.rate, rng).observed
    if rng.random() < 0.5:
        other = sosfilt(
            butter(1, rng.uniform(500, 1500), fs=scene.rate, output="sos"), scene.observed
        )
    return replace(scene, observed=np.concatenate([scene.observed[:at], other[at:]]))


def _distorted(scene: Scene, rng: Generator) -> Scene:
    """The loudspeaker or the microphone is driven 6 to 15 dB into saturation."""

    def driven(x: np.ndarray) -> np.ndarray:
        return sounds.level(np.tanh(x / x.std() * rng.uniform(1, 3)))

    if rng.random() < 0.5:
        return replace(scene, observed=driven(scene.observed))
    return replace(
        scene, observed=record(driven(scene.reference), scene.truth, scene.rate, rng).observed
    )


def _incomplete(scene: Scene, rng: Generator) -> Scene:
    """A first arrival, 3 to 12 dB down, comes before the delay that the user then gives."""
    early = np.roll(scene.observed, -rng.integers(scene.rate // 200, scene.offset))
    return replace(scene, observed=scene.observed + early * 10 ** rng.uniform(-0.6, -0.15))


SPOILERS = {
    "no_path": _unrelated,
    "swapped": lambda s, _: replace(s, reference=s.observed, observed=s.reference[:, 0]),
    "clipped": _clipped,
    "dropout": _dropout,
    "gain_varies": _gain_varies,
    "truncated": lambda scene, _: scene,
    "path_changed": _path_changed,
    "distorted": _distorted,
    "incomplete": _incomplete,
}


def faults(draws: Draws, targets: Targets, count: int = 20) -> None:
    rate = 16_000
    for code, spoil in SPOILERS.items():
        named = []
        for kind, rng in draws(count):
            # One sweep absorbs a change, and its harmonics fall outside the taps.
            kind = "noise" if kind == "sweep" and code in ("path_changed", "distorted") else kind
            cut = code == "truncated"
            path = sounds.room(rate, rng, rng.uniform(0.5, 1)) if cut else sounds.path(rate, rng)
            source = sounds.source(kind, 16, rate, rng)
            scene = record(source, path, rate, rng, snr_db=rng.uniform(20, 50), name=kind)
            scene = spoil(scene, rng)
            delay = scene.offset - 16 if code == "incomplete" else "auto"
            found = measured(scene, taps=len(path) // 8 if cut else "auto", delay=delay)
            named.append(code in codes(found))
            show(scene, found, code, "found:")
        targets.at_least(f"`{code}` found", 100 * np.mean(named), 90, "%")


def streams(draws: Draws, targets: Targets, count: int = 4) -> None:
    rate, errors, misfits = 48_000, [], []
    for _, rng in draws(count):
        noise, path = sounds.pink(30 * rate, rate, rng), sounds.room(rate, rng)
        scene = record(noise, path, rate, rng, offset_seconds=0.9, ppm=70)
        processor = StreamProcessor("auto", rate)
        processor.process(noise, scene.observed[: len(noise)])
        errors.append(error_db(processor.impulse_response, path, rate)[0])

        music, path = sounds.source("music", 25, rate, rng)[:, 0], sounds.room(rate, rng, 0.3)
        scene = record(music, path, rate, rng, offset_seconds=0)
        estimate = StreamProcessor("auto", rate).process(music, scene.observed)[0]
        echo = oaconvolve(music, path)[20 * rate : len(music)]
        misfits.append(10 * np.log10(np.var(estimate[20 * rate :] - echo) / echo.var()))
    targets.at_most("A stream behind 0.9 s and 70 ppm, worst error", max(errors), -30, " dB")
    targets.at_most(
        "A stream of music, estimate from the echo after 20 s", max(misfits), -28, " dB"
    )


# The numbers go into the seeds.
SECTIONS = {exactness: 0, noisy_music: 1, stereo: 2, faults: 4, streams: 5}
NAMED = {section.__name__: section for section in SECTIONS}


def main() -> int:
    global SHOW_EACH
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10_000))
    parser.add_argument("--only", choices=NAMED, nargs="+", default=list(NAMED))
    parser.add_argument("--scenes", type=int, help="of each section, in place of its own number")
    parser.add_argument("--each", action="store_true", help="print a line for each scene")
    arguments, targets = parser.parse_args(), Targets()
    SHOW_EACH = arguments.each
    print(f"Seed {arguments.seed}")
    for name in arguments.only:

        def draws(count: int, section: int = SECTIONS[NAMED[name]]) -> Iterator:
            for at in range(arguments.scenes or count):
                yield sounds.KINDS[at % 4], np.random.default_rng([arguments.seed, section, at])

        NAMED[name](draws, targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
