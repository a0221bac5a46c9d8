"""Short takes with a known path, at a low rate so that they are quick."""

import functools
import warnings

import numpy as np
import soxr

from bcsm_rt import StreamProcessor, measure
from bcsm_rt.simulate import random_path, speech_like
from benchmarks import sounds
from benchmarks.scenes import error_db, record

RATE = 8_000
KINDS = sounds.KINDS


@functools.cache
def sound(kind, seconds=5, rate=RATE, seed=0):
    """Always made up, so that a test hears the same with and without the recordings."""
    rng, frames = np.random.default_rng([seed, 1]), round(seconds * rate)
    make = {
        "sweep": lambda: sounds.sweep(seconds - 0.5, rate, 0.5),
        "unpadded sweep": lambda: sounds.sweep(seconds, rate, 0),
        "repeated sweep": lambda: np.tile(sounds.sweep(seconds / 3 - 0.25, rate, 0.25), 3),
        "noise": lambda: sounds.pink(frames, rate, rng),
        "white": lambda: 0.06 * rng.standard_normal(frames),
        "music": lambda: sounds.song(frames, rate, rng).mean(axis=1),
        "speech": lambda: sounds.level(
            soxr.resample(speech_like(round(seconds * 16_000), rng), 16_000, rate)
        ),
    }
    signal = make[kind]()
    signal.flags.writeable = False
    return signal


def room(seconds=0.05, rate=RATE, seed=0):
    return sounds.room(rate, np.random.default_rng([seed, 2]), seconds)


def short_path(taps=64, seed=0):
    return random_path(taps, np.random.default_rng([seed, 3]))


def take(source, path=None, rate=RATE, seed=0, **conditions):
    path = room(rate=rate, seed=seed) if path is None else path
    return record(source, path, rate, np.random.default_rng([seed, 4]), **conditions)


def stereo_take(seconds=5, room_seconds=0.05, **conditions):
    """Two noises that have a part in common, each through its own room."""
    left, other = (sound("noise", seconds, seed=seed) for seed in (0, 1))
    paths = np.column_stack([room(room_seconds, seed=seed) for seed in (0, 1)])
    return take(np.column_stack([left, 0.6 * left + 0.8 * other]), paths, **conditions)


def signals(scene):
    """Reference and observed signal as a stream would bring them: of one length."""
    frames = min(len(scene.reference), len(scene.observed))
    return scene.reference[:frames].squeeze(), scene.observed[:frames]


def measured(reference, observed, rate=RATE, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return measure(reference, observed, rate, **options)


def as_files(scene, **options):
    return measured(scene.reference, scene.observed, scene.rate, **options)


def as_stream(scene, taps="auto", **options):
    """The processor after the take, and the residual."""
    processor = StreamProcessor(taps, scene.rate, references=scene.truth.shape[1], **options)
    return processor, processor.process(*signals(scene))[1]


def miss_db(response, scene, band_hz=None):
    """The worse path's NMSD after the best shift, within the band that a resampler passes."""
    return error_db(response, scene.truth, scene.rate, band_hz or (100, 0.42 * scene.rate)).max()


def peak_lag(found):
    return found.delay + int(np.abs(found.impulse_response).argmax())


def codes(found):
    return [finding.code for finding in found.findings]
