"""Synthetic signals that several test modules share."""

import functools

import numpy as np

from bcsm_rt.simulate import noisy_scenario, random_path, speech_like

RATE = 16_000


@functools.cache
def speech(seconds, seed=0):
    signal = speech_like(round(seconds * RATE), np.random.default_rng(seed))
    signal.flags.writeable = False
    return signal


def talk(seconds=4, taps=64, delay=0, snr_db=15, pole=0.0, seed=0):
    """Speech through a random path, with a noisy reference."""
    rng = np.random.default_rng(seed)
    path = np.pad(random_path(taps, rng), (delay, 0))
    source = speech(seconds, seed)
    return noisy_scenario(source, path, rng, reference_snr_db=snr_db, reference_noise_pole=pole)


def in_blocks(processor, reference, observed, cuts):
    """Estimate and residual, as two rows, of a stream that is cut at the given samples."""
    blocks = zip(np.split(reference, cuts), np.split(observed, cuts), strict=True)
    return np.concatenate([processor.process(*block) for block in blocks], axis=1)
