"""Stationary test signals and random paths."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter

Samples = NDArray[np.float64]

_LONGEST_FLAT_PATH = 16
_PATH_DECAY_DB = 40.0


def ar1(frames: int, rng: Generator, pole: float = 0.9) -> Samples:
    """Gaussian noise through one pole, of unit variance from its first sample. Pole 0 is white."""
    innovation = math.sqrt(1 - pole**2) * rng.standard_normal(frames)
    return np.asarray(lfilter([1], [1, -pole], innovation, zi=[pole * rng.standard_normal()])[0])


def noise_variance(signal: Samples, snr_db: float) -> float:
    """The variance that lies `snr_db` below the signal's mean power, pauses included."""
    return float(np.mean(np.square(signal)) * 10 ** (-snr_db / 10))


def noise_for(signal: Samples, snr_db: float, rng: Generator, pole: float = 0.0) -> Samples:
    """Noise to add to `signal`: white, or low-pass with a positive pole."""
    return math.sqrt(noise_variance(signal, snr_db)) * ar1(len(signal), rng, pole)


def random_path(taps: int, rng: Generator) -> Samples:
    """Gaussian taps of unit norm. Above 16 taps they decay by 40 dB, as a room's do."""
    path = rng.standard_normal(taps)
    if taps > _LONGEST_FLAT_PATH:
        path *= 10 ** (-_PATH_DECAY_DB / 20 * np.arange(taps) / taps)
    return path / float(np.linalg.norm(path))
