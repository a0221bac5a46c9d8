"""The supervisor's two views by frequency: short frames in bins, and long transforms."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _scans
from . import fft
from .arrays import Array, Floats, Spectra, power_of_two

_FRAME_SECONDS = 0.03


class Framing:
    """Half-overlapping frames under a sine window, whose squares add up to one.

    An array "by bin" has an element for each frequency of such a frame.
    """

    def __init__(self, samplerate: int) -> None:
        self.samplerate = samplerate
        self.frame = power_of_two(max(_FRAME_SECONDS * samplerate, 256))
        self.stride = self.frame // 2
        self.bins = self.stride + 1
        phase = np.pi * (np.arange(self.frame) + 0.5) / self.frame
        self.window = np.sin(phase).astype(np.float32)
        lag = np.arange(self.frame) / self.frame
        self._overlap = (1 - lag) * np.cos(np.pi * lag) + np.sin(np.pi * lag) / np.pi

    def analyse(self, signals: Floats, frames: int) -> Spectra:
        """The cells of each row's first frames. Their mean power is `stride` times the row's."""
        cells: Spectra = fft.rfft(cut(signals, self.stride, self.window, frames))
        return cells

    def synthesise(self, cells: Spectra) -> Floats:
        frames = fft.irfft(cells)
        frames *= self.window
        return self.overlapped(frames)

    def overlapped(self, frames: Floats) -> Floats:
        """Frames added up into signals."""
        signals = np.zeros((len(frames), frames.shape[1] + 1, self.stride), np.float32)
        signals[:, :-1] = frames[..., : self.stride]
        signals[:, 1:] += frames[..., self.stride :]
        return signals.reshape(len(frames), -1)

    def lags(self, density: Array, count: int) -> Array:
        """Lags 0 to count − 1 of the correlations that have these densities in these frames."""
        lags = np.zeros((len(density), count))
        lags[:, : self.frame] = (fft.irfft(density) * self._overlap)[:, :count]
        return lags

    def fine_size(self, at_least: int) -> int:
        """The length of a quick transform that has a whole number of frequencies to a bin."""
        return fft.quick_size(at_least, self.frame)

    def coarse(self, fine: NDArray[Any]) -> Array:
        """By bin, the mean of a spectrum from a transform of `fine_size`."""
        each = (fine.shape[-1] - 1) // self.stride
        edges = np.arange(self.bins + 1) * each - each // 2
        edges[0], edges[-1] = 0, fine.shape[-1]
        means: Array = np.add.reduceat(fine, edges[:-1], axis=-1) / (edges[1:] - edges[:-1])
        return means

    def fine(self, by_bin: NDArray[Any], size: int) -> NDArray[Any]:
        """Each bin's value at each of its frequencies in a transform of `fine_size`."""
        each = size // self.frame
        return np.repeat(by_bin, each, axis=-1)[..., each // 2 : each // 2 + size // 2 + 1]


framing_for = cache(Framing)


def cut(signals: Floats, step: int, window: Floats, count: int) -> Floats:
    """Windowed frames of each row, as (rows, count, frame). What lies past a row's end is zero."""
    frames = np.empty((len(signals), count, len(window)), np.float32)
    for signal, rows in zip(signals, frames, strict=True):
        _scans.cut(signal, step, window, rows)
    return frames


def centred(signals: Floats) -> tuple[Floats, float]:
    """Rows about their means and with a peak of 1, as float32 needs; and the restoring factor."""
    signals, peak = _scans.centre(np.ascontiguousarray(signals, np.float32))
    peak = max(peak, 1e-37)
    signals *= np.float32(1 / peak)
    return signals, peak
