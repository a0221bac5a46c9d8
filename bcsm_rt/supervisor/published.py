"""Settings for a kernel that runs alone: fixed, but for the noise levels that are not given."""

import math

import numpy as np

from ..config import Config
from ..estimation.dsp.arrays import Array, inner
from ..estimation.state import EstimatorState
from ..metrics import Signal
from .filtering import Settings, hop_for
from .floors import PauseFloor, SpectralFloor

DEFAULT_STEPS = {"nlms": 0.5, "sm-nlms": 0.435, "bcsm-nlms": 0.365}
_REGULARIZATION_PER_TAP = 1e-6  # ε is that of a reference at −60 dBFS, unless a known noise sets it
_CAP_SHARE = 0.8  # of the reference's floor: the paper's II diverges on a higher estimate
_ASSUMED_NOISE_SHARE = 1e-3  # where the observed signal never pauses: 30 dB down, as in the paper
_PAUSE_SHARE = 0.1  # of the observed power; a floor above it is no pause
_POWER_SECONDS = 2  # the time constant of that power
_BARE_BOUND = 1.15  # the bare equation's γ in σ of the noise: a quarter of samples then update


class PublishedControl:
    """For NLMS and the paper's algorithms. It follows the noise floors hop by hop."""

    def __init__(self, config: Config) -> None:
        self._config, hop_seconds = config, hop_for(config) / config.samplerate
        self._smoothing = hop_seconds / _POWER_SECONDS
        is_given = config.reference_noise_var is not None
        self.estimates_noise = config.algorithm == "bcsm-nlms" and not is_given
        self._tracks_cap = self.estimates_noise and config.noise_cap
        self._tracks_observed_noise = config.observed_noise_var is None and (
            (config.algorithm != "nlms" and config.error_bound is None)
            or (self.estimates_noise and config.shrink_threshold is None)
        )
        self.observed_floor = PauseFloor(hop_seconds)
        self.residual_floor = PauseFloor(hop_seconds)
        self.reference_floor = PauseFloor(hop_seconds)
        self.spectral_floor = SpectralFloor()
        self.observed_power = 0.0
        self.observed_noise = config.observed_noise_var or 0.0
        self.cap = 0.0

    @property
    def rule(self) -> str:
        """The kernel's."""
        return "shrinkage" if self.estimates_noise else "fixed"

    @property
    def listens(self) -> bool:
        """Whether anything is left to estimate."""
        return self._tracks_cap or self._tracks_observed_noise

    def update(self, hop_buffer: Signal) -> None:
        hop = hop_buffer.astype(np.float64)
        reference, observed, residual = hop[:-2].ravel(), hop[-2], hop[-1]
        if self._tracks_cap:
            in_pauses = self.reference_floor.update(_power(reference))
            self.cap = _CAP_SHARE * min(in_pauses, self.spectral_floor.update(reference))
        if self._tracks_observed_noise:
            power = _power(observed)
            weight = self._smoothing if self.observed_power else 1
            self.observed_power += weight * (power - self.observed_power)
            floor = self.observed_floor.update(power)
            if floor > _PAUSE_SHARE * self.observed_power:
                floor = _ASSUMED_NOISE_SHARE * self.observed_power
            self.observed_noise = min(floor, self.residual_floor.update(_power(residual)))

    def settings(self) -> Settings:
        config = self._config
        length = config.references * config.taps
        step = _given(config.step_size, DEFAULT_STEPS[config.algorithm])
        bound = _given(config.error_bound, math.sqrt(5 * self.observed_noise))
        regularization = _given(config.regularization, _REGULARIZATION_PER_TAP * length)
        if config.algorithm == "nlms":
            return Settings(step, bound=-1, regularization=regularization)
        if config.algorithm == "sm-nlms":
            return Settings(step, bound, deadband=bound, regularization=regularization)

        # ε = 2Ls: in a pause u·u is made of the very noise that is being compensated.
        guard = 2.0 * length if config.regularization is None else 0.0
        if (noise := config.reference_noise_var) is not None:
            regularization = guard * noise or regularization
            return Settings(step, bound, regularization=regularization, noise_var=noise)
        return Settings(
            step,
            bound,
            regularization=regularization,
            noise_var=self.cap if config.noise_cap else math.inf,
            noise_regularization=guard,
            shrink_threshold=_given(config.shrink_threshold, math.sqrt(self.observed_noise)),
            smoothing=1 - config.forgetting,
        )


def bare_settings(config: Config, state: EstimatorState) -> Settings:
    """For `auto`'s update alone, which is run when both μ and ε are given."""
    bound = _given(config.error_bound, _BARE_BOUND * math.sqrt(state.observed_noise.power))
    step, regularization = _given(config.step_size, 0), _given(config.regularization, 0)
    settings = Settings(step, bound, deadband=bound, regularization=regularization)
    return settings._replace(noise_var=state.reference_noise.white, noise_share=1e30)


def _given(value: float | None, default: float) -> float:
    return default if value is None else value


def _power(signal: Array) -> float:
    return inner(signal, signal) / len(signal)
