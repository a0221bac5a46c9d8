"""A take: a stretch of audio that is filtered and correlated whole, by one long FFT."""

from functools import cached_property

import numpy as np

from . import fft
from .arrays import Array, Floats, Mask, Spectra, extent, inner, power, window_means
from .audio import Excerpt
from .stft import Stft, spectrogram

_FADED = 0.01  # a reference with less than this in the last eighth of its end has faded by itself
_QUIET = 1e-3  # of its mean power: a reference that ends with less has sunk to its own noise
_SPARE_DIVISOR = 8  # of the frames, as room for the taps: one FFT plan then serves as they grow
_LEAST_PEAK = 1e-37  # so that silence can be scaled too


class Take:
    """Signals are float32, and times `x_unit` or `d_unit` they have their true size.

    They share one time axis, on which the references start at 0 and the observed signal is `heard`
    from `reach` on. Segment t of an STFT is centred on t strides.
    """

    def __init__(self, excerpt: Excerpt, stft: Stft) -> None:
        references, observed, self.present = excerpt
        self.stft, self.taps, self.reach = stft, excerpt.taps, excerpt.taps - 1
        self.frames, self.length = len(observed), references.shape[1]
        self.heard = slice(self.reach, self.length)
        self.size = stft.fine_size(self.frames + max(2 * self.taps, self.frames // _SPARE_DIVISOR))
        self.segments = self.length // stft.stride + 2
        self.x_unit, self.d_unit = (
            max(float(each.max()), -float(each.min()), _LEAST_PEAK)
            for each in (references, observed)
        )
        self.x = references * np.float32(1 / self.x_unit)
        self.d = observed * np.float32(1 / self.d_unit)
        self.unheard = self._fade_cut_ends()
        """How many frames at the start and the end of `d` are left out."""
        if any(self.unheard):
            self.present = np.ones(self.frames, bool) if self.present is None else self.present
            self.present[: self.unheard[0]] = self.present[self.frames - self.unheard[1] :] = False
        self.x_spectra: Spectra = fft.rfft(self.x, self.size)

    def _fade_cut_ends(self) -> tuple[int, int]:
        """A reference that is cut off clicks, which would pass for sound in its empty bands."""
        length = min(self.stft.stride // 2, self.frames // 16)
        ramp = np.sin(np.linspace(0, np.pi / 2, length, dtype=np.float32)) ** 2
        # A blow near the start is no cut.
        head = length * (
            0 < inner(self.x[:, :length], self.x[:, :length]) < inner(self.x, self.x) / 2
        )
        self.x[:, :head] *= ramp[:head]
        reach = min(3 * self.taps // 4 + 1, self.frames // 4)
        if not (is_sounding := np.abs(self.x[:, -reach:]).max(axis=0) > 0).any():
            return head, 0
        tail = reach - extent(is_sounding).stop + length
        last = self.x[:, self.length - tail :][:, :length]
        if np.square(last[:, -length // 8 :]).sum() < _FADED * np.square(last).sum():
            return head, 0
        if inner(last, last) * self.length < _QUIET * inner(self.x, self.x) * length:
            return head, 0
        last *= ramp[::-1]
        return head, tail

    def path(self, weights: Array) -> Spectra:
        """The spectra of these weights, from `x` to `d`."""
        return fft.rfft((weights * (self.x_unit / self.d_unit)).astype(np.float32), self.size)

    def filtered(self, path: Spectra) -> Floats:
        """What is heard of the references through a path."""
        return fft.irfft(np.einsum("rf,rf->f", path, self.x_spectra), self.length)[self.heard]

    def spectrum(self, heard: Floats) -> Spectra:
        """Of a signal that is as long as `d`."""
        padded = np.zeros(self.length, np.float32)
        padded[self.heard] = heard if self.present is None else heard * self.present
        return fft.rfft(padded, self.size)

    def analyse(self, signals: Floats) -> Spectra:
        """The STFTs of rows that end with the take, as (rows, segments, bins)."""
        stft = self.stft
        padded = np.pad(signals, ((0, 0), (stft.stride + self.length - signals.shape[1], 0)))
        return spectrogram(padded, stft.stride, stft.window, self.segments)

    def synthesise(self, coefficients: Spectra) -> Floats:
        """The inverse of `analyse`, from time 0 on."""
        return self.stft.synthesise(coefficients)[:, self.stft.stride :][:, : self.length]

    @cached_property
    def x_coefficients(self) -> Spectra:
        return self.analyse(self.x)

    @cached_property
    def x_powers(self) -> Floats:
        return power(self.x_coefficients)

    @cached_property
    def x_energy(self) -> Array:
        """By reference and bin, the sum of `x_powers`."""
        return np.asarray(self.x_powers.sum(axis=1, dtype=np.float64))

    @cached_property
    def coverage(self) -> Floats:
        """By segment, the share of it in which the observed signal was heard."""
        stride = self.stft.stride
        is_heard = np.zeros((self.segments + 1) * stride, bool)
        is_heard[stride:][self.heard] = True if self.present is None else self.present
        strides = is_heard.reshape(-1, stride).mean(axis=1, dtype=np.float32)
        return np.asarray((strides[:-1] + strides[1:]) / 2)

    @cached_property
    def is_whole(self) -> Mask:
        """By segment: the references sound all around it, and all its echo was heard."""
        is_sounding = self.x_powers[:, :, 1:4].any(axis=(0, 2))
        is_sounding &= np.arange(self.segments) * self.stft.stride < self.length - self.unheard[1]
        at, span = np.arange(self.segments), self.taps // self.stft.stride + 1
        is_whole = window_means(is_sounding, at - 3, at + 4) == 1
        return np.asarray(is_whole & (window_means(self.coverage, at - 2, at + span + 2) > 0.999))
