"""The short-time Fourier transform, and the step between its bins and a long transform's."""

from functools import cache

import numpy as np

from ... import _scans
from . import fft
from .arrays import AnyArray, Array, Floats, Spectra, power_of_two

_SEGMENT_SECONDS = 0.03  # at least; short enough to fit in the pauses of speech
_LEAST_SIZE = 256  # samples, so that low rates still have bins to smooth over


class Stft:
    """Half-overlapping segments under a sine window, whose squares add up to one.

    An array "by bin" has an element for each frequency of a segment. A "fine" one has an element
    for each frequency of a transform of `fine_size`.
    """

    def __init__(self, samplerate: int) -> None:
        self.samplerate = samplerate
        self.size = power_of_two(max(_SEGMENT_SECONDS * samplerate, _LEAST_SIZE))
        self.stride = self.size // 2
        self.least_frames = max(self.stride, _LEAST_SIZE)
        """In less audio the noise cannot be judged, and any two signals would seem to fit."""
        self.bins = self.stride + 1
        self.window = np.sin(np.pi * (np.arange(self.size) + 0.5) / self.size).astype(np.float32)
        lag = np.arange(self.size) / self.size
        self._window_correlation = (1 - lag) * np.cos(np.pi * lag) + np.sin(np.pi * lag) / np.pi

    def analyse(self, signals: Floats | list[Floats], segments: int) -> Spectra:
        """Coefficients as (rows, segments, bins). Their mean power is `stride` times the row's."""
        return fft.rfft(cut(signals, self.stride, self.window, segments))

    def synthesise(self, coefficients: Spectra) -> Floats:
        """The inverse of `analyse`."""
        segments = fft.irfft(coefficients)
        segments *= self.window
        return self.overlap_add(segments)

    def overlap_add(self, segments: Floats) -> Floats:
        signals = np.zeros((len(segments), segments.shape[1] + 1, self.stride), np.float32)
        signals[:, :-1] = segments[..., : self.stride]
        signals[:, 1:] += segments[..., self.stride :]
        return signals.reshape(len(segments), -1)

    def correlation(self, psd: Array, lags: int) -> Array:
        """The first lags of the autocorrelations that have these PSDs by bin."""
        correlation = np.zeros((len(psd), lags))
        correlation[:, : self.size] = (fft.irfft(psd) * self._window_correlation)[:, :lags]
        return correlation

    def fine_size(self, at_least: int) -> int:
        """The length of a quick transform that has a whole number of frequencies to a bin."""
        return fft.quick_size(at_least, self.size)

    def coarse(self, fine: AnyArray) -> Array:
        """By bin, the mean of a fine spectrum."""
        each = (fine.shape[-1] - 1) // self.stride
        edges = np.arange(self.bins + 1) * each - each // 2
        edges[0], edges[-1] = 0, fine.shape[-1]
        means: Array = np.add.reduceat(fine, edges[:-1], axis=-1) / (edges[1:] - edges[:-1])
        return means

    def fine(self, by_bin: AnyArray, size: int) -> AnyArray:
        """Each bin's value at each of its frequencies in a transform of this size."""
        each = size // self.size
        return np.repeat(by_bin, each, axis=-1)[..., each // 2 : each // 2 + size // 2 + 1]


stft_for = cache(Stft)


def cut(signals: Floats | list[Floats], step: int, window: Floats, count: int) -> Floats:
    """Windowed segments of each row, as (rows, count, size). Past a row's end they are zero."""
    segments = np.empty((len(signals), count, len(window)), np.float32)
    for signal, rows in zip(signals, segments, strict=True):
        _scans.cut(signal, step, window, rows)
    return segments


def spectrogram(signals: Floats, step: int, window: Floats, count: int) -> Spectra:
    """The spectra of `cut`'s segments, made in batches to spare the memory."""
    spectra = np.empty((len(signals), count, len(window) // 2 + 1), np.complex64)
    for at in range(0, count, batch := max(fft.QUICK_SIZE // len(window), 1)):
        segments = cut(signals[:, at * step :], step, window, min(batch, count - at))
        spectra[:, at : at + batch] = fft.rfft(segments)
    return spectra
