"""The least-squares equations of a whole take, in the form that `response/solver.py` takes.

They are the covariance method's: Toeplitz sums over all of the reference, less its two ends, whose
echo was not all heard. With a noisy reference the instrument is that of `response/accumulate.py`.
Tested against exact least squares in tests/estimation/recording/test_fit.py.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..dsp import fft
from ..dsp.arrays import Array, Spectra
from ..dsp.eigenmodes import applied
from ..dsp.take import Take
from ..dsp.toeplitz import circulant
from ..noise.reference import ReferenceNoise
from ..residual.take import TakeResidual
from ..response.accumulate import signal_share
from ..response.correlations import Correlations, Edge
from ..response.solver import THOROUGH, Solution, solve


class Guess(NamedTuple):
    """Where a solve starts, and by bin the |H|² that it expects."""

    weights: Array
    prior_power: Array


class Equations:
    def __init__(
        self, take: Take, residual: TakeResidual, noise: ReferenceNoise, prior_power: Array
    ) -> None:
        self.take = take
        self.noise, self.prior_power, stride = noise, prior_power, take.stft.stride
        z, self.z_spectra = take.x, take.x_spectra
        energy = instrument_energy = take.x_energy
        weight = np.full_like(energy, take.frames)
        if noise.psd.any():
            spectrograms = residual.spectrograms()
            psd = residual.psd * take.d_unit**2
            share = signal_share(spectrograms, noise.psd * prior_power, psd)
            z = take.synthesise(take.x_coefficients * share)
            self.z_spectra = fft.rfft(z, take.size)
            covered = np.einsum("rtf,t->rf", share, residual.echo_coverage)
            weight = stride * covered.astype(np.float64)
            weighted = share * take.x_powers
            energy = weighted.sum(axis=1, dtype=np.float64)
            instrument_energy = (share * weighted).sum(axis=1, dtype=np.float64)
        unit, reach = take.x_unit, take.reach
        self.noise_energy: Array = weight * noise.psd / unit**2
        """By bin, what the reference's noise adds to its spectrum, in the take's units."""
        # In float64: rounding by lag would bury the weak bands under the strong ones.
        lags = fft.irfft(self.z_spectra.conj()[:, None] * take.x_spectra.astype(np.complex128))
        auto = np.concatenate([lags[..., take.size - reach :], lags[..., : take.taps]], axis=-1)
        observed_energy = float(take.d.var()) * take.frames * take.d_unit**2
        self._sums = Correlations(
            auto * unit**2,
            np.zeros((len(z), take.taps)),
            weight,
            energy * unit**2,
            np.zeros_like(energy),
            instrument_energy * unit**2,
            observed_energy,
            take.frames,
        )
        self._size = fft.quick_size(2 * take.taps)
        self._matrix = circulant(self._sums.auto, self._size)
        ends = slice(reach + take.unheard[0]), slice(take.length - reach - take.unheard[1], None)
        self._edges = [
            Edge(z[:, end] * np.float64(unit), take.x[:, end] * np.float64(unit), is_start)
            for end, is_start in zip(ends, (True, False), strict=True)
            if take.x[:, end].any()
        ]

    def sums(self, weights: Array, residual: Spectra, psd: Array) -> Correlations:
        """Of the signal that these weights leave this residual of. The units are the take's."""
        take, sums = self.take, self._sums
        cross = fft.irfft(self.z_spectra.conj() * residual, take.taps)
        fitted = fft.irfft(applied(self._matrix, fft.rfft(weights, self._size)), take.taps)
        variance = sums.instrument_energy * psd * take.d_unit**2
        return replace(sums, cross=fitted + cross * (take.x_unit * take.d_unit), variance=variance)

    def solved(self, sums: Correlations, start: Array, psd: Array, tolerance: float) -> Solution:
        guess, take = Guess(start, self.prior_power), self.take
        psd = psd * take.d_unit**2
        return solve(sums, self._edges, guess, self.noise, psd, take.stft, tolerance, THOROUGH)
