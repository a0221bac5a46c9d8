"""The path by bias-compensated, regularised least squares, and the variance of that.

    (Toeplitz(r_zx − r_N) − edges + Δ)·h = r_zd

r_zx and r_zd are `Correlations.auto` and `.cross`, and r_N is what the reference's noise puts into
the first. At each frequency the matrix has an eigenvalue λ for each reference. Δ raises it to
Wiener's λ + σ²/λ, where σ is its uncertainty from both noises. So a band that the audio leaves open
is shrunk, and not filled with noise. Tested in tests/estimation/response/test_solver.py.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..dsp import fft
from ..dsp.arrays import EPS, TINY, Array, Spectra, inner, power, smooth
from ..dsp.eigenmodes import Eigenmodes, applied
from ..dsp.stft import Stft
from ..dsp.toeplitz import circulant, conjugate_gradients, symmetric_spectrum
from ..noise.reference import ReferenceNoise
from .correlations import Correlations, Edge

_FIRST_NOISE_SHARE = 0.03  # with no solved weights the residual is echo: assume an SNR of 15 dB
_PRIOR_FLOOR = 0.03  # of the mean |H|², added to the prior so that no band is ruled out
_MOST_OVER_NOISE = 4.0  # a residual further above the observed noise is the weights' own error
_LEAST_NOISE_SHARE = 1e-3  # of the residual is taken for noise, whatever the noise's PSD says
_DYNAMIC_RANGE = 1e-11  # float32 audio says nothing of bands this far under the strongest
_MOST_OVER_BINS = 2  # times the bins' own energy; a larger λ has leaked in from other bands
_FINER = 0.01  # times the tolerance, if the first step shows that the residual was mostly error
_STATIONARY_RATIO, _STATIONARY_BINS = 2, 0.05  # steady noise is so far over its PSD in fewer bins


class Solution(NamedTuple):
    """Arrays but the first are (references, frequencies) of a `fine_size` transform."""

    weights: Array
    variance: Array  # that noise gives H
    shrinkage: Array  # the share of H that is kept: under 1 where the audio says little
    compensation_variance: Array  # of H, relative, from the error in the reference's noise
    sensitivity: Array  # the relative error of H for a unit of the reference's noise PSD
    information: Array  # 2·Σ information·|error of H|² is a χ² with a degree of freedom a tap
    correction: float  # the change's χ² a frame: about the share of the old residual it explains
    is_stationary: bool  # the residual was all steady noise, so `variance` is exact


class Effort(NamedTuple):
    most_steps: int
    # Times λ, in the preconditioner. Its lag window leaks, and so is slow to mend a weak band.
    most_leakage: float


# A stream's next solve goes on from where the last one stopped, but a take's must be finished.
QUICK, THOROUGH = Effort(32, math.inf), Effort(64, 4)


class Start(Protocol):
    """Weights to go on from, and by bin the |H|² that is expected."""

    @property
    def weights(self) -> Array: ...
    @property
    def prior_power(self) -> Array: ...


def is_solvable(sums: Correlations) -> bool:
    is_audible = sums.reference_energy.mean() > TINY and sums.observed_energy > TINY
    return bool(is_audible and sums.frames > sums.taps and np.isfinite(sums.variance).all())


def solve(
    sums: Correlations,
    edges: Sequence[Edge],
    old: Start | None,
    reference_noise: ReferenceNoise,
    observed_psd: Array,
    stft: Stft,
    tolerance: float,
    effort: Effort = QUICK,
) -> Solution:
    """Go on from `old` until the error left is `tolerance` times that which noise causes."""
    system = _System(sums, edges, reference_noise, stft)
    modes, signal, h_unit = system.modes, system.signal, system.h_unit
    residual, noise = system.residual_psds(observed_psd)
    prior = np.ones_like(sums.weight) if old is None else old.prior_power / h_unit**2 + _PRIOR_FLOOR
    ridge = sums.taps * noise / modes.exchanged(stft.fine(prior, system.size))
    raised = system.raised(ridge * (_FIRST_NOISE_SHARE if old is None else 1))
    least = 1e-13 * float(residual.max()) + EPS**2  # keeps the information finite
    residual, noise = np.maximum(residual, least), np.maximum(noise, least)
    information = modes.exchanged(signal / (residual * system.size))
    start = np.zeros_like(sums.cross) if old is None else old.weights / h_unit
    by_noise = modes.exchanged(raised / (noise * system.size))
    step = system.step(start, raised, by_noise, tolerance * len(start) * sums.taps, effort)
    is_loud = sums.variance > _STATIONARY_RATIO * sums.instrument_energy * observed_psd
    explained = 2 * inner(power(fft.rfft(step, system.size)), information)
    return Solution(
        weights=(start + step) * h_unit,
        variance=modes.exchanged(sums.taps * residual * system.total / np.square(raised))
        * h_unit**2,
        shrinkage=1 - np.sqrt(modes.exchanged(np.square(1 - signal / raised))),
        compensation_variance=modes.exchanged(system.compensation_variance / np.square(raised)),
        sensitivity=modes.exchanged(system.resolved(sums.weight / system.x_unit) / system.sure),
        information=information / h_unit**2,
        correction=explained / sums.frames,
        is_stationary=bool(is_loud.mean() < _STATIONARY_BINS) and not reference_noise.psd.any(),
    )


class _System:
    """The compensated equations. Its spectra are (modes, frequencies), with energies in `x_unit`
    and weights in `h_unit`, so that no square leaves float64's range."""

    def __init__(
        self, sums: Correlations, edges: Sequence[Edge], noise: ReferenceNoise, stft: Stft
    ) -> None:
        self._sums, self._edges, self._stft, taps = sums, edges, stft, sums.taps
        longest = max([taps, *(edge.reference.shape[1] for edge in edges)])
        self.size = size = stft.fine_size(max(taps + longest, 2 * stft.size))
        self.x_unit = unit = float(sums.reference_energy.mean())
        self.h_unit = (sums.observed_energy / (len(sums.cross) * unit)) ** 0.5
        lags = sums.auto / unit
        for i, row in enumerate(stft.correlation(sums.weight * noise.psd / unit, taps)):
            lags[i, i] -= np.concatenate([row[:0:-1], row])
        # Parzen's lag window leaks little, and so gives the eigenvalues. Bartlett's gives the
        # circulant that is nearest to the matrix, which is T. Chan's preconditioner.
        away = np.abs(np.arange(1 - taps, taps)) / taps
        bartlett = 1 - away
        parzen = np.where(away < 0.5, 1 - 6 * away * away * bartlett, 2 * bartlett**2 * bartlett)
        self._lag_window = parzen[taps - 1 :]
        self._matrix, self._nearest = circulant(lags, size), circulant(lags * bartlett, size)
        self._smooth = circulant(lags * parzen, size)
        self.modes = Eigenmodes(self._smooth)
        self._values = self.modes.values
        self.signal = self.total = np.maximum(self._values, 0)  # λ; and with the noise in it
        self.compensation_variance = self._spread = np.zeros_like(self.signal)
        if noise.psd.any():
            removed = sums.weight * noise.psd / unit
            self._values = np.minimum(self._values, self._most_values(removed))
            self.signal = np.maximum(self._values, 0)
            self.total = self.signal + self.resolved(removed)
            error = self.resolved(sums.weight * noise.standard_error / unit)
            # A short filter averages the errors of many bins.
            self.compensation_variance = np.square(error) * min(taps / stft.size, 1)
            # Even an exact PSD gives the noise in `auto` only on average.
            chance = taps * self.resolved(sums.weight * np.square(noise.psd / unit))
            self._spread = np.sqrt(chance + self.compensation_variance)

    def resolved(self, by_bin: Array) -> Array:
        """By mode and frequency, a spectrum only as sharp as the filter can resolve."""
        if self._sums.taps >= self._stft.size:
            return self.modes.exchanged(self._stft.fine(by_bin, self.size))
        lags = self._stft.correlation(by_bin, self._sums.taps) * self._lag_window
        return self.modes.exchanged(np.maximum(symmetric_spectrum(lags, self.size), 0))

    def _most_values(self, removed: Array) -> Array | float:
        """A bound on λ from the bins, given the noise's energy that is `removed` from each.

        Parzen's window is blunter than the filter, so λ overstates a narrow band that is empty.
        Compensation can leave the matrix indefinite there, and the solver would then diverge.
        """
        sums, stft = self._sums, self._stft
        if sums.taps >= stft.size:  # the window is as sharp as the bins
            return math.inf
        left = smooth(sums.reference_energy / self.x_unit - removed, stft.size // sums.taps)
        return self.modes.exchanged(stft.fine(np.maximum(left, _MOST_OVER_BINS * left), self.size))

    def residual_psds(self, observed_psd: Array) -> tuple[Array, Array]:
        """The residual's PSD, and the part of it that is noise. The rest is the old weights'
        error, which must not hold back its own correction."""
        sums = self._sums
        energy = self.resolved(sums.reference_energy / self.x_unit) + EPS
        scale = 1 / (energy * (self.x_unit * self.h_unit) ** 2)
        residual = self.resolved(sums.variance) * scale
        most = _MOST_OVER_NOISE * self.resolved(sums.instrument_energy * observed_psd) * scale
        return residual, np.maximum(np.minimum(residual, most), _LEAST_NOISE_SHARE * residual)

    def raised(self, ridge: Array) -> Array:
        """λ + σ²/λ, where `ridge` is taps × the noise's PSD over the prior of |H|²."""
        sure = self.sure
        return sure + (ridge * np.maximum(self.total, sure) + self.compensation_variance) / sure

    @cached_property
    def sure(self) -> Array:
        """λ, but no less than its own uncertainty."""
        # Weighting makes the diagonal complex, and a λ under its imaginary part means nothing.
        turned = np.abs(np.einsum("wiif->wif", np.imag([self._smooth, self._nearest]))).sum(axis=0)
        least = self.modes.exchanged(smooth(turned)) - np.minimum(self._values, 0)
        least += _DYNAMIC_RANGE * float(self.signal.max()) + EPS
        return np.asarray(np.maximum(np.maximum(self.signal, self._spread), least))

    def step(
        self, start: Array, raised: Array, by_noise: Array, limit: float, effort: Effort
    ) -> Array:
        """What to add to `start`. It stops at a χ², weighted `by_noise`, of `limit`."""
        sums, size, taps = self._sums, self.size, self._sums.taps
        matrix = self._matrix + self.modes.matrix(raised - self._values)
        nearest = Eigenmodes(self._nearest)
        values = np.maximum(nearest.values, 0) + raised - self.signal
        inverse = nearest.matrix(1 / np.minimum(values, effort.most_leakage * raised))
        unheard = []
        for edge in self._edges:  # placed so that the unheard echo starts at time 0
            both = np.concatenate([edge.instrument, edge.reference])
            frames, shift = both.shape[1], 0 if edge.is_start else 1 - taps
            both = np.roll(np.pad(both, ((0, 0), (0, size - frames))), shift, axis=1)
            z, x = np.split(fft.rfft(both / self.x_unit**0.5), 2)
            unheard.append((z.conj(), x[None], frames))

        def product(spectra: Spectra) -> Array:
            result = applied(matrix, spectra)
            for z, x, frames in unheard:
                result -= z * fft.rfft(fft.irfft(applied(x, spectra), frames), size)
            return fft.irfft(result, taps)

        def is_done(error: Spectra, step: int) -> bool:
            nonlocal limit
            chi_squared = 2 * inner(power(error), by_noise)
            if not step and chi_squared > sums.frames / 2:  # half of the residual is error
                limit *= _FINER
            return not chi_squared > limit

        fitted = fft.irfft(applied(matrix, fft.rfft(start, size)), taps)
        return conjugate_gradients(
            product,
            inverse,
            sums.cross / (self.x_unit * self.h_unit) - fitted,
            is_done,
            effort.most_steps,
        )
