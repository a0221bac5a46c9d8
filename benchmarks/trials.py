"""Experiments on `auto` with its defaults, for the accuracy report and for tests."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import oaconvolve

from bcsm_rt import Metrics, StreamProcessor
from bcsm_rt.metrics import energy, nmsd_db, ratio_db
from bcsm_rt.simulate import Scenario, noise_for, noisy_scenario, random_path

from . import sounds, yardsticks
from .recordings import RATE
from .scenes import error_db, on_other_clock

TAPS = 256
EVENT_SECONDS = 3
# Short of half the sample rate, where resampled audio holds nothing.
BAND_HZ = (100, 0.45 * RATE)


def down_db(before: np.ndarray, after: np.ndarray) -> float:
    return ratio_db(energy(before), energy(after))


def through(source: np.ndarray, path: np.ndarray) -> np.ndarray:
    return oaconvolve(source, path)[: len(source)]


def clean_scenario(source: np.ndarray, rng: Generator, delay: int = 0) -> Scenario:
    path = np.pad(random_path(TAPS, rng), (delay, 0))
    return noisy_scenario(source, path, rng, reference_snr_db=np.inf)


def identify(scenario: Scenario, taps: int, **options) -> Metrics:
    processor = StreamProcessor(taps, RATE, delay=0, true_response=scenario.truth, **options)
    processor.process(scenario.reference, scenario.observed)
    return processor.metrics


class Drifting(NamedTuple):
    ppm: float
    found_ppm: float | None
    error_db: float
    least_squares_db: float
    """On one clock, and told the delay."""


def drifting(source: np.ndarray, taps: int, snr: float, pole: float, rng: Generator) -> Drifting:
    """A noisy reference, with a delay and a drift to be found. Errors are after the best shift.

    The filter has 64 taps to spare, since a path between samples rings on both sides.
    """
    path, delay = random_path(taps, rng), int(rng.integers(RATE // 20, RATE // 2))
    ppm = float(rng.choice([-1, 1]) * rng.uniform(20, 150))
    still = noisy_scenario(source, path, rng, reference_snr_db=snr, reference_noise_pole=pole)
    echo = through(on_other_clock(source, ppm), path)
    observed = np.pad(echo + noise_for(echo, 30, rng), (delay, 0))[: len(source)]
    processor = StreamProcessor(taps + 64, RATE)
    processor.process(still.reference, observed)
    found = processor.impulse_response, yardsticks.least_squares(still, taps)
    errors = (float(error_db(h, path, RATE, BAND_HZ)[0]) for h in found)
    return Drifting(ppm, processor.measurement.drift_ppm, *errors)


def _voice_over_damage(voice: np.ndarray, residual: np.ndarray) -> float:
    half = len(voice) // 2
    return down_db(voice[half:], (residual - voice)[half:])


def noise_cancelling(
    voice: np.ndarray, snr_db: float, reference_snr_db: float, rng: Generator
) -> float:
    """The SNR out, over the second half, of a voice in noise with that noise as the reference."""
    noise, half = sounds.pink(len(voice), RATE, rng), len(voice) // 2
    heard = through(noise, random_path(TAPS, rng))
    heard *= 10 ** ((down_db(voice[half:], heard[half:]) - snr_db) / 20)
    reference = noise + noise_for(noise, reference_snr_db, rng)
    residual = StreamProcessor(samplerate=RATE).process(reference, voice + heard)[1]
    return _voice_over_damage(voice, residual)


def voice_kept_db(reference: np.ndarray, voice: np.ndarray) -> float:
    """Voice over damage in the second half, when nothing of the reference is heard."""
    residual = StreamProcessor(samplerate=RATE).process(np.resize(reference, len(voice)), voice)[1]
    return _voice_over_damage(voice, residual)


def _event(rng: Generator) -> slice:
    """Three seconds that start when the filter has converged."""
    start = int(rng.integers(6 * RATE, 9 * RATE))
    return slice(start, start + EVENT_SECONDS * RATE)


class DoubleTalk(NamedTuple):
    echo_down_db: float
    talker_gain_db: float


def double_talk(far: np.ndarray, near: np.ndarray, rng: Generator) -> DoubleTalk:
    """A second talker as loud as the echo. All that the filter adds or misses counts as echo."""
    scenario, during = clean_scenario(far[: 12 * RATE], rng), _event(rng)
    echo = through(scenario.reference, scenario.truth)[during]
    talker = near[rng.integers(len(near) - len(echo)) :][: len(echo)]
    talker = talker * (echo.std() / talker.std())
    observed = scenario.observed.copy()
    observed[during] += talker
    estimate, residual = StreamProcessor(TAPS, RATE, delay=0).process(scenario.reference, observed)
    gain = residual[during] @ talker / energy(talker)
    return DoubleTalk(down_db(echo, echo - estimate[during]), float(20 * np.log10(gain)))


class Recovery(NamedTuple):
    attenuation_db: float
    """In the third second of speech after the change."""
    nmsd_db: float
    """From the new path, ten seconds after it."""


def path_change(source: np.ndarray, rng: Generator) -> Recovery:
    event = _event(rng)
    source = source[: event.start + 10 * RATE]
    old, new = clean_scenario(source, rng), clean_scenario(source, rng)
    observed = np.concatenate([old.observed[: event.start], new.observed[event.start :]])
    processor = StreamProcessor(TAPS, RATE, delay=0)
    residual = processor.process(source, observed)[1]
    # Twenty frames a second. A pause has no echo to cancel, so it does not count as time.
    before, after = (signal[event.start :].reshape(200, -1) for signal in (observed, residual))
    third = np.flatnonzero(before.var(axis=1) > before.var() / 100)[40:60]
    attenuation = down_db(before[third].ravel(), after[third].ravel())
    return Recovery(attenuation, nmsd_db(processor.impulse_response, new.truth))


def steady(source: np.ndarray, halves: int, rng: Generator) -> Iterator[float]:
    """The error within BAND_HZ after each half minute of an exact reference, through one path."""
    path, frames = random_path(TAPS, rng), 30 * RATE
    runs = [np.resize(np.roll(source, rng.integers(len(source))), frames) for _ in range(halves)]
    scenario = noisy_scenario(np.concatenate(runs), path, rng, reference_snr_db=np.inf)
    processor = StreamProcessor(TAPS, RATE, delay=0)
    for at in range(0, halves * frames, frames):
        processor.process(scenario.reference[at : at + frames], scenario.observed[at : at + frames])
        yield float(error_db(processor.impulse_response, path, RATE, BAND_HZ)[0])


def marathon(
    sources: list[np.ndarray], minutes: int, rng: Generator
) -> Iterator[tuple[float, StreamProcessor]]:
    """Each minute's attenuation and the processor, on random runs of the sources and of silence."""
    path = random_path(TAPS, rng)
    processor = StreamProcessor(TAPS, RATE, delay=0, true_response=path)
    kinds = [source * (0.05 / source.std()) for source in sources]
    for _ in range(minutes):
        runs = [np.roll(kind, rng.integers(len(kind)))[: 20 * RATE] for kind in kinds]
        runs = [np.resize(run, 20 * RATE) * 10 ** rng.uniform(-0.3, 0.3) for run in runs]
        source = np.concatenate([*rng.permutation(runs), np.zeros((60 - 20 * len(runs)) * RATE)])
        reference = source + 0.005 * rng.standard_normal(len(source))
        observed = through(source, path) + 0.0016 * rng.standard_normal(len(source))
        residual = processor.process(reference, observed)[1]
        yield down_db(observed, residual), processor
