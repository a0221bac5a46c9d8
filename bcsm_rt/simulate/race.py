"""The demo: our filter and NLMS look for one hidden path in the same noisy audio."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..config import Options
from ..metrics import Interval, IntervalHistory, IntervalMeter, Signal, energy, nmsd_db
from ..processor import StreamProcessor
from .scenario import NoisyPath
from .signals import Samples, random_path
from .speech import SPEECH_RMS, speech_like

SAMPLERATE = 16_000
TAPS = 32
REFERENCE_SNR_DB = 10
OBSERVED_SNR_DB = 30

# Tuned to within 1 dB of least squares, so that NLMS loses to the noise and not to its settings.
_NLMS = Options(taps=TAPS, algorithm="nlms", step_size=0.1, regularization=1.0)
_BLOCK = 320
_LOUD_SYLLABLE_RMS = 2.5 * SPEECH_RMS
_QUIETEST_VOICE_RMS = 0.01


class Runner:
    """One filter, which is never shown the truth, and how it has done."""

    def __init__(self, name: str, processor: StreamProcessor) -> None:
        self.name, self.processor = name, processor
        self.history = IntervalHistory(capacity=512)
        self.reset()

    @property
    def latest(self) -> Interval:
        return self.history.intervals[-1]

    def reset(self) -> None:
        self.processor.reset()
        self.measurement = self.processor.measurement
        self._meter = IntervalMeter(SAMPLERATE, self.processor.metrics)

    def process(self, reference: Samples, observed: Samples) -> None:
        estimate, residual = self.processor.process(reference, observed)
        self._meter.add(estimate + residual, residual)

    def judge(self, truth: Samples, time_s: float) -> None:
        """The true NMSD and its estimate are of one solve, so that they can be compared."""
        self.measurement = found = self.processor.measurement
        self.history.add(
            replace(
                self._meter.close(self.processor.metrics),
                time_s=time_s,
                nmsd_db=nmsd_db(found.impulse_response, truth),
                estimated_nmsd_db=found.estimated_nmsd_db,
            )
        )


class Race:
    def __init__(self, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        self.path = NoisyPath(
            random_path(TAPS, rng),
            rng,
            reference_noise_var=SPEECH_RMS**2 / 10 ** (REFERENCE_SNR_DB / 10),
            observed_noise_var=SPEECH_RMS**2 / 10 ** (OBSERVED_SNR_DB / 10),
        )
        self.ours = Runner("bcsm-rt", StreamProcessor(TAPS, SAMPLERATE, delay=0))
        self.nlms = Runner("NLMS", StreamProcessor(samplerate=SAMPLERATE, **_NLMS))
        self.runners = self.ours, self.nlms
        self.frames = 0

    @property
    def seconds(self) -> float:
        return self.frames / SAMPLERATE

    @property
    def adapting(self) -> bool:
        return self.ours.processor.adapting

    @adapting.setter
    def adapting(self, value: bool) -> None:
        for runner in self.runners:
            runner.processor.adapting = value

    def reset(self) -> None:
        for runner in self.runners:
            runner.reset()

    def feed(self, source: Samples) -> tuple[Samples, Samples]:
        """Send the next block through the path and the noise to both. Returns what they heard."""
        reference, observed = self.path.measure(source)
        for runner in self.runners:
            runner.process(reference, observed)
        self.frames += len(source)
        return reference, observed

    def judge(self) -> None:
        """Add a point to each runner's history."""
        for runner in self.runners:
            runner.judge(self.path.truth, self.seconds)


def endless_speech(seed: int = 0) -> Iterator[Samples]:
    rng = np.random.default_rng([seed, 1])
    while True:
        yield from speech_like(10 * SAMPLERATE, rng, SAMPLERATE).reshape(-1, _BLOCK)


def at_speech_level(voice: Iterable[Signal]) -> Iterator[Samples]:
    """A microphone's blocks at the level that the race's noise was chosen for."""
    loudest = _QUIETEST_VOICE_RMS
    for block in voice:
        if len(block):
            # The mark sinks by half in ten seconds, so that one knock does not mute the rest.
            loudest *= 0.5 ** (len(block) / (10 * SAMPLERATE))
            loudest = max(loudest, _QUIETEST_VOICE_RMS, (energy(block) / len(block)) ** 0.5)
            yield block.astype(np.float64) * (_LOUD_SYLLABLE_RMS / loudest)
