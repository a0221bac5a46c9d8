"""Noise floors: in time, from the pauses, and in frequency, from the weakest band."""

import math

import numpy as np

from ..arrays import Array


class PauseFloor:
    """The power of a signal in its pauses, from its power hop by hop."""

    # A hop within this factor of the floor is taken for another look at it.
    _SPREAD = 1.5
    _PATIENCE_SECONDS = 3.0

    def __init__(self, hop_seconds: float) -> None:
        self._patience = math.ceil(self._PATIENCE_SECONDS / hop_seconds)
        self.level = 0.0
        self.lowest = 0.0
        self.waited = 0

    def update(self, power: float) -> float:
        if power == 0:  # digital silence says nothing about the noise around it
            return self.level
        if self.level == 0 or power * self._SPREAD < self.level:
            self.level, self.waited = power, 0
        elif power < self._SPREAD * self.level:
            self.level += (0.2 if power < self.level else 0.1) * (power - self.level)
            self.waited = 0
        else:
            self.lowest = min(self.lowest, power) if self.waited else power
            self.waited += 1
            if self.waited >= self._patience:  # the floor has risen
                self.level, self.waited = self.lowest, 0
        return self.level


class SpectralFloor:
    """The level of a signal's weakest band, which no white noise in it can exceed."""

    _FRAME = 32
    _MEMORY_HOPS = 64

    def __init__(self) -> None:
        window = np.hanning(self._FRAME + 1)[:-1]
        self._window = window / np.linalg.norm(window)
        self.spectrum = np.zeros(self._FRAME // 2 + 1)
        self.hops = 0

    def update(self, hop: Array) -> float:
        frames = np.fft.rfft(hop.reshape(-1, self._FRAME) * self._window)
        self.hops = min(self.hops + 1, self._MEMORY_HOPS)
        self.spectrum += (np.square(np.abs(frames)).mean(axis=0) - self.spectrum) / self.hops
        return float(self.spectrum.min())
