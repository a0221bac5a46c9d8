"""Each contender as a job: a function that filters a fixed signal, and that signal's length."""

import ctypes
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np

from bcsm_rt import StreamProcessor

from .. import native, scenes, sounds, speex

RATE, BLOCK = 48_000, 4096
STEP = 0.1
_TUNED = ("-O3", "-march=native", "-ffast-math")
# An error bound of 0 lets every sample update.
FIRST = {"algorithm": "bcsm-nlms", "error_bound": 0, "reference_noise_var": 1e-4}
SECOND = {"algorithm": "bcsm-nlms", "error_bound": 0, "shrink_threshold": 0.1}

Times = dict[int, dict[str, float]]
"""Nanoseconds a sample, by taps and contender."""


class Job(NamedTuple):
    run: Callable[[], object]
    frames: int


def nanoseconds(
    jobs: Mapping[str, Job], rounds: int = 15, clock: Callable[[], float] = time.perf_counter
) -> dict[str, float]:
    """The best time per sample of each. They take turns, so that all meet the same machine."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            began = clock()
            job.run()
            best[name] = min(best[name], (clock() - began) * 1e9 / job.frames)
    return best


def signals(frames: int, dtype: str = "float32", level: float = 0.1) -> np.ndarray:
    """Unrelated noises, so that the error never falls and the work stays the same."""
    return (level * np.random.default_rng(0).standard_normal((2, frames))).astype(dtype)


def processor(taps: int, isa: str = "", **options) -> StreamProcessor:
    with mock.patch.dict(os.environ, {"BCSM_RT_ISA": isa} if isa else {}):
        return StreamProcessor(taps, **options)


def streamed(filter_: StreamProcessor, pair: np.ndarray, block: int = BLOCK) -> Job:
    blocks = [tuple(pair[:, at : at + block]) for at in range(0, pair.shape[1], block)]

    def run() -> None:
        for reference, observed in blocks:
            filter_.process(reference, observed)

    return Job(run, pair.shape[1])


def ours(taps: int, frames: int, isa: str = "", dtype: str = "float32", **options) -> Job:
    return streamed(
        processor(taps, isa, step_size=STEP, dtype=dtype, **options), signals(frames, dtype)
    )


def textbook(taps: int, frames: int) -> Job:
    library = native.build("textbook_nlms.c", *_TUNED)
    reference, observed = signals(frames + taps)
    arrays = (reference, observed, np.empty(frames, np.float32), _aligned_zeros(taps))
    arguments = (
        *(array.ctypes.data_as(ctypes.c_void_p) for array in arrays),
        *(ctypes.c_size_t(taps), ctypes.c_size_t(frames)),
        *(ctypes.c_float(STEP), ctypes.c_float(1e-3)),
    )
    return Job(lambda: library.textbook_nlms(*arguments), frames)


def _aligned_zeros(count: int) -> np.ndarray:
    spare = np.zeros(count + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:count]


def peak() -> Job:
    """Its "samples" are multiply-adds."""
    function = native.build("peak.c", *_TUNED).multiply_adds
    function.restype = ctypes.c_long
    arguments = ctypes.c_long(1_000_000), ctypes.c_float(0.5), ctypes.byref(ctypes.c_float())
    return Job(lambda: function(*arguments), function(*arguments))


def libraries(taps: int, frames: int = 1024) -> dict[str, Job]:
    """The NLMS of each Python library, called in its quickest documented way."""
    import adaptfilt
    import padasip
    from pyroomacoustics.adaptive import NLMS

    reference, observed = signals(frames + taps - 1, "float64")
    rows = np.lib.stride_tricks.sliding_window_view(reference, taps)
    batch, stepwise = padasip.filters.FilterNLMS(taps, mu=STEP, w="zeros"), NLMS(taps, mu=STEP)

    def sample_by_sample() -> None:
        for x, d in zip(reference[:frames], observed[:frames], strict=True):
            stepwise.update(x, d)

    return {
        "padasip": Job(lambda: batch.run(observed[:frames], rows), frames),
        "adaptfilt": Job(lambda: adaptfilt.nlms(reference, observed, taps, STEP), frames),
        "pyroomacoustics": Job(sample_by_sample, frames),
    }


def music_in_room(
    taps: int, rate: int = RATE, seconds: float = 60, references: int = 1, **set_up: float
) -> scenes.Scene:
    """A song through a room whose decay is as long as the filter."""
    rng = np.random.default_rng(0)
    song = _song(round(seconds * rate), rate)
    source = song if references == 2 else song.mean(axis=1)
    rooms = np.column_stack([sounds.room(rate, rng, taps / rate) for _ in range(references)])
    return scenes.record(source, rooms, rate, rng, **set_up)


@cache
def _song(frames: int, rate: int) -> np.ndarray:
    return sounds.song(frames, rate, np.random.default_rng(1))


def blocks_of(scene: scenes.Scene, block: int = BLOCK) -> list[tuple[np.ndarray, np.ndarray]]:
    """Whole blocks, in the type and shape that `process` takes as they are."""
    reference, observed = np.float32(scene.reference.squeeze()), np.float32(scene.observed)
    starts = range(0, min(len(reference), len(observed)) - block + 1, block)
    return [(reference[at : at + block], observed[at : at + block]) for at in starts]


def from_construction(
    make: Callable[[], StreamProcessor], blocks: list[tuple[np.ndarray, ...]]
) -> Job:
    """Each run makes a new processor, and lasts until the worker is idle."""

    def run() -> None:
        filter_ = make()
        for reference, observed in blocks:
            filter_.process(reference, observed)
        if pending := filter_._supervisor.pending:
            pending.job.result()

    return Job(run, sum(len(observed) for _, observed in blocks))


def auto(scene: scenes.Scene) -> Job:
    """Default settings, in 10 ms frames."""
    blocks, (taps, references) = blocks_of(scene, scene.rate // 100), scene.truth.shape
    return from_construction(
        lambda: StreamProcessor(taps, scene.rate, references=references), blocks
    )


def canceller(scene: scenes.Scene) -> Job:
    """SpeexDSP with 10 ms frames, and a tail as long as the path."""
    frame = scene.rate // 100
    frames = min(len(scene.reference), len(scene.observed)) // frame * frame
    pair = [speex.pcm(x[:frames], frame) for x in (scene.reference[:, 0], scene.observed)]
    return Job(lambda: speex.cancel(*pair, len(scene.truth), scene.rate, frame), frames)


def gain_of_two_threads(first: Job, second: Job, rounds: int) -> float:
    with ThreadPoolExecutor(2) as pool:
        together = Job(
            lambda: list(pool.map(lambda job: job.run(), (first, second))),
            first.frames + second.frames,
        )
        times = nanoseconds({"alone": first, "together": together}, rounds)
    return times["alone"] / times["together"]
