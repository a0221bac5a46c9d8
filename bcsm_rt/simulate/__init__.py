"""Test signals, noisy scenarios and the experiments of the paper.

Whatever is random takes a `numpy.random.Generator`, so that one seed fixes a whole scenario:

    rng = numpy.random.default_rng(0)
    scenario = noisy_scenario(speech_like(160_000, rng), random_path(256, rng), rng)
"""

from .scenario import NoisyPath, Scenario, noisy_scenario
from .signals import ar1, noise_for, random_path
from .speech import speech_like

__all__ = [
    "NoisyPath",
    "Scenario",
    "ar1",
    "noise_for",
    "noisy_scenario",
    "random_path",
    "speech_like",
]
