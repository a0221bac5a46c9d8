"""Inputs on which other adaptive filters are known to fail. Each takes 12 s or more of speech."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.random import Generator

from bcsm_rt import StreamProcessor, process_files
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import random_path

from .recordings import RATE
from .trials import TAPS, clean_scenario, down_db, through


class Outcome(NamedTuple):
    attenuation_db: float
    """Over the last third, about the mean."""
    nmsd_db: float
    loudest_db: float
    """The residual's loudest quarter second, over the observed signal's."""


def _judged(observed: np.ndarray, residual: np.ndarray, nmsd: float) -> Outcome:
    tail = [signal[-len(signal) // 3 :] for signal in (observed, residual)]
    quarters = len(observed) // (RATE // 4)
    loudest = [
        np.resize(signal, (quarters, RATE // 4)).std(axis=1, dtype=np.float64).max(keepdims=True)
        for signal in (residual, observed)
    ]
    return Outcome(down_db(*(part - part.mean() for part in tail)), nmsd, down_db(*loudest))


def _streamed(reference: np.ndarray, observed: np.ndarray, path: np.ndarray) -> Outcome:
    processor = StreamProcessor(2 * TAPS, RATE, true_response=path)
    residual = processor.process(reference, observed)[1]
    return _judged(observed, residual, processor.metrics.nmsd_db)


def _with_gaps(speech: np.ndarray, filling: np.ndarray) -> np.ndarray:
    """Every third pair of seconds, the first among them, comes from `filling`."""
    return np.where(np.arange(len(speech)) // (2 * RATE) % 3 == 0, filling, speech)


def exact_zeros(speech: np.ndarray, rng: Generator) -> Outcome:
    scenario = clean_scenario(_with_gaps(speech, 0 * speech), rng)
    return _streamed(scenario.reference, scenario.observed, scenario.truth)


def faint_gaps(speech: np.ndarray, rng: Generator) -> Outcome:
    """Gaps at −80 dBFS in the reference, under microphone noise at −50 dBFS."""
    hiss, microphone = rng.standard_normal((2, len(speech)))
    reference, path = _with_gaps(0.1 * speech / speech.std(), 1e-4 * hiss), random_path(TAPS, rng)
    return _streamed(reference, through(reference, path) + 10**-2.5 * microphone, path)


def late_echo(speech: np.ndarray, rng: Generator) -> Outcome:
    """An 806-sample delay, after two seconds of silence."""
    scenario = clean_scenario(np.pad(speech, (2 * RATE, 0)), rng, delay=806)
    return _streamed(scenario.reference, scenario.observed, scenario.truth)


def leading_file(speech: np.ndarray, rng: Generator) -> Outcome:
    """The observed file is 40 samples ahead of the reference."""
    scenario = clean_scenario(speech, rng)
    with tempfile.TemporaryDirectory() as name:
        reference, observed, residual = (Path(name) / f"{part}.wav" for part in "xde")
        soundfile.write(reference, scenario.reference, RATE, "FLOAT")
        soundfile.write(observed, scenario.observed[40:], RATE, "FLOAT")
        result = process_files(reference, observed, residual=residual, taps=2 * TAPS)
        nmsd = nmsd_db(result.impulse_response, scenario.truth, result.metrics.delay + 40)
        return _judged(scenario.observed[40:], soundfile.read(residual)[0], nmsd)


def gains(reference_db: float, observed_db: float) -> Callable[[np.ndarray, Generator], Outcome]:
    def fault(speech: np.ndarray, rng: Generator) -> Outcome:
        scenario = clean_scenario(speech, rng)
        x_gain, d_gain = 10 ** (reference_db / 20), 10 ** (observed_db / 20)
        path = scenario.truth * d_gain / x_gain
        return _streamed(x_gain * scenario.reference, d_gain * scenario.observed, path)

    return fault


def clipping(speech: np.ndarray, rng: Generator) -> Outcome:
    """One observed sample in 200 is clipped."""
    scenario = clean_scenario(speech, rng)
    limit = np.quantile(np.abs(scenario.observed), 0.995)
    return _streamed(scenario.reference, np.clip(scenario.observed, -limit, limit), scenario.truth)


def offsets(reference: float, observed: float) -> Callable[[np.ndarray, Generator], Outcome]:
    """DC, in standard deviations of the speech."""

    def fault(speech: np.ndarray, rng: Generator) -> Outcome:
        scenario, level = clean_scenario(speech, rng), speech.std()
        signals = scenario.reference + reference * level, scenario.observed + observed * level
        return _streamed(*signals, scenario.truth)

    return fault


FAULTS = {
    "exact zeros in the reference": exact_zeros,
    "−80 dBFS gaps under −50 dBFS noise": faint_gaps,
    "806-sample delay, silent start": late_echo,
    "observed file leads by 40": leading_file,
    "reference −80 dB": gains(-80, 0),
    "observed −80 dB": gains(0, -80),
    "reference +90 dB, observed +40 dB": gains(90, 40),
    "both −200 dB": gains(-200, -200),
    "clipping": clipping,
    "DC on the reference": offsets(2, 0),
    "DC on the observed signal": offsets(0, 2),
    "DC on both": offsets(1, -3),
}
