"""A stretch of the signals as time-frequency cells, and the way back."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ... import _scans
from ..part import TINY, Array, power_of_two

Floats = NDArray[np.float32]
Spectra = NDArray[np.complex64]

_FRAME_SECONDS = 0.03


class Cells(NamedTuple):
    """The reference, the observed signal and the residual, each normalised to suit float32."""

    spectra: Spectra
    """(3, frames, bins)"""
    power: Floats
    """(5, frames, bins): the three signals', then the mean power around each cell of the first
    two. That leaves out the cell's own frame, so a choice made by it is blind to its noise."""
    units: Array
    """For each signal, the factor that turns its power into a spectral density."""
    levels: Array
    """(3, frames): the true power of each frame."""
    audible: NDArray[np.bool_]
    """By frame: the reference is not digital silence."""

    def leak(self) -> float:
        """The residual's power over the reference's."""
        reference, _, residual = self.levels.sum(axis=1).tolist()
        return float(residual / (reference + TINY))

    def resemblance(self) -> float:
        """How far the residual's spectrogram follows the reference's: about 0 for a second
        talker, and well above for echo that the filter has missed."""
        patterns = np.sqrt(np.sqrt(self.power[0:3:2]))
        patterns -= patterns.mean(axis=1, keepdims=True)
        patterns -= patterns.mean(axis=2, keepdims=True)
        (xx, xe), (_, ee) = np.einsum("itf,jtf->ij", patterns, patterns).tolist()
        return float(xe / (xx * ee + 1e-60) ** 0.5)


class Framing:
    """Half-overlapping frames under a sine window, whose squares add up to one."""

    def __init__(self, samplerate: int) -> None:
        self.frame = power_of_two(max(_FRAME_SECONDS * samplerate, 256))
        self.stride = self.frame // 2
        self.bins = self.stride + 1
        phase = np.pi * (np.arange(self.frame) + 0.5) / self.frame
        self._window = np.sin(phase).astype(np.float32)
        lag = np.arange(self.frame) / self.frame
        self._overlap = (1 - lag) * np.cos(np.pi * lag) + np.sin(np.pi * lag) / np.pi

    def analyse(self, signals: list[Floats], peaks: Array, audible: NDArray[np.bool_]) -> Cells:
        """The first len(audible) frames of three normalised signals."""
        frames = np.empty((3, len(audible), self.frame), np.float32)
        for signal, rows in zip(signals, frames, strict=True):
            _scans.cut(signal, self.stride, self._window, rows)
        spectra = fft.rfft(frames)
        power, units = _scans.powers(spectra), np.square(peaks) / self.stride
        levels = (units / self.bins)[:, None] * np.einsum("stf->st", power[:3])
        return Cells(spectra, power, units, levels, audible)

    def synthesise(self, spectra: Spectra) -> Floats:
        frames = fft.irfft(spectra, self.frame)
        frames *= self._window
        signal = np.zeros((len(frames) + 1, self.stride), np.float32)
        signal[:-1] = frames[:, : self.stride]
        signal[1:] += frames[:, self.stride :]
        return signal.ravel()

    def lags(self, density: Array, count: int) -> Array:
        """Lags 0 to count − 1 of the correlation that has this density in these frames."""
        lags = np.zeros(count)
        lags[: self.frame] = (fft.irfft(density, self.frame) * self._overlap)[:count]
        return lags
