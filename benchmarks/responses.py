"""`measure` with no settings against FFT division and least squares, on scenes of every kind.

python -m benchmarks.responses [--seed N] [--scenes N] [--each] [--chart FILE]

It needs ffmpeg. It needs no recordings, but uses them where they are present.
"""

import argparse
import secrets
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bcsm_rt import Measurement

from . import sounds, wide_scenes
from .rooms import codes, hope_db, measured
from .scenes import Scene, divided, end_click_db, error_db, told
from .tables import Targets, table


class Outcome(NamedTuple):
    """Levels are in dB."""

    name: str
    taps: int
    error: float
    plain: float
    """The error of the better of division and least squares, both told the lags."""
    stated: float
    true: float
    """The same as `stated`, in the valid band. Both are NaN if there is none."""
    end_click: float
    findings: list[str]

    def __str__(self) -> str:
        return (
            f"{self.name} | {self.taps} taps, error {self.error:.1f}, plain {self.plain:.1f}, "
            f"stated {self.stated:.1f}, true {self.true:.1f}, end click {self.end_click:.0f} "
            + " ".join(self.findings)
        )


def plain_db(scene: Scene) -> float:
    """The plain methods are spared any DC offset, but know nothing of the reference's noise."""
    scene = replace(scene, observed=scene.observed - scene.observed.mean(), reference_noise_var=0)
    answers = divided(scene), told(scene)
    return min(error_db(each, scene.truth, scene.rate, scene.band_hz)[0] for each in answers)


def outcome(scene: Scene, found: Measurement, plain: float) -> Outcome:
    response = found.impulse_response
    error = error_db(response, scene.truth, scene.rate, scene.band_hz)[0]
    hope = hope_db(scene, found) or (np.nan, np.nan)
    # A path that sets in within 32 taps of lag 0 has not died away there.
    is_cut = scene.offset < 32 and abs(found.delay - 1e-6 * scene.ppm * len(scene.observed)) < 32
    played = np.trim_zeros(response)  # so that silence at its ends hides nothing
    ends = min(32, len(played) // 16 + 1)
    click = end_click_db(np.pad(played, (ends * is_cut, 0)), ends) if len(played) else 0.0
    figures = error, plain, *hope, click
    return Outcome(scene.name, len(response), *figures, codes(found))


def drawn(seed: int, at: int) -> Scene:
    return wide_scenes.draw(np.random.default_rng([seed, at]), sounds.KINDS[at % 4])


def _run(seed: int, at: int) -> Outcome:
    scene = drawn(seed, at)
    return outcome(scene, measured(scene), plain_db(scene))


def judge(outcomes: list[Outcome], targets: Targets) -> None:
    """An error over 0 dB is no answer, and counts as 0. With no valid band, nothing is claimed."""
    behind = np.array([min(each.error, 0) - min(each.plain, 0) for each in outcomes])
    rows = ([k, np.median(behind[i::4]), behind[i::4].max()] for i, k in enumerate(sounds.KINDS))
    table("Behind the better plain method, in dB", ("Signal", "Median", "Worst"), rows)
    targets.at_most("Behind the better plain method, median", np.median(behind), 1, " dB")
    targets.at_most("Behind the better plain method, worst", behind.max(), 6, " dB")

    claims = judge_claims(outcomes, targets)
    flagged = 100 * np.mean([bool(each.findings) for each in outcomes])
    targets.at_most("Sound scenes with a finding", flagged, 2, "%")
    targets.at_most("Loudest end click", max(each.end_click for each in claims), -30, " dB")


def judge_claims(outcomes: list[Outcome], targets: Targets) -> list[Outcome]:
    """The stated errors, of the outcomes that have a valid band. It returns those."""
    claims = [each for each in outcomes if np.isfinite(each.stated)]
    hope = np.array([each.true - each.stated for each in claims])
    silent = hope[[not each.findings for each in claims]].max()
    print(f"\n{len(claims)} of {len(outcomes)} scenes have a valid band.")
    targets.at_least("Stated error within 3 dB", 100 * np.mean(np.abs(hope) <= 3), 85, "%")
    targets.at_least("Stated error within 6 dB", 100 * np.mean(np.abs(hope) <= 6), 95, "%")
    targets.at_most("Most too hopeful with no finding", silent, 10, " dB")
    return claims


def draw_chart(outcomes: list[Outcome], path: str) -> None:
    from matplotlib.figure import Figure

    true, stated = np.transpose([(each.true, each.stated) for each in outcomes])
    figure = Figure((5.5, 5), layout="constrained")
    axes, ends = figure.subplots(), np.array([np.nanmin([true, stated]) - 3, -5])
    axes.fill_between(ends, ends - 3, ends + 3, color="0.9", label="within 3 dB")
    axes.plot(true, stated, ".", label="one random scene")
    axes.set(xlabel="True NMSD, dB", ylabel="Estimated NMSD, dB", xlim=ends, ylim=ends)
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10_000))
    parser.add_argument("--scenes", type=int, default=200)
    parser.add_argument("--each", action="store_true", help="print a line for each scene")
    parser.add_argument("--chart", help="draw the estimates against the truth")
    arguments, targets = parser.parse_args(), Targets()
    print(f"Seed {arguments.seed}")
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(partial(_run, arguments.seed), range(arguments.scenes)))
    if arguments.each:
        print(*(f"{at} {each}" for at, each in enumerate(outcomes)), sep="\n")
    if arguments.chart:
        draw_chart(outcomes, arguments.chart)
    judge(outcomes, targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
