"""Reference noise on sound that never pauses: found where it is, and not where it is not.

python -m benchmarks.steady [--seed N] [--scenes N] [--each]

It needs ffmpeg. It needs no recordings, but uses them where they are present.
"""

import argparse
import re
import secrets
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator
from scipy import fft, signal

from bcsm_rt import measure
from bcsm_rt.simulate.paper import ar1_experiment

from . import recordings, sounds, wide_scenes
from .responses import Outcome, judge_claims, outcome
from .rooms import measured
from .scenes import Scene, error_db, record, told
from .tables import Targets, table

SIGNALS, PATHS = ("white", "pink", "AR"), ("short", "room", "modes")
MIMICS = ("second source", "distortion", "codec", "cut tail")
_CODEC_TAPS = 4096  # of its mean filter: steady sound shows how sharply a codec cuts the top off
_MEASURED = re.compile("ears|hammer| to ")  # recordings whose reference is itself a measurement


class Compared(NamedTuple):
    own: Outcome
    """Its `plain` is least squares for a noisy reference, and `reference_noise_var=0` otherwise."""
    told: float = np.nan
    """The error of compensation that is told the noise, and the lags."""


def steady(kind: str, frames: int, rate: int, rng: Generator) -> np.ndarray:
    if kind == "pink":
        return sounds.pink(frames, rate, rng)
    pole = rng.uniform(0.5, 0.95) if kind == "AR" else 0
    return sounds.level(signal.lfilter([1], [1, -pole], rng.standard_normal(frames)))


def _path(
    kind: str, rate: int, seconds: float, rng: Generator
) -> tuple[np.ndarray, tuple[float, float]]:
    band = 100, min(8000, 0.42 * rate)
    if kind == "modes":
        path, band = wide_scenes.resonances(rate, rng, seconds / 10)
    elif kind == "room":
        path = sounds.path(rate, rng)[: round(seconds / 8 * rate)]
    else:
        taps = round(16 * 16 ** rng.random())
        path = rng.standard_normal(taps) * np.exp(-rng.uniform(0, 5) * np.arange(taps) / taps)
    return 0.5 * path / np.linalg.norm(path), band


def _plain_scene(rng: Generator, kind: str, shape: str, played=lambda x, _: x) -> Scene:
    """With an exact reference. What reaches the path is `played` of it."""
    rate, seconds = int(rng.choice([16_000, 16_000, 48_000])), rng.uniform(8, 25)
    source = steady(kind, round(seconds * rate), rate, rng)
    (path, band), snr = _path(shape, rate, seconds, rng), rng.uniform(20, 45)
    name = f"{kind}, {seconds:.0f} s at {rate} Hz, {shape} of {len(path)} taps, {snr:.0f} dB"
    scene = record(played(source, rate), path, rate, rng, snr_db=snr, name=name)
    return replace(scene, reference=source[:, None], band_hz=band)


def noisy_scene(seed: int, at: int) -> tuple[Scene, np.ndarray]:
    """And the noise that is in its reference."""
    rng = np.random.default_rng([seed, at])
    scene = _plain_scene(rng, SIGNALS[at % 3], PATHS[at // 3 % 3])
    colour, snr = rng.choice(["white", *SIGNALS]), rng.uniform(3, 25)
    noise = steady(colour, len(scene.reference), scene.rate, rng)
    noise = sounds.level(noise, scene.reference.std() / 10 ** (snr / 20))
    name = f"{scene.name}, {colour} noise at {snr:.0f} dB"
    return replace(scene, reference=scene.reference + noise[:, None], name=name), noise


def exact_scene(seed: int, at: int) -> Scene:
    rng, mimic = np.random.default_rng([seed, at, 1]), MIMICS[at % 4]
    drive, even, is_first = 10 ** rng.uniform(-1, 0.1), rng.uniform(0, 0.15), rng.random() < 0.6

    def played(x: np.ndarray, rate: int) -> np.ndarray:
        if mimic == "distortion":
            unit = x / x.std()
            return sounds.level(
                np.tanh(drive * unit) / drive + even * drive * (unit**2 - 1), x.std()
            )
        return wide_scenes.through_aac(x, rate) if mimic == "codec" and is_first else x

    scene = _plain_scene(rng, SIGNALS[at // 4 % 3], PATHS[at // 12 % 3], played)
    scene = replace(scene, name=f"{scene.name}, {mimic}")
    source = scene.reference[:, 0]
    if mimic == "second source":
        frames, shape = len(scene.observed), PATHS[at // 12 % 3]
        path = _path(shape, scene.rate, frames / scene.rate, rng)[0]
        other = signal.oaconvolve(steady(rng.choice(SIGNALS), frames, scene.rate, rng), path)[
            :frames
        ]
        level = scene.observed.std() * 10 ** rng.uniform(-1.2, -0.1)
        return replace(scene, observed=scene.observed + sounds.level(other, level))
    if mimic == "codec" and not is_first:
        return wide_scenes.with_aac(scene, rng, _CODEC_TAPS)
    if mimic != "cut tail":  # the path is then the best linear one
        length = {"taps": _CODEC_TAPS} if mimic == "codec" else {}
        gain = wide_scenes.mean_filter(source, played(source, scene.rate), **length)
        truth = signal.oaconvolve(scene.truth, gain[:, None])
        return replace(scene, truth=truth, offset=scene.offset - len(gain) // 2)
    return scene


def told_noise(scene: Scene, noise: np.ndarray) -> np.ndarray:
    """Least squares with room on both sides, times P / (P − N) from the true spectra."""
    pad = 256
    wide = replace(
        scene, truth=np.pad(scene.truth, ((pad, pad), (0, 0))), offset=scene.offset - pad
    )
    weights = told(wide)[:, 0]
    size = fft.next_fast_len(2 * len(weights))
    hz, whole = signal.welch(scene.reference[:, 0], nperseg=2 * pad, detrend=False)
    clean = signal.welch(scene.reference[:, 0] - noise, nperseg=2 * pad, detrend=False)[1]
    gain = np.interp(fft.rfftfreq(size), hz, whole / clean)
    return fft.irfft(fft.rfft(weights, size) * gain, size)[pad : pad + len(scene.truth)]


def _error(scene: Scene, response: np.ndarray) -> float:
    return float(error_db(response, scene.truth, scene.rate, scene.band_hz)[0])


def run_noisy(seed: int, at: int) -> Compared:
    scene, noise = noisy_scene(seed, at)
    own = outcome(scene, measured(scene), _error(scene, told(scene)))
    return Compared(own, _error(scene, told_noise(scene, noise)))


def run_exact(seed: int, at: int) -> Compared:
    scene, options = exact_scene(seed, at), {}
    if MIMICS[at % 4] == "cut tail":
        to_come = np.cumsum(np.square(scene.truth[::-1, 0]))[::-1]
        lost = 10 ** np.random.default_rng([seed, at]).uniform(-2.5, -0.7)
        options = {"taps": max(int(np.sum(to_come > lost * to_come[0])), 4), "delay": scene.offset}
    exact = measured(scene, reference_noise_var=0, **options).impulse_response
    return Compared(outcome(scene, measured(scene, **options), _error(scene, exact)))


def the_papers_experiment(targets: Targets) -> None:
    found = {each.method.name: each for each in ar1_experiment(100).outcomes}
    below = found["BCSM-NLMS I"].nmsd_db - found["auto"].nmsd_db
    targets.at_least("The paper's first experiment: below algorithm I", below, 10, " dB")
    targets.at_most("The paper's first experiment: diverged", found["auto"].diverged, 0, "")


def run_real(name: str) -> float:
    """How much more of a recording its response leaves than if it is told so, in dB."""
    reference, observed, rate = recordings.every_pair()[name]()
    left = []
    for variance in (None, 0):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            found = measure(reference, observed, rate, reference_noise_var=variance)
        played = soxr.resample(reference, 1e6, 1e6 + (found.drift_ppm or 0), "VHQ")
        response = found.impulse_response.reshape(len(found.impulse_response), -1)
        played = played.reshape(len(played), -1)[:, : response.shape[1]]
        echo = signal.oaconvolve(played, response, axes=0).sum(axis=1)
        lag = found.delay - round(1e-6 * (found.drift_ppm or 0) * len(observed))
        echo = np.pad(echo, (max(lag, 0), len(observed)))[max(-lag, 0) :]
        left.append(error_db(echo[: len(observed)] + 1e-30, observed, rate)[0])
    return float(left[0] - left[1])


def real_recordings(targets: Targets) -> None:
    if not recordings.FOLDER.is_dir():
        targets.unmeasured("Real recordings", "BCSM_RT_DATA is not set")
        return
    names = [name for name in recordings.every_pair() if not _MEASURED.search(name)]
    with ProcessPoolExecutor() as pool:
        moved = dict(zip(names, pool.map(run_real, names), strict=True))
    worst = max(moved, key=moved.__getitem__)
    name = f"{len(names)} real exact references: over being told so, worst ({worst})"
    targets.at_most(name, moved[worst], 1, " dB")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10_000))
    parser.add_argument("--scenes", type=int, default=72, help="of each half")
    parser.add_argument("--each", action="store_true", help="print a line for each scene")
    arguments, targets = parser.parse_args(), Targets()
    print(f"Seed {arguments.seed}")
    with ProcessPoolExecutor() as pool:
        noisy, exact = (
            list(pool.map(partial(run, arguments.seed), range(arguments.scenes)))
            for run in (run_noisy, run_exact)
        )
    if arguments.each:
        for half in (noisy, exact):
            print(*(f"{at} {own}, told {db:.1f}" for at, (own, db) in enumerate(half)), sep="\n")

    behind = np.array([own.error - db for own, db in noisy])
    over, harm = (np.array([own.error - own.plain for own, _ in half]) for half in (noisy, exact))
    is_shape = np.arange(len(noisy)) // 3 % 3 == np.arange(3)[:, None]
    rows = (
        [name, np.median(behind[k]), np.median(over[k]), over[k].max()]
        for name, k in zip(PATHS, is_shape, strict=True)
    )
    heads = "Path", "Behind told, median", "Over least squares, median", "Worst"
    table("A noisy reference, in dB", heads, rows)
    rows = ([name, np.median(harm[i::4]), harm[i::4].max()] for i, name in enumerate(MIMICS))
    table(
        "An exact reference: over reference_noise_var=0, in dB", ("With", "Median", "Worst"), rows
    )
    targets.at_most(
        "Behind compensation that is told the noise, median", np.median(behind), 3, " dB"
    )
    targets.at_most("Over least squares, worst", over.max(), 1, " dB")
    targets.at_most("An exact reference: over being told so, worst", harm.max(), 1, " dB")
    judge_claims([own for own, _ in noisy + exact], targets)
    the_papers_experiment(targets)
    real_recordings(targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
