"""How near `auto` comes to the true path with nothing tuned, on fresh seeds.

python -m benchmarks.accuracy [--seed N]
"""

import argparse
import itertools
import secrets
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import soundfile
from numpy.random import Generator

from bcsm_rt import process_files
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import ar1, noisy_scenario, random_path

from . import recordings, speex, trials, yardsticks
from .faults import FAULTS
from .recordings import RATE
from .tables import Targets, table
from .trials import down_db, identify

REPEATS = 3
COLUMNS = ("auto", "Least squares", "Tuned NLMS", "Tuned I", "Tuned II", "Welch H1", "Limit")


def compare(source: np.ndarray, path: np.ndarray, snr: float, pole: float, rng: Generator) -> list:
    """The NMSD of each of COLUMNS, then auto's update ratio in percent."""
    scenario = noisy_scenario(source, path, rng, reference_snr_db=snr, reference_noise_pole=pole)
    taps, s, v = len(path), scenario.reference_noise_var, scenario.observed_noise_var
    others = (
        yardsticks.least_squares(scenario, taps),
        yardsticks.best_tuned(scenario, taps, "nlms"),
        yardsticks.best_tuned(
            scenario, taps, "bcsm-nlms", reference_noise_var=s, observed_noise_var=v
        ),
        yardsticks.best_tuned(scenario, taps, "bcsm-nlms", observed_noise_var=v),
        yardsticks.welch_h1(scenario, taps),
        yardsticks.least_squares(scenario, taps, s * pole ** np.arange(taps)),
    )
    auto = identify(scenario, taps)
    return [auto.nmsd_db, *(nmsd_db(other, path) for other in others), 100 * auto.update_ratio]


def noisy_references(name: str, source: np.ndarray, rng: Generator) -> np.ndarray:
    cases = {}
    for taps, snr, pole in itertools.product((16, 256), (10, 20), (0, 0.9)):
        runs = [compare(source, random_path(taps, rng), snr, pole, rng) for _ in range(REPEATS)]
        cases[f"{taps} taps, {snr} dB, {'low-pass' if pole else 'white'}"] = np.mean(runs, axis=0)
    rows = ([case, *row] for case, row in cases.items())
    table(f"{name}: NMSD in dB", ("Case", *COLUMNS, "Updates, %"), rows)
    return np.array(list(cases.values()))


def measured_paths(speech: np.ndarray, rng: Generator) -> None:
    rows = []
    for name, response in recordings.responses().items():
        path = response[max(np.abs(response).argmax() - 32, 0) :][:1024]
        rows.append(
            [
                f"{name}, {len(path):,} taps",
                *compare(speech, path / np.linalg.norm(path), 10, 0, rng),
            ]
        )
    table("Measured paths, speech at 10 dB: NMSD in dB", ("Path", *COLUMNS, "Updates, %"), rows)


def no_harm(speech: np.ndarray, rng: Generator, targets: Targets) -> None:
    sources = {"white": ar1(10 * RATE, rng, 0), "AR(1)": ar1(10 * RATE, rng), "speech": speech}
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


def file_residual(reference: np.ndarray, observed: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as name:
        pair, residual = Path(name) / "pair.wav", Path(name) / "residual.wav"
        soundfile.write(pair, np.stack([reference, observed], axis=1), RATE, "FLOAT")
        process_files(pair, residual=residual)
        return soundfile.read(residual)[0]


def speex_residual(reference: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return (
        speex.cancel(speex.pcm(reference), speex.pcm(observed), 4096, RATE)[: len(observed)] / 32768
    )


def real_devices(talker: np.ndarray, targets: Targets) -> None:
    filters = {"auto": file_residual} | ({"SpeexDSP": speex_residual} if speex.available() else {})
    rows, echoes, loudest = [], [], -np.inf
    for name, (reference, observed) in recordings.pairs().items():
        half, during = len(observed) // 2, slice(7 * RATE, 10 * RATE)
        residuals = [cancel(reference, observed) for cancel in filters.values()]
        row = [down_db(observed[half:], residual[half:]) for residual in residuals]
        loudest = max(loudest, -row[0], -down_db(observed, residuals[0]))
        if name.startswith("echo"):
            added = np.zeros(len(observed))
            added[during] = talker[: 3 * RATE] * observed[during].std() / talker[: 3 * RATE].std()
            left = [cancel(reference, observed + added) - added for cancel in filters.values()]
            row += [down_db(observed[during], rest[during]) for rest in left]
            echoes.append(row)
        rows.append([name, *row, *[""] * (2 * len(filters) - len(row))])
    means = np.mean(echoes, axis=0)
    header = ("Pair", *filters, *(f"{name}, talker added" for name in filters))
    table("Real devices: attenuation in dB", header, [*rows, ["mean of the echo pairs", *means]])
    targets.at_least("Mean attenuation of the echo pairs", means[0], 12.5, " dB")
    targets.at_most("Any pair, louder than it went in", loudest, 0.3, " dB")


def events(voices: list[np.ndarray], speech: np.ndarray, rng: Generator, targets: Targets) -> None:
    talks = np.array([trials.double_talk(*pair, rng) for pair in [voices, voices[::-1]] * REPEATS])
    sources = (np.roll(speech, rng.integers(len(speech))) for _ in range(2 * REPEATS))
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


def known_faults(speech: np.ndarray, rng: Generator, targets: Targets) -> None:
    outcomes = {name: fault(speech, rng) for name, fault in FAULTS.items()}
    header = ("Input", "Attenuation", "NMSD", "Loudest residual")
    table("Hard inputs, in dB", header, ([name, *outcome] for name, outcome in outcomes.items()))
    targets.at_least("Attenuation on hard inputs", min(o[0] for o in outcomes.values()), 15, " dB")


def an_hour(sources: list[np.ndarray], rng: Generator, targets: Targets) -> None:
    tracemalloc.start()
    minutes = [
        (attenuation, metrics.nmsd_db, metrics.recoveries, tracemalloc.get_traced_memory()[0] / 1e6)
        for attenuation, metrics in trials.marathon(sources, 60, rng)
    ]
    tracemalloc.stop()
    header = ("Minute", "Attenuation, dB", "NMSD, dB", "Recoveries", "MB held")
    table(
        "An hour of speech, music and silence", header, ([n, *minutes[n - 1]] for n in (1, 10, 60))
    )
    targets.at_least(
        "Attenuation in the hour's worst minute", min(m[0] for m in minutes), 10, " dB"
    )
    targets.at_most("Memory gained from minute 10 to 60", minutes[-1][3] - minutes[9][3], 1, " MB")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10_000))
    seed = parser.parse_args().seed
    if not recordings.FOLDER.is_dir():
        sys.exit("This needs recordings: set BCSM_RT_DATA to their folder (see docs/accuracy.md).")
    print(f"Seed {seed}")
    rng, targets = np.random.default_rng(seed), Targets()
    speech, music = recordings.speech(), recordings.music()
    voices = [recordings.speech("cmu*"), recordings.speech("libri*")]

    cases = noisy_references("Speech", speech, rng)
    gains = cases[:, 1] - cases[:, 0]
    targets.at_least("Below least squares on speech, worst case", gains.min(), 8, " dB")
    targets.at_least("Below least squares on speech, median", np.median(gains), 17, " dB")
    targets.at_most("Update ratio on speech, worst case", cases[:, -1].max(), 35, "%")
    noisy_references("Music", music, rng)
    measured_paths(speech, rng)
    no_harm(speech, rng, targets)
    real_devices(voices[0][RATE // 2 :], targets)
    events(voices, speech, rng, targets)
    known_faults(speech, rng, targets)
    an_hour([speech, music], rng, targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
