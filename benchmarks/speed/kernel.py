"""The kernel with its settings given, beside other implementations of NLMS."""

import time
from functools import partial
from statistics import NormalDist

import numpy as np

from bcsm_rt import StreamProcessor
from bcsm_rt._kernel import instruction_sets

from ..tables import Targets, table
from . import contenders
from .contenders import (
    FIRST,
    SECOND,
    Times,
    from_construction,
    nanoseconds,
    ours,
    signals,
    streamed,
)

LENGTHS = (16, 256, 1024, 4096, 16_384)


def kernels(targets: Targets) -> Times:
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
        targets.at_least(f"I against the C, {taps:,} taps", ratio, 2 if taps >= 256 else 1, "×")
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


def long_kernel(targets: Targets) -> None:
    time = nanoseconds({"I": ours(48_000, 1 << 17, **FIRST)}, 3)["I"]
    targets.at_least("48,000 taps at 48 kHz, over real time: I", 1e9 / time / 48e3, 4, "×")


def kernel_threads(targets: Targets) -> None:
    for taps, frames in ((6144, 3 << 17), (48_000, 1 << 17)):
        jobs = [ours(taps, frames, **FIRST) for _ in range(2)]
        gain = contenders.gain_of_two_threads(*jobs, rounds=15)
        targets.at_least(f"Two threads over one, {taps:,} taps: I", gain, 1.8, "×")


def near_silence(targets: Targets) -> None:
    """Processor time of all threads, from construction on: denormals would slow estimation too."""
    for name, options in (("I", FIRST), ("auto", {})):
        jobs = {
            str(level): from_construction(
                partial(StreamProcessor, 1024, **options), [tuple(signals(1 << 18, level=level))]
            )
            for level in (0.1, 1e-20, 1e-30, 1e-40, 0)
        }
        # The best of a job on two threads is a matter of luck, so each round gives its own ratios.
        times = np.array([[*nanoseconds(jobs, 1, time.process_time).values()] for _ in range(60)])
        slowest = np.median(times[:, 1:] / times[:, :1], axis=0).max()
        targets.at_most(f"Time at 1e-20 to 0, over that at 0.1: {name}", slowest, 1.05, "×")
