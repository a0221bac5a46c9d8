"""The `auto` algorithm: joins noise tracking, step control and the refined response."""

import math
from collections.abc import Callable

from ... import _scans
from ...config import Config
from ..history import History
from ..noise.cells import Cells
from ..part import TINY, Array, Part
from ..response.refined import Moment, RefinedResponse
from .bound import ErrorBound
from .levels import Offset, Tilt, measure
from .settings import Placement, Settings
from .step import StepControl

# Evens out the spectrum of speech and music, so that their weak bands are learned too.
# It colours the noise as well, so it is off while white noise is being compensated.
_DECORRELATION = 0.55
_DEADBAND_CUT = 0.7
_NEGLIGIBLE_NOISE = 1e-3
# In a pause the reference's noise drags the weights to zero. ε makes that take seconds.
_PAUSE_SECONDS = 0.5
_ERROR_MEMORY = 64
_ECHO_RESEMBLANCE = 0.45
# The noise spectrum changes slowly once it rests on a few blocks.
_YOUNG_BLOCKS, _BLOCKS_PER_ESTIMATE = 4, 3


class AutoControl(Part):
    STATE = (
        *("bound", "step", "refined", "reference_offset", "residual_offset"),
        *("white_noise", "passed_noise", "noisy", "loudness", "tilt", "alpha"),
    )
    listens = True

    def __init__(self, config: Config, hop: int) -> None:
        self._config, self._hop = config, hop
        hop_seconds = hop / config.samplerate
        self._loudness_decay = math.exp(-hop_seconds / 3)
        # With μ and ε both given, the kernel runs the bare equation.
        self._steers = config.step_size is None or config.regularization is None
        self.bound = ErrorBound(config.taps, hop, hop_seconds)
        self.step = StepControl(config.taps, hop, hop_seconds, config.initial_weights is not None)
        self.refined = RefinedResponse(config, hop)
        self.reference_offset, self.residual_offset = Offset(hop_seconds), Offset(hop_seconds)
        self.white_noise = config.reference_noise_var or 0.0
        """The kernel's s."""
        self.passed_noise = self.white_noise
        """The reference's noise, of any colour, as far as it reaches the residual."""
        self.noisy = self.white_noise > 0
        """That noise makes up most of the residual's."""
        self.loudness = 0.0
        self.tilt = Tilt(hop_seconds)
        self.alpha = 0.0

    @property
    def noise_var(self) -> float:
        told = self._config.reference_noise_var
        return (
            max(float(self.refined.noise.density.mean()), self.white_noise)
            if told is None
            else told
        )

    @property
    def noise_uncertain(self) -> bool:
        """Whether a variance would help: none is proven, and the residual leaves room for one."""
        config, step = self._config, self.step
        untold = config.reference_noise_var is None and config.observed_noise_var is None
        room = 0.003 * step.observed < self.bound.noise and step.residual < 0.7 * step.observed
        return untold and room and self.refined.noise.unproven()

    def update(self, history: History, weights: Array, delay: int, hops: int) -> Placement | None:
        levels = measure(history, self._hop, delay, self.alpha)
        norm = _scans.norm(weights)
        self.residual_offset.update(levels.residual_mean + self._estimate_offset(), levels.residual)
        self.reference_offset.update(levels.reference_mean, levels.reference)
        if self.reference_offset.was_there_from_the_start:
            # Against the silence before the stream it looks like a step that had no echo.
            self.refined.restart(path_kept=False)
            self.refined.barred = self._config.taps
        self.bound.update(levels)
        factor = self.step.update(levels, self.bound.noise, norm)
        loudness = levels.observed + norm * self.bound.reference_floor.level
        self.loudness = max(loudness, self._loudness_decay * self.loudness)

        self.refined.pending += self._hop
        # Heavy tasks get a hop each. Turn 0 is the search for the delay.
        turn = hops % (self.refined.block // self._hop)
        if turn == 1:
            self._look_for_echo(self.refined.begin(self._moment(history, weights, delay)))
        elif turn == 2:
            self._weigh_noise(norm)
        elif turn == 3:
            self.refined.finish(self._moment(history, weights, delay))
        self.alpha = self._decorrelation(self.tilt.update(levels))
        return Placement(factor * weights, delay) if factor < 1 and self._steers else None

    def skip(self, history: History, weights: Array, delay: int) -> None:
        """Note a gap in the stream, across which nothing may be correlated."""
        self.refined.skip(self._moment(history, weights, delay))

    def settings(self) -> Settings:
        config, step, alpha = self._config, self.step, self.alpha
        bound = deadband = self.bound.bound if config.error_bound is None else config.error_bound
        if config.error_bound is None:
            deadband *= 1 - _DEADBAND_CUT * alpha
        regularization, error_regularization = config.regularization, 0.0
        if regularization is None:
            regularization = (
                step.regularization
                + 1e-60
                + (
                    10 * config.taps * self.white_noise
                    + _PAUSE_SECONDS * config.samplerate * self.passed_noise
                )
            )
            noise_limited = self.noisy or self.bound.explains(step.residual)
            error_regularization = step.error_regularization(noise_limited)
        mu, s = config.step_size or step.step, self.white_noise
        if not self._steers:
            return Settings(mu, bound, deadband, regularization, s, noise_share=1e30)
        # By position: keywords would double the cost of a call that is made on every hop.
        return Settings(
            mu, bound, deadband, regularization, s, 0.0, 0.0, 1 / _ERROR_MEMORY,
            error_regularization, 4 / config.taps,
            self.reference_offset.value, self.residual_offset.value, self._estimate_offset(),
            alpha, 4 * math.sqrt(self.loudness) + TINY,
        )  # fmt: skip

    def response(self, history: History, weights: Array, delay: int) -> Callable[[], Array]:
        return self.refined.solver(self._moment(history, weights, delay))

    def _moment(self, history: History, weights: Array, delay: int) -> Moment:
        return Moment(history, weights, delay, self.bound.noise, self.step.leak)

    def _look_for_echo(self, cells: Cells | None) -> None:
        if cells is None:
            return
        leak = cells.leak()
        suspect = leak > 2 * self.step.leak or self.bound.steady
        missed = suspect and cells.resemblance() > _ECHO_RESEMBLANCE
        self.bound.doubt(missed and not self.noisy)
        if missed:
            self.step.admit(leak)

    def _weigh_noise(self, norm: float) -> None:
        noise, told = self.refined.noise, self._config.observed_noise_var
        due = noise.blocks < _YOUNG_BLOCKS or noise.blocks % _BLOCKS_PER_ESTIMATE == 0
        if self._config.reference_noise_var is not None or not noise.blocks or not due:
            return
        noise.estimate()
        self.white_noise, passed = noise.white_level(), noise.passed_level()
        if told is not None and noise.unproven() and self.step.residual < self.step.observed / 2:
            # What the observed signal's noise leaves of the residual is at least s·w·w.
            unexplained = max(self.step.residual - told, 0) / (norm + TINY)
            passed = self.white_noise = 0.7 * min(unexplained, noise.weakest_band())
        share = min(2 * passed * norm / (self.bound.noise + TINY), 1)
        self.passed_noise = passed * share**2
        self.noisy = share == 1 and passed > _NEGLIGIBLE_NOISE * self.step.mean_driving

    def _decorrelation(self, tilt: float) -> float:
        given = self._config.reference_noise_var or not self._steers
        noisy = self.white_noise > _NEGLIGIBLE_NOISE * self.step.mean_driving
        return 0.0 if given or noisy else min(max(tilt, 0.0), _DECORRELATION)

    def _estimate_offset(self) -> float:
        """DC that is in the observed signal alone is no echo, and stays in the residual."""
        return self.residual_offset.value if self.reference_offset.value and self._steers else 0.0
