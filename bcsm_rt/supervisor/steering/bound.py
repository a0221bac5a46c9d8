"""The error bound: it has to cover the whole noise in the residual, σ_v² + s·w·w."""

import math

from ..noise.floors import PauseFloor
from ..part import Part
from .levels import Levels


class ErrorBound(Part):
    """Reads that noise in the reference's pauses. Without pauses it creeps up from below, since
    a residual that is still falling must not pass for noise."""

    STATE = ("noise", "reference_floor", "residual_floor", "reference_peak", "hold", "patience")

    # In standard deviations. Noise alone then updates a quarter of the samples.
    _WIDTH = 1.15
    _FIRST_GUESS = 1e-3
    _LONGEST_DOUBT = 64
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
        self.hold = self.patience = 0

    @property
    def bound(self) -> float:
        return self._WIDTH * math.sqrt(self.noise)

    @property
    def steady(self) -> bool:
        """The reference keeps one level, as test noise does."""
        return self.reference_peak < 3 * self.reference_floor.level

    @property
    def doubted(self) -> bool:
        return self.hold > 0

    def explains(self, residual: float) -> bool:
        """Whether a steady reference leaves a residual that is noise, and no more."""
        return self.steady and not self.doubted and residual < 4 * self.noise

    def doubt(self, mostly_echo: bool) -> None:
        """Take a block's word on the residual. With no pauses, echo could pass for noise.

        On a drifting path the doubt returns as soon as it is lifted, so each lasts longer.
        """
        if mostly_echo and self.steady:
            if not self.hold:
                self.patience = min(8 * self.patience or 1, self._LONGEST_DOUBT)
            self.hold = self.patience
            self.noise /= 10
        else:
            self.hold = max(self.hold - 1, 0)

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
        elif self.doubted and self.steady:
            return
        elif paused or power < self._SPREAD * self.noise:
            self.noise += 0.2 * (min(power, 8 * self.noise) - self.noise)
        else:
            self.noise *= self._steady_creep if self.steady else self._creep
