"""Step control: how much of the residual is echo that the filter could still learn?"""

import math

from ..part import TINY, Part
from .levels import Levels


class StepControl(Part):
    """Steers μ, and κ in the kernel's normaliser u·u + ε + κ·e².

    κ is about taps / leak, where `leak` is the residual's power per unit of reference power while
    only echo is present. A residual far above that is a second talker or a burst, and the step
    collapses on its first samples. A changed path looks the same at first, so `leak` may rise
    fast only on evidence that the residual is echo.
    """

    STATE = (
        *("driving", "mean_driving", "observed", "residual", "estimate"),
        *("active_driving", "active_excess", "active_estimate"),
        *("benefit", "leak", "depth", "trained_at", "observed_peak"),
    )

    # Until the filter has removed something there may be no echo, and a full step would add noise.
    _PROBING_STEP = 0.1
    _IDLE_STEP = 0.02
    _FULL_STEP = 0.9
    _PROOF = 0.3
    _CAUTION = 1.5
    _LEAK_RISE_DB_PER_SECOND = 2.0
    _DEPTH_RISE_DB_PER_SECOND = 1.0
    # A path that is never cancelled this deeply is moving or distorting, and has to be chased.
    _SETTLED_DEPTH = 6e-4
    _MOST_DARING = 1000.0
    _MISFIT_CORRELATION = 0.45

    def __init__(self, taps: int, hop: int, hop_seconds: float, warm: bool = False) -> None:
        def weight(memory_seconds: float) -> float:
            return 1 - math.exp(-hop_seconds / memory_seconds)

        self._taps = taps
        self._span_weight = min(hop / taps, 1.0)
        self._quick, self._calm, self._slow = weight(0.25), weight(0.5), weight(5)
        self._leak_rise = 10 ** (self._LEAK_RISE_DB_PER_SECOND * hop_seconds / 10)
        self._depth_rise = 10 ** (self._DEPTH_RISE_DB_PER_SECOND * hop_seconds / 10)
        self.driving = self.mean_driving = 0.0
        self.observed = self.residual = self.estimate = 0.0
        self.active_driving = self.active_excess = self.active_estimate = 0.0
        self.benefit = 0.0
        """The largest share of the observed signal that these weights have removed."""
        self.leak = 1.0
        self.depth = 1.0
        """The lowest recent ratio of the residual, beyond its noise, to the estimate."""
        self.trained_at = 1e100 if warm else 0.0
        """The reference's level when the weights were last checked for being mere noise."""
        self.observed_peak = 0.0

    @property
    def step(self) -> float:
        least = self._IDLE_STEP if self.residual > self.observed else self._PROBING_STEP
        return min(least + 2.5 * self.benefit, self._FULL_STEP)

    @property
    def regularization(self) -> float:
        return 0.03 * self._taps * self.mean_driving

    def error_regularization(self, noise_limited: bool) -> float:
        """κ. Where noise is known to set the depth, chasing would only add to it."""
        daring = min(max(self.depth / self._SETTLED_DEPTH, 1) ** 4, self._MOST_DARING)
        daring = 1.0 if noise_limited else daring
        return self._CAUTION * self._taps / (daring * self.leak + TINY)

    def update(self, levels: Levels, noise: float, norm: float) -> float:
        """Take a hop, the residual's noise and w·w. Return a factor for harmful weights, or 1."""
        self.driving += self._span_weight * (levels.driving - self.driving)
        self.mean_driving += self._slow * (levels.driving - self.mean_driving)
        self.observed += self._quick * (levels.observed - self.observed)
        self.residual += self._quick * (levels.residual - self.residual)
        self.estimate += self._quick * (levels.estimate - self.estimate)
        self.observed_peak = max(self.observed_peak, levels.observed)
        if self.driving < TINY or levels.residual == 0:
            return 1.0

        # Weights that were fitted to a whisper of a reference are huge, and pure noise.
        if levels.reference > 10 * self.trained_at:
            self.trained_at = levels.reference
            if norm * levels.reference > 2 * self.observed_peak and not self._has_settled():
                self.benefit, self.leak = 0.0, levels.error / self.driving
                return self._shrink(0.0)

        self.benefit = max(self.benefit, 1 - self.residual / (self.observed + TINY))
        proven = self.benefit > self._PROOF
        excess = max(levels.error - noise, 0.1 * noise)
        shared = (self.observed - self.estimate - self.residual) / 2  # y·e, as d = y + e
        if not proven:
            self.leak = excess / self.driving
        elif levels.estimate > 2 * noise:
            self._follow_leak(levels, excess)
            # A talker is unrelated to the estimate. A path that has changed is not.
            explained = shared * shared / (self.estimate + TINY)
            if (
                explained > self._MISFIT_CORRELATION**2 * self.residual
                and self.residual > 4 * noise
            ):
                self.admit(explained / self.driving)

        if self.residual > (1.5 * self.observed + 2 * noise if proven else 1.1 * self.observed):
            return self._shrink(max(1 + shared / (self.estimate + TINY), 0.0))
        return 1.0

    def admit(self, leak: float) -> None:
        """Take evidence that this much of the residual, per unit of reference, is echo."""
        self.leak = max(self.leak, min(leak, self.active_excess / (self.active_driving + TINY)))
        self.depth = max(self.depth, min(self.active_excess / (self.active_estimate + TINY), 1.0))

    def _has_settled(self) -> bool:
        return self.depth < 3 * self._SETTLED_DEPTH

    def _follow_leak(self, levels: Levels, excess: float) -> None:
        self.active_driving += self._calm * (levels.driving - self.active_driving)
        self.active_excess += self._calm * (excess - self.active_excess)
        self.active_estimate += self._calm * (levels.estimate - self.active_estimate)
        depth = self.active_excess / (self.active_estimate + TINY)
        self.depth = max(min(self.depth * self._depth_rise, depth, 1.0), self._SETTLED_DEPTH / 30)
        leak = excess / self.driving
        if leak < self.leak:
            self.leak *= max(leak / self.leak, 1e-6) ** self._calm
        else:
            self.leak = min(self.leak * self._leak_rise + TINY, leak)

    def _shrink(self, factor: float) -> float:
        self.estimate *= factor * factor
        self.residual = max(self.observed - self.estimate, 0.0)
        return factor
