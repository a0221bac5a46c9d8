"""Speed and memory, through the public interface. Every target is a ratio within this run.

python -m benchmarks.speed [--chart PNG]
"""

import argparse
import platform
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import NormalDist
from time import perf_counter

import numpy as np

from bcsm_rt import StreamProcessor
from bcsm_rt._kernel import instruction_set, instruction_sets
from bcsm_rt.simulate import noisy_scenario, random_path, speech_like

from . import contenders, footprint, recordings, speex
from .contenders import FIRST, SECOND, Job, nanoseconds, ours, signals, streamed
from .tables import Targets, table

LENGTHS = (16, 256, 1024, 4096, 16_384)


def kernels(targets: Targets) -> dict[int, dict[str, float]]:
    times, shares = {}, []
    for taps in LENGTHS:
        frames = contenders.BLOCK * (16 if taps <= 256 else 4)
        jobs = {
            "I": ours(taps, frames, **FIRST),
            "textbook C": contenders.textbook(taps, frames),
            "peak": contenders.peak(),
            "II": ours(taps, frames, **SECOND),
            "I, float64": ours(taps, frames, dtype="float64", **FIRST),
            **{f"I, {isa}": ours(taps, frames, isa, **FIRST) for isa in instruction_sets()[1:]},
        }
        row = times[taps] = nanoseconds(jobs) | nanoseconds(contenders.libraries(taps), 3)
        # The recursion has 2·taps multiply-adds a sample. A float64 vector holds half as many.
        ideal = 2 * taps * row.pop("peak")
        shares.append(
            {
                name: f"{ideal * (2 if 'float64' in name else 1) / row[name]:.0%}"
                for name in jobs
                if name != "peak"
            }
        )
        ratio = row["textbook C"] / row["I"]
        targets.at_least(f"I against the C, {taps:,} taps", ratio, 2 if taps > 256 else 1.5, "×")
        if taps in (256, 1024):
            targets.at_least(
                f"I against padasip, {taps:,} taps", row["padasip"] / row["I"], 100, "×"
            )

    header = ("Taps", *(f"{taps:,}" for taps in LENGTHS))
    rows = ([name, *(times[taps][name] for taps in LENGTHS)] for name in times[LENGTHS[0]])
    table("Nanoseconds a sample, every sample updating", header, rows)
    rows = ([name, *(share[name] for share in shares)] for name in shares[0])
    table("Share of the core's multiply-add peak", header, rows)
    return times


def set_membership(targets: Targets) -> None:
    pair = signals(4 * contenders.BLOCK)
    options = {**FIRST, "step_size": 0.01}
    bound = 0.1 * NormalDist().inv_cdf(0.95)  # the error is the observed noise, near enough
    sparse = StreamProcessor(4096, **options | {"error_bound": bound})
    dense = StreamProcessor(4096, **options)
    time = nanoseconds({"sparse": streamed(sparse, pair), "dense": streamed(dense, pair)})
    name = f"Cost at {sparse.metrics.update_ratio:.0%} updates, of that at 100%, 4,096 taps"
    targets.at_most(name, 100 * time["sparse"] / time["dense"], 70, "%")


def against_speex(targets: Targets) -> None:
    pairs = {name: pair for name, pair in recordings.pairs().items() if name.startswith("echo")}
    if not (pairs and speex.available()):
        print("\nSkipped the race with SpeexDSP: it needs libspeexdsp and the recorded pairs.")
        return
    rows = []
    for name, pair in pairs.items():
        samples, pcm = np.float32(pair), [speex.pcm(signal) for signal in pair]

        def auto(samples: np.ndarray = samples) -> None:
            streamed(StreamProcessor(2048, recordings.RATE), samples).run()

        def canceller(pcm: list[np.ndarray] = pcm) -> None:
            speex.cancel(*pcm, 2048, recordings.RATE)

        frames = samples.shape[1]
        time = nanoseconds({"auto": Job(auto, frames), "speex": Job(canceller, frames)}, 7)
        rows.append((name, time["auto"], time["speex"]))
    table("Nanoseconds a sample at 2,048 taps", ("Pair", "auto", "SpeexDSP"), rows)
    worst = max(auto / other for _, auto, other in rows)
    targets.at_most("Time of auto over SpeexDSP's, worst pair", worst, 1.5, "×")


def small_blocks(targets: Targets) -> None:
    pair, weights = _room(16, 2), np.ones(16, np.float32)
    blocks = list(zip(*pair.reshape(2, -1, 64), strict=True))
    calls = {
        "numpy": lambda reference, _: np.convolve(reference, weights),
        "I": partial(StreamProcessor.process, StreamProcessor(16, **FIRST)),
        "auto": partial(StreamProcessor.process, StreamProcessor(16)),
    }
    medians, means = defaultdict(list), defaultdict(list)
    for _ in range(15):
        for name, call in calls.items():
            times = np.diff([(call(*block), perf_counter())[1] for block in blocks])
            medians[name].append(np.median(times))
            means[name].append(times.mean())
    for label, times, name in (
        ("I", means, "I"),
        ("auto, median call", medians, "auto"),
        ("auto, mean with the supervisor", means, "auto"),
    ):
        ratio = np.median(times[name]) / np.median(times["numpy"])
        targets.at_most(f"64 frames, 16 taps, over numpy.convolve: {label}", ratio, 3, "×")


def _room(taps: int, seconds: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    source = speech_like(seconds * 48_000, rng, 48_000)
    scenario = noisy_scenario(source, random_path(taps, rng), rng, reference_snr_db=30)
    return np.float32([scenario.reference, scenario.observed])


def long_response(targets: Targets) -> None:
    pair = _room(48_000, 4)
    for name, options in (("I", FIRST), ("auto", {})):
        time = nanoseconds({name: streamed(StreamProcessor(48_000, **options), pair)}, 3)[name]
        targets.at_least(
            f"48,000 taps at 48 kHz, over real time: {name}", 1e9 / time / 48e3, 4, "×"
        )


def two_threads(targets: Targets) -> None:
    for taps, seconds in ((6144, 8), (48_000, 3)):
        pair = _room(taps, seconds)
        for name, options in (("I", FIRST), ("auto", {})):
            jobs = [streamed(StreamProcessor(taps, **options), pair) for _ in range(2)]
            gain = _gain_of_threads(jobs)
            targets.at_least(f"Two threads over one, {taps:,} taps: {name}", gain, 1.8, "×")


def _gain_of_threads(jobs: list[Job]) -> float:
    with ThreadPoolExecutor(len(jobs)) as pool:
        frames = sum(job.frames for job in jobs)
        together = Job(lambda: list(pool.map(lambda job: job.run(), jobs)), frames)
        time = nanoseconds({"alone": jobs[0], "together": together}, 20)
    return time["alone"] / time["together"]


def near_silence(targets: Targets) -> None:
    for name, options in (("I", FIRST), ("auto", {})):
        jobs = {
            str(level): streamed(StreamProcessor(1024, **options), signals(65_536, level=level))
            for level in (0.1, 1e-20, 1e-30, 1e-40)
        }
        usual, *quiet = nanoseconds(jobs).values()
        # 5% is what two timings of the same job differ by.
        targets.at_most(
            f"Time at 1e-20 to 1e-40, over that at 0.1: {name}", max(quiet) / usual, 1.05, "×"
        )


def draw_chart(path: Path, times: dict[int, dict[str, float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for name in ("pyroomacoustics", "adaptfilt", "padasip", "textbook C", "I, portable", "I"):
        ours_ = name.startswith("I")
        label = f"bcsm-rt, {name[3:] or instruction_set()}" if ours_ else name
        values = [times[taps][name] for taps in LENGTHS]
        axes.loglog(
            LENGTHS, values, "o-" if ours_ else ".--", label=label, lw=2.5 if ours_ else 1.2
        )
    axes.set_xticks(LENGTHS, [f"{taps:,}" for taps in LENGTHS])
    axes.set(
        xlabel="Taps", ylabel="Nanoseconds a sample", title="Every sample updating; lower is faster"
    )
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=100)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chart", type=Path, help="draw the first table to this PNG")
    chart = parser.parse_args().chart
    print(f"{platform.machine()}, {instruction_set()}, Python {platform.python_version()}")
    targets = Targets()
    times = kernels(targets)
    if chart:
        draw_chart(chart, times)
    for measure in (
        set_membership,
        against_speex,
        small_blocks,
        long_response,
        two_threads,
        near_silence,
    ):
        measure(targets)
    footprint.measure(targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
