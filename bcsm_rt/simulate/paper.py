"""The two experiments of Yin, Zhao and Lu (2018), with the paper's parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from ..config import Options
from ..errors import SettingError
from ..processor import StreamProcessor
from .scenario import Scenario, noisy_scenario
from .signals import Samples, ar1, random_path

TAPS = 16
SAMPLERATE = 16_000
AR1_FRAMES = 20_000

_CHECKPOINTS = 400
_STEADY_FROM = 3 * _CHECKPOINTS // 4


@dataclass(frozen=True)
class Method:
    name: str
    algorithm: str
    step_size: float | None
    """None for a method that is told nothing."""
    knows_reference_noise: bool = False
    as_printed: bool = False
    """Without the two guards that keep the paper's recursion stable."""

    def options(self, scenario: Scenario) -> Options:
        if self.step_size is None:
            return Options(algorithm=self.algorithm, delay=0)
        observed_noise = math.sqrt(scenario.observed_noise_var)
        options = Options(
            algorithm=self.algorithm,
            step_size=self.step_size,
            error_bound=math.sqrt(5) * observed_noise,
            shrink_threshold=observed_noise,
            forgetting=0.99,
            observed_noise_var=scenario.observed_noise_var,
        )
        if self.knows_reference_noise:
            options["reference_noise_var"] = scenario.reference_noise_var
        if self.as_printed:
            options.update({"regularization": 0, "noise_cap": False})
        return options


@dataclass(frozen=True, eq=False)
class Outcome:
    """One method over all trials. Its steady state is the last quarter of the run."""

    method: Method
    misalignment: Samples
    """‖w − wₒ‖² / ‖wₒ‖², by trial and checkpoint."""
    diverged: int
    update_ratio: float

    @property
    def curve_db(self) -> Samples:
        """The paper's eq. 22, which averages over trials before it takes the logarithm."""
        return np.asarray(10 * np.log10(self.misalignment.mean(axis=0)))

    @property
    def nmsd_db(self) -> float:
        return 10 * math.log10(self.misalignment[:, _STEADY_FROM:].mean())

    @property
    def median_nmsd_db(self) -> float:
        """Of the typical trial, which a few that diverge do not move."""
        return 10 * math.log10(np.median(self.misalignment[:, _STEADY_FROM:].mean(axis=1)))


@dataclass(frozen=True, eq=False)
class Experiment:
    trials: int
    checkpoints: Samples
    """The number of samples seen at each point of a curve."""
    outcomes: list[Outcome]


def ar1_experiment(trials: int, on_trial: Callable[[], None] = lambda: None) -> Experiment:
    """The first: an AR(1) source with its pole at 0.9."""
    methods = _methods(sm=0.435, first=0.365, second=0.365)
    return _experiment(lambda rng: ar1(AR1_FRAMES, rng), SAMPLERATE, methods, trials, on_trial)


def speech_experiment(
    speech: Samples, samplerate: int, trials: int, on_trial: Callable[[], None] = lambda: None
) -> Experiment:
    """The second: the same speech in every trial, through a new path and in new noise."""
    if len(speech) < _CHECKPOINTS or not speech.any():
        raise SettingError(f"the speech must hold at least {_CHECKPOINTS} samples, not all silent")
    methods = _methods(sm=0.435, first=0.0565, second=0.03)
    return _experiment(lambda rng: speech, samplerate, methods, trials, on_trial)


def _methods(sm: float, first: float, second: float) -> list[Method]:
    return [
        Method("SM-NLMS", "sm-nlms", sm),
        Method("BCSM-NLMS I", "bcsm-nlms", first, knows_reference_noise=True),
        Method("BCSM-NLMS II", "bcsm-nlms", second),
        Method("auto", "auto", None),
        Method("I as printed", "bcsm-nlms", first, knows_reference_noise=True, as_printed=True),
        Method("II as printed", "bcsm-nlms", second, as_printed=True),
    ]


def _experiment(
    source: Callable[[Generator], Samples],
    samplerate: int,
    methods: Sequence[Method],
    trials: int,
    on_trial: Callable[[], None],
) -> Experiment:
    runs: dict[Method, list[_Run]] = {method: [] for method in methods}
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        scenario = noisy_scenario(
            source(rng), random_path(TAPS, rng), rng, reference_snr_db=10, observed_snr_db=30
        )
        ends = np.linspace(0, len(scenario.reference), _CHECKPOINTS + 1).astype(int)
        for method in methods:
            runs[method].append(_run(method, scenario, samplerate, ends.tolist()))
        on_trial()
    outcomes = [
        Outcome(
            method,
            misalignment=np.array([run.misalignment for run in runs[method]]),
            diverged=sum(run.diverged for run in runs[method]),
            update_ratio=float(np.mean([run.update_ratio for run in runs[method]])),
        )
        for method in methods
    ]
    return Experiment(trials, ends[1:].astype(float), outcomes)


@dataclass(frozen=True, eq=False)
class _Run:
    misalignment: Samples
    diverged: bool
    update_ratio: float


def _run(method: Method, scenario: Scenario, samplerate: int, ends: list[int]) -> _Run:
    options = method.options(scenario)
    options.update({"taps": TAPS, "dtype": "float64"})
    processor = StreamProcessor(samplerate=samplerate, **options)
    weights = []
    for start, end in pairwise(ends):
        processor.process(scenario.reference[start:end], scenario.observed[start:end])
        weights.append(processor.weights)
    error = np.sum((np.array(weights) - scenario.truth) ** 2, axis=1)
    misalignment = error / np.sum(scenario.truth**2)
    metrics = processor.metrics
    worse_than_nothing = misalignment[_STEADY_FROM:].mean() > 1
    return _Run(misalignment, bool(metrics.recoveries or worse_than_nothing), metrics.update_ratio)
