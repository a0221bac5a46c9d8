"""Other ways to estimate a path, each giving `taps` weights from a scenario."""

import numpy as np
from scipy import linalg, signal

from bcsm_rt import StreamProcessor
from bcsm_rt.metrics import nmsd_db
from bcsm_rt.simulate import Scenario

from .recordings import RATE


def least_squares(scenario: Scenario, taps: int, noise_lags: np.ndarray | float = 0) -> np.ndarray:
    """What NLMS and RLS converge to. Given the noise's true autocorrelation, it is the limit."""
    x, frames = scenario.reference, len(scenario.reference)
    r, c = (
        signal.fftconvolve(other, x[::-1])[frames - 1 :][:taps] for other in (x, scenario.observed)
    )
    return linalg.solve_toeplitz(r - frames * noise_lags, c)


def welch_h1(scenario: Scenario, taps: int) -> np.ndarray:
    size = max(8 * taps, 1024)
    cross = signal.csd(scenario.reference, scenario.observed, nperseg=size, detrend=False)[1]
    power = signal.welch(scenario.reference, nperseg=size, detrend=False)[1]
    return np.fft.irfft(cross / power)[:taps]


def best_tuned(scenario: Scenario, taps: int, algorithm: str, **told: float) -> np.ndarray:
    """The best last weights over a grid of steps, and for NLMS of ε, chosen by the truth."""
    level = taps * scenario.reference.var()
    regularizations = (0.01 * level, level) if algorithm == "nlms" else (None,)
    candidates = []
    for step in (0.003, 0.02, 0.15, 1.0):
        for regularization in regularizations:
            processor = StreamProcessor(
                taps,
                RATE,
                algorithm=algorithm,
                step_size=step,
                regularization=regularization,
                **told,
            )
            processor.process(scenario.reference, scenario.observed)
            candidates.append(processor.weights)
    return min(candidates, key=lambda weights: nmsd_db(weights, scenario.truth))
