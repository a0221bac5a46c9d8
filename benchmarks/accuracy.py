"""How near `auto` comes to the true path with nothing tuned, on fresh seeds.

python -m benchmarks.accuracy [--seed N] [--only NAME]
"""

import argparse
import gc
import itertools
import secrets
import sys
from types import FunctionType, ModuleType

import numpy as np
from numpy.random import Generator

from bcsm_rt import StreamProcessor
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import Scenario, ar1, noisy_scenario, random_path

from . import recordings, sounds, trials, yardsticks
from .faults import FAULTS
from .recordings import RATE
from .tables import Targets, table
from .trials import down_db, identify

REPEATS = 2
COLUMNS = ("auto", "Its weights", "Updates, %", "Least squares", "Welch H1", "Limit")
TUNED = ("Tuned NLMS", "Tuned I", "Tuned II")
CASES = {
    f"{taps} taps, {snr} dB, {'low-pass' if pole else 'white'}": (taps, snr, pole)
    for taps, snr, pole in itertools.product((16, 256), (10, 20), (0, 0.9))
}


def compare(scenario: Scenario, pole: float) -> list[float]:
    """A row of COLUMNS."""
    path, taps = scenario.truth, len(scenario.truth)
    processor = StreamProcessor(taps, RATE, delay=0)
    processor.process(scenario.reference, scenario.observed)
    noise_lags = scenario.reference_noise_var * pole ** np.arange(taps)
    others = (
        yardsticks.least_squares(scenario, taps),
        yardsticks.welch_h1(scenario, taps),
        yardsticks.least_squares(scenario, taps, noise_lags),
    )
    return [
        nmsd_db(processor.impulse_response, path),
        nmsd_db(processor.weights, path),
        100 * processor.metrics.update_ratio,
        *(nmsd_db(other, path) for other in others),
    ]


def tuned(scenario: Scenario) -> list[float]:
    """A row of TUNED."""
    s = {"reference_noise_var": scenario.reference_noise_var}
    v = {"observed_noise_var": scenario.observed_noise_var}
    rivals = ("nlms", {}), ("bcsm-nlms", s | v), ("bcsm-nlms", v)
    taps = len(scenario.truth)
    found = (yardsticks.best_tuned(scenario, taps, name, **told) for name, told in rivals)
    return [nmsd_db(weights, scenario.truth) for weights in found]


def noisy(source: np.ndarray, taps: int, snr: float, pole: float, rng: Generator) -> Scenario:
    path = random_path(taps, rng)
    return noisy_scenario(source, path, rng, reference_snr_db=snr, reference_noise_pole=pole)


def below_least_squares(name: str, gains: np.ndarray, median: float, targets: Targets) -> None:
    targets.at_least(f"Below least squares on {name}, worst case", gains.min(), 8, " dB")
    targets.at_least(f"Below least squares on {name}, median", np.median(gains), median, " dB")


def speech(rng: Generator, targets: Targets) -> None:
    source, rows = recordings.speech(), {}
    for name, (taps, snr, pole) in CASES.items():
        scenarios = [noisy(source, taps, snr, pole, rng) for _ in range(REPEATS)]
        means = np.mean([compare(scenario, pole) for scenario in scenarios], axis=0)
        rows[name] = [*means, *tuned(scenarios[0])]
    table("Speech: NMSD in dB", ("Case", *COLUMNS, *TUNED), ([n, *r] for n, r in rows.items()))
    auto, weights, updates, batch, *_ = np.transpose(list(rows.values()))
    below_least_squares("speech", batch - auto, 25, targets)
    targets.at_most("Weights behind the response, worst case", (weights - auto).max(), 6, " dB")
    targets.at_most("Update ratio on speech, worst case", updates.max(), 28, "%")


def drifting_speech(rng: Generator, targets: Targets) -> None:
    source = recordings.speech()
    runs = [trials.drifting(source, *case, rng) for case in CASES.values()]
    header = ("Case", "Drift, ppm", "Found, ppm", "auto", "Least squares")
    rows = ([name, *run] for name, run in zip(CASES, runs, strict=True))
    table("Speech behind an unknown delay and drift: NMSD in dB", header, rows)
    gains = np.array([run.least_squares_db - run.error_db for run in runs])
    below_least_squares("drifting speech", gains, 17, targets)


def music(rng: Generator, _: Targets) -> None:
    source = recordings.music()
    rows = ([name, *compare(noisy(source, *case, rng), case[2])] for name, case in CASES.items())
    table("Music: NMSD in dB", ("Case", *COLUMNS), rows)


def measured_paths(rng: Generator, _: Targets) -> None:
    source, rows = recordings.speech(), []
    for name, response in recordings.responses().items():
        path = response[max(np.abs(response).argmax() - 32, 0) :][:1024]
        scenario = noisy_scenario(source, path / np.linalg.norm(path), rng)
        rows.append([f"{name}, {len(path):,} taps", *compare(scenario, 0)])
    table("Measured paths, speech at 10 dB: NMSD in dB", ("Path", *COLUMNS), rows)


def no_harm(rng: Generator, targets: Targets) -> None:
    sources = {"white": ar1(10 * RATE, rng, 0), "AR(1)": ar1(10 * RATE, rng)}
    sources["speech"] = recordings.speech()
    rows, worst = [], -np.inf
    for (name, source), snr, taps in itertools.product(
        sources.items(), (10, np.inf), (16, 256, 2048)
    ):
        if name == "speech" and snr == 10 and taps < 2048:
            continue
        scenario = noisy_scenario(source, random_path(taps, rng), rng, reference_snr_db=snr)
        auto = identify(scenario, taps).nmsd_db
        batch = nmsd_db(yardsticks.least_squares(scenario, taps), scenario.truth)
        rows.append((f"{name}, {'10 dB' if snr == 10 else 'clean'}, {taps:,} taps", auto, batch))
        worst = max(worst, auto - max(batch, -43))
    table("No harm: NMSD in dB", ("Reference", "auto", "Least squares"), rows)
    targets.at_most("Behind least squares, unless under −40 dB", worst, 3, " dB")

    scenario = noisy_scenario(ar1(30 * RATE, rng), random_path(16, rng), rng)
    told = {"observed_noise_var": scenario.observed_noise_var}
    auto, plain = (
        identify(scenario, 16, algorithm=name, **told).nmsd_db for name in ("auto", "sm-nlms")
    )
    table(
        "The paper's AR(1) case, told σ_v² alone",
        ("", "auto", "SM-NLMS"),
        [("NMSD, dB", auto, plain)],
    )
    targets.at_most("AR(1), told σ_v² alone", auto, -22, " dB")


def noise_cancelling(rng: Generator, targets: Targets) -> None:
    voice, levels = recordings.speech(), (-10, 0, 10)
    out = np.array(
        [
            [trials.noise_cancelling(voice, level, snr, rng) for snr in (np.inf, 20, 10, 0)]
            for level in levels
        ]
    )
    header = ("SNR in", "Exact reference", "At 20 dB SNR", "At 10 dB", "At 0 dB")
    rows = ([level, *row] for level, row in zip(levels, out, strict=True))
    table("Noise cancelling: SNR out, in dB", header, rows)
    targets.at_least("Noise cancelling, least SNR out", out[:, 0].min(), 20, " dB")
    gained = (out[:, 1:].T - levels).min()
    targets.at_least("Noise cancelling from a noisy reference, least gain", gained, 0, " dB")


def no_echo(rng: Generator, targets: Targets) -> None:
    song, voice = recordings.music(), recordings.speech()
    voices = [recordings.speech("cmu*"), recordings.speech("libri*")]
    made_up = sounds.song(len(song), RATE, rng).mean(axis=1)
    kept = {
        "A talker, and music in headphones": trials.voice_kept_db(song, voice),
        "A talker, and another in headphones": trials.voice_kept_db(*voices),
    }
    taken = {
        name: down_db(other, StreamProcessor(samplerate=RATE).process(song, other)[1])
        for name, other in (("A song, and itself backwards", song[::-1]), ("Two songs", made_up))
    }
    table("No echo: voice over damage", ("Case", "dB"), kept.items())
    table("No echo: attenuation", ("Case", "dB"), taken.items())
    targets.at_least("A talker with no echo, voice over damage", min(kept.values()), 30, " dB")
    targets.at_most("Attenuation between unrelated songs", max(taken.values()), 0.3, " dB")


def events(rng: Generator, targets: Targets) -> None:
    speech, voices = recordings.speech(), [recordings.speech("cmu*"), recordings.speech("libri*")]
    talks = np.array([trials.double_talk(*pair, rng) for pair in [voices, voices[::-1]] * 3])
    sources = (np.roll(speech, rng.integers(len(speech))) for _ in range(6))
    changes = np.array([trials.path_change(source, rng) for source in sources])
    rows = [
        (name, *np.quantile(values, (0, 0.5, 1)))
        for name, values in (
            ("Echo down during double talk", talks[:, 0]),
            ("Gain of the second talker", talks[:, 1]),
            ("Attenuation 2 to 3 s of speech after a change", changes[:, 0]),
            ("NMSD 10 s after it", changes[:, 1]),
        )
    ]
    table("Double talk and path changes, in dB", ("", "Least", "Median", "Most"), rows)
    targets.at_least("Echo down during double talk", talks[:, 0].min(), 15, " dB")
    targets.at_least("Attenuation within 3 s of a change", changes[:, 0].min(), 15, " dB")
    targets.at_most("NMSD from the new path within 10 s", changes[:, 1].max(), -10, " dB")


def hard_inputs(rng: Generator, targets: Targets) -> None:
    speech = recordings.speech()
    outcomes = {name: fault(speech, rng) for name, fault in FAULTS.items()}
    header = ("Input", "Attenuation", "NMSD", "Loudest residual")
    table("Hard inputs, in dB", header, ([name, *outcome] for name, outcome in outcomes.items()))
    targets.at_least("Attenuation on hard inputs", min(o[0] for o in outcomes.values()), 15, " dB")


def steady_stream(rng: Generator, targets: Targets) -> None:
    """Eight times the audio is worth 9 dB."""
    minutes, runs = (0.5, 1, 2, 4), {}
    for name, source in (("Speech", recordings.speech()), ("Music", recordings.music())):
        runs[name] = np.array(list(trials.steady(source, 8, rng)))
    header = ("Reference", *(f"{minute:g} min" for minute in minutes))
    rows = ([name, *run[[round(2 * m) - 1 for m in minutes]]] for name, run in runs.items())
    table("A steady path: NMSD in dB", header, rows)
    gained = min(run[0] - run[-1] for run in runs.values())
    lost = max((run - np.minimum.accumulate(run)).max() for run in runs.values())
    targets.at_least("A steady path, gained from 30 s to 4 minutes", gained, 6, " dB")
    targets.at_most("A steady path, worst step back from its best", lost, 3, " dB")


def held_mb(root: object) -> float:
    """All that can be reached from an object. Tracing allocations would slow the hour."""
    seen, waiting = {}, [root]
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type | ModuleType | FunctionType):
            seen[id(item)] = item
            waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return sum(map(sys.getsizeof, seen.values())) / 1e6


def an_hour(rng: Generator, targets: Targets) -> None:
    minutes = []
    for attenuation, processor in trials.marathon(
        [recordings.speech(), recordings.music()], 60, rng
    ):
        metrics = processor.metrics
        minutes.append((attenuation, metrics.nmsd_db, metrics.recoveries, held_mb(processor)))
    header = ("Minute", "Attenuation, dB", "NMSD, dB", "Recoveries", "MB held")
    table(
        "An hour of speech, music and silence", header, ([n, *minutes[n - 1]] for n in (1, 10, 60))
    )
    targets.at_least(
        "Attenuation in the hour's worst minute", min(m[0] for m in minutes), 10, " dB"
    )
    # The least of five minutes, since a solve may be under way at the end of any one.
    early, late = (min(m[3] for m in minutes[last - 5 : last]) for last in (10, 60))
    targets.at_most("Memory gained from minute 10 to 60", late - early, 1, " MB")


SECTIONS = {
    section.__name__: section
    for section in (
        *(speech, drifting_speech, music, measured_paths, no_harm, noise_cancelling, no_echo),
        *(events, hard_inputs, steady_stream, an_hour),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10_000))
    parser.add_argument("--only", choices=SECTIONS, nargs="+", default=list(SECTIONS))
    arguments, targets = parser.parse_args(), Targets()
    recordings.require()
    print(f"Seed {arguments.seed}")
    for name in arguments.only:
        # A generator of its own, so that a section draws the same when it is run alone.
        SECTIONS[name](np.random.default_rng([arguments.seed, list(SECTIONS).index(name)]), targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
