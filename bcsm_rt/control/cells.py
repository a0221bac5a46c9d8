"""A stretch of the signals as time-frequency cells, and the way back."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import fft

from .part import TINY, Array, power_of_two

Cellwise = NDArray[np.float32]
Spectra = NDArray[np.complex64]

_FRAME_SECONDS = 0.03


class Cells(NamedTuple):
    """Arrays of (frames, bins). They are float32 for speed, so they hold scaled signals:
    multiply a power by the signal's `unit` to get a spectral density."""

    reference: Spectra
    cross: Spectra
    """observed × conj(reference)"""
    reference_power: Cellwise
    observed_power: Cellwise
    residual_power: Cellwise
    reference_around: Cellwise
    observed_around: Cellwise
    """Mean power of the neighbours. A choice made by these is blind to the cell's own noise."""
    audible: NDArray[np.bool_]
    """By frame: the reference is not digital silence."""
    reference_unit: float
    observed_unit: float

    def leak(self) -> float:
        """The residual's power over the reference's."""
        reference = self.reference_unit * float(self.reference_power.sum())
        return self.observed_unit * float(self.residual_power.sum()) / (reference + TINY)

    def resemblance(self) -> float:
        """How far the residual's spectrogram follows the reference's: about 0 for a second
        talker, and well above for echo that the filter has missed."""
        patterns = np.sqrt(np.sqrt(np.stack([self.reference_power, self.residual_power])))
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

    def analyse(self, reference: Array, observed: Array, residual: Array) -> Cells:
        """The signals hold (frames + 1) strides."""
        frames = len(reference) // self.stride - 1
        signals = np.stack([reference, observed, residual])
        means = signals.mean(axis=1, keepdims=True)
        silent = ~np.any(reference.reshape(-1, self.stride), axis=1)
        signals -= means
        peaks = np.maximum(signals.max(axis=1), 1e-70)
        peaks[1:] = peaks[1:].max()
        scaled = (signals * (1 / peaks[:, None])).astype(np.float32)
        row, sample = scaled.strides
        framed = as_strided(scaled, (3, frames, self.frame), (row, sample * self.stride, sample))
        spectra = fft.rfft(framed * self._window)
        power = np.square(spectra.real) + np.square(spectra.imag)
        around = _around(power[:2])
        units = np.square(peaks) / self.stride
        return Cells(
            spectra[0],
            spectra[1] * spectra[0].conj(),
            *(power[0], power[1], power[2], around[0], around[1]),
            audible=~(silent[:-1] | silent[1:]),
            reference_unit=float(units[0]),
            observed_unit=float(units[1]),
        )

    def synthesise(self, spectra: Spectra) -> Cellwise:
        frames = fft.irfft(spectra, self.frame) * self._window
        signal = np.zeros((len(frames) + 1, self.stride), np.float32)
        signal[:-1] = frames[:, : self.stride]
        signal[1:] += frames[:, self.stride :]
        return signal.ravel()

    def lags(self, density: Array, count: int) -> Array:
        """Lags 0 to count − 1 of the correlation that has this density in these frames."""
        lags = np.zeros(count)
        lags[: self.frame] = (fft.irfft(density, self.frame) * self._overlap)[:count]
        return lags


def _around(power: Cellwise) -> Cellwise:
    """The mean over the frames before and after, and over five bins."""
    level = np.empty_like(power)
    np.add(power[:, :-2], power[:, 2:], out=level[:, 1:-1])
    level[:, 0], level[:, -1] = 2 * power[:, 1], 2 * power[:, -2]
    wide = np.concatenate([level[..., 2:0:-1], level, level[..., -2:-4:-1]], axis=-1)
    pairs = wide[..., :-1] + wide[..., 1:]
    around: Cellwise = pairs[..., :-3] + pairs[..., 2:-1] + wide[..., 4:]
    around *= 0.1
    return around
