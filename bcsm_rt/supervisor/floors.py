"""Noise floors: in time, from the pauses, and in frequency, from the weakest band."""

import math

import numpy as np

from ..estimation.dsp.arrays import Array


class PauseFloor:
    """The power of a signal in its pauses, from its power hop by hop."""

    _SPREAD = 1.5  # a hop within this factor of the floor is taken for another sample of it
    _RATES = 0.2, 0.1  # at which those move it down, and up
    _PATIENCE_SECONDS = 3.0  # with none for so long, the floor has risen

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
            self.level += self._RATES[power >= self.level] * (power - self.level)
            self.waited = 0
        else:
            self.lowest = min(self.lowest, power) if self.waited else power
            self.waited += 1
            if self.waited >= self._patience:
                self.level, self.waited = self.lowest, 0
        return self.level


class SpectralFloor:
    """The level of a signal's weakest band, which no white noise in it can exceed."""

    _SEGMENT = 32  # samples: so few bins are each steady within a hop
    _MEMORY_HOPS = 64  # some seconds

    def __init__(self) -> None:
        window = np.hanning(self._SEGMENT + 1)[:-1]
        self._window = window / np.linalg.norm(window)
        self.spectrum = np.zeros(self._SEGMENT // 2 + 1)
        self.hops = 0

    def update(self, hop: Array) -> float:
        spectra = np.fft.rfft(hop.reshape(-1, self._SEGMENT) * self._window)
        self.hops = min(self.hops + 1, self._MEMORY_HOPS)
        self.spectrum += (np.square(np.abs(spectra)).mean(axis=0) - self.spectrum) / self.hops
        return float(self.spectrum.min())
