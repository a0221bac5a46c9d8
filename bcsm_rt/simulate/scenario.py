"""The paper's measurement model: a source crosses a path, and both ends are measured in noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import oaconvolve

from .signals import Samples, noise_for, noise_variance


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a filter is given, and the answers that it should find."""

    reference: Samples
    observed: Samples
    truth: Samples
    reference_noise_var: float
    observed_noise_var: float


def noisy_scenario(
    source: Samples,
    path: Samples,
    rng: Generator,
    *,
    reference_snr_db: float = 10.0,
    observed_snr_db: float = 30.0,
    reference_noise_pole: float = 0.0,
) -> Scenario:
    """Send the clean source through `path`, then add noise to each side. An SNR may be infinite."""
    response = oaconvolve(source, path)[: len(source)]
    return Scenario(
        reference=source + noise_for(source, reference_snr_db, rng, reference_noise_pole),
        observed=response + noise_for(response, observed_snr_db, rng),
        truth=path,
        reference_noise_var=noise_variance(source, reference_snr_db),
        observed_noise_var=noise_variance(response, observed_snr_db),
    )


class NoisyPath:
    """The same model with white noise, block by block, for a source that has no known end."""

    def __init__(
        self, truth: Samples, rng: Generator, reference_noise_var: float, observed_noise_var: float
    ) -> None:
        self.truth = truth
        self.reference_noise_var = reference_noise_var
        self.observed_noise_var = observed_noise_var
        self._rng = rng
        self._past = np.zeros(len(truth) - 1)

    def measure(self, source: Samples) -> tuple[Samples, Samples]:
        """The reference and observed signals for the next block of the source."""
        if not len(source):
            return np.zeros(0), np.zeros(0)
        recent = np.concatenate([self._past, source])
        self._past = recent[len(source) :]
        noise = self._rng.standard_normal((len(source), 2))
        reference = source + math.sqrt(self.reference_noise_var) * noise[:, 0]
        response = np.convolve(recent, self.truth, "valid")
        return reference, response + math.sqrt(self.observed_noise_var) * noise[:, 1]
