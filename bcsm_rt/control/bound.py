"""The error bound: it has to cover the whole noise in the residual, σ_v² + s·w·w."""

import math

from .floors import PauseFloor
from .levels import Levels
from .part import Part


class ErrorBound(Part):
    """Reads that noise in the reference's pauses. Without pauses it creeps up from below, since
    a residual that is still falling must not pass for noise."""

    STATE = ("noise", "reference_floor", "residual_floor", "reference_peak")

    # In standard deviations. Noise alone then updates a quarter of the samples.
    _WIDTH = 1.15
    _FIRST_GUESS = 1e-3
    _SPREAD = 1.6
    _CREEP_DB_PER_SECOND = 4.0
    _CREEP_DB_PER_FILTER_LENGTH = 0.5

    def __init__(self, taps: int, hop: int, hop_seconds: float) -> None:
        steady_db = min(self._CREEP_DB_PER_FILTER_LENGTH * hop / taps, 1.5)
        self._steady_creep = 10 ** (steady_db / 10)
        self._creep = 10 ** (min(self._CREEP_DB_PER_SECOND * hop_seconds, steady_db) / 10)
        self._peak_decay = math.exp(-hop_seconds / 3)
        self.noise = 0.0
        self.reference_floor = PauseFloor(hop_seconds)
        self.residual_floor = PauseFloor(hop_seconds)
        self.reference_peak = 0.0

    @property
    def bound(self) -> float:
        return self._WIDTH * math.sqrt(self.noise)

    @property
    def steady(self) -> bool:
        """The reference keeps one level, as test noise does."""
        return self.reference_peak < 3 * self.reference_floor.level

    def update(self, levels: Levels) -> None:
        floor = self.reference_floor.update(levels.reference)
        if levels.reference > 8 * self.reference_peak:  # so all that came before was a pause
            self.noise = max(self.noise, self.residual_floor.level)
        self.residual_floor.update(levels.error)
        self.reference_peak = max(levels.reference, self._peak_decay * self.reference_peak)
        paused = levels.reference <= min(2 * floor, self.reference_peak / 8)
        power = levels.error
        if power == 0:
            return
        if self.noise == 0:
            self.noise = self._FIRST_GUESS * power
        elif power * self._SPREAD < self.noise:
            self.noise = power * self._SPREAD
        elif paused or power < self._SPREAD * self.noise:
            self.noise += 0.2 * (min(power, 8 * self.noise) - self.noise)
        else:
            self.noise *= self._steady_creep if self.steady else self._creep
