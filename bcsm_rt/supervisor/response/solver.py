"""The compensated normal equations, (Toeplitz(r − r_N) − ending)·h = c, solved by FFTs alone."""

from typing import NamedTuple

import numpy as np

from .. import fft
from ..arrays import TINY, Array, Spectra, inner, power, smooth
from ..framing import Framing
from ..noise.spectrum import NoiseSpectrum
from .modes import Modes, applied
from .sums import Ending, Guide, Sums

_MOST_STEPS = 32
_REMEMBERED_STEPS = 16
# With no guide the residual's spectrum is mostly echo, so it overstates the noise by about this.
_UNGUIDED = 0.03
_ABOVE_FLOOR = 4.0
_MOSTLY_MISFIT = 0.01
# float32 audio has nothing to say about bands that are this far under the strongest.
_DYNAMIC_RANGE = 1e-11


class Fit(NamedTuple):
    """A solution. The other arrays are (references, frequencies) of a `fine_size` transform."""

    weights: Array
    scatter: Array
    """The variance that noise gives its frequency response."""
    kept: Array
    """The share of the path's amplitude that it holds: less where the audio says little."""
    doubt: Array
    """The squared relative error that comes from not knowing the reference's noise exactly."""
    exposure: Array
    """The relative error that a unit more of the reference's noise density would bring."""
    evidence: Array
    """The weight of a squared error in the response, in a χ² of the sums."""
    correction: float
    """The share of the guide's residual that the solution explains."""
    steady: bool
    """Whether the residual was all steady noise."""


def suffices(sums: Sums) -> bool:
    """Whether there is enough audio to solve for anything."""
    audible = sums.power.mean() > TINY and sums.observed_energy > TINY
    return bool(audible and sums.frames > sums.taps and np.isfinite(sums.variance).all())


def solve(
    sums: Sums,
    ending: Ending | None,
    guide: Guide | None,
    noise: NoiseSpectrum,
    floor: Array,
    framing: Framing,
    tolerance: float,
) -> Fit:
    """Stop when what is left to gain is `tolerance` times what noise puts into the answer.

    `floor` is the spectrum of the observed signal's noise.
    """
    references, taps = sums.c.shape
    size = framing.fine_size(max(2 * taps, 2 * framing.frame))
    # In units of the mean level and gain, so that no square leaves float64's range.
    x_unit = float(sums.power.mean())
    gain = (sums.observed_energy / (references * x_unit)) ** 0.5
    start = np.zeros((references, taps)) if guide is None else guide.weights / gain

    lags = sums.r / x_unit
    removed = framing.lags(sums.weight * noise.density / x_unit, taps)
    for i, row in enumerate(removed):
        lags[i, i] -= np.concatenate([row[:0:-1], row])
    matrix = _spectra_of_lags(lags, size)
    window = _parzen(taps)
    smoothed = _spectra_of_lags(lags * np.r_[window[:0:-1], window], size)
    modes = Modes(smoothed)

    def resolved(by_bin: Array) -> Array:
        """By mode and frequency, a density as sharply as the filter resolves it."""
        if taps < framing.frame:
            lags = framing.lags(by_bin, taps) * window
            return modes.exchanged(np.maximum(2 * fft.rfft(lags, size).real - lags[:, :1], 0))
        return modes.exchanged(framing.fine(by_bin, size))

    # The noise in c is `disturbance` times the energy of the reference, noise included.
    scale = 1 / ((resolved(sums.power / x_unit) + 1e-30) * (x_unit * gain) ** 2)
    disturbance = resolved(sums.variance) * scale
    # That may be mostly the guide's own error, which must not hold back its correction.
    quiet = np.minimum(disturbance, _ABOVE_FLOOR * resolved(sums.exposure * floor) * scale)
    quiet = np.maximum(quiet, 1e-3 * disturbance)
    likely = np.ones_like(sums.power) if guide is None else guide.likely_power / gain**2 + 0.03
    prior = modes.exchanged(framing.fine(likely, size))
    ridge = taps * quiet / prior * (_UNGUIDED if guide is None else 1)
    signal = np.maximum(modes.values, 0)
    whole, spread, doubt = signal, np.zeros_like(signal), np.zeros_like(signal)
    if noise.density.any():
        whole = signal + resolved(sums.weight * noise.density / x_unit)
        # A short filter averages the errors of many bins.
        doubt = np.square(resolved(sums.weight * noise.doubt / x_unit)) * min(
            taps / framing.frame, 1
        )
        # The noise that was in r is known only on average, and that scatters the eigenvalues.
        spread = np.sqrt(taps * resolved(sums.weight * np.square(noise.density / x_unit)) + doubt)
    # Wiener's rule: an eigenvalue λ that is uncertain by σ counts as λ + σ²/λ.
    leaky = _spectra_of_lags(lags * _bartlett(taps), size)
    # Where weighting has turned z far from x, the equations say nothing that can be trusted.
    turned = np.abs(np.einsum("iif->if", smoothed).imag) + np.abs(np.einsum("iif->if", leaky).imag)
    least = modes.exchanged(smooth(turned, 5)) - np.minimum(modes.values, 0)
    least += _DYNAMIC_RANGE * float(signal.max()) + 1e-30
    sure = np.maximum(np.maximum(signal, spread), least)
    target = sure + (ridge * np.maximum(whole, sure) + doubt) / sure

    transform = _Transforms(taps, size)
    start_spectra = transform.forward(start)
    matrix += modes.matrix(target - modes.values)
    misfit = sums.c / (x_unit * gain) - transform.back(applied(matrix, start_spectra))
    least_noise = 1e-13 * float(disturbance.max()) + 1e-60
    disturbance, quiet = np.maximum(disturbance, least_noise), np.maximum(quiet, least_noise)
    # Bartlett's window gives the circulant nearest to the matrix (T. Chan's preconditioner).
    nearest = Modes(leaky)
    inverse = nearest.matrix(1 / (np.maximum(nearest.values, 0) + target - signal))
    equations = _Equations(transform, matrix, inverse)
    if ending is not None:
        equations.end_with(ending, x_unit)
    evidence = modes.exchanged(signal / (disturbance * size))
    change = equations.solve(
        misfit, modes.exchanged(signal / (quiet * size)), tolerance * references * taps, sums.frames
    )
    changed = transform.forward(change)
    return Fit(
        weights=(start + change) * gain,
        scatter=modes.exchanged(taps * disturbance * whole / np.square(target)) * gain**2,
        kept=1 - np.sqrt(modes.exchanged(np.square(1 - signal / target))),
        doubt=modes.exchanged(doubt / np.square(target)),
        exposure=modes.exchanged(resolved(sums.weight / x_unit) / target),
        evidence=evidence / gain**2,
        steady=bool(np.mean(sums.variance > 2 * sums.exposure * floor) < 0.05)
        and not noise.density.any(),
        correction=2 * inner(power(changed), evidence) / (references * sums.frames),
    )


class _Transforms(NamedTuple):
    taps: int
    size: int

    def forward(self, rows: Array) -> Spectra:
        return fft.rfft(rows, self.size)

    def back(self, spectra: Spectra) -> Array:
        """The first `taps` samples."""
        return fft.irfft(spectra, self.taps)


class _Equations:
    def __init__(self, transform: _Transforms, matrix: Spectra, inverse: Spectra) -> None:
        self._transform, self._matrix, self._inverse = transform, matrix, inverse
        self._ending: tuple[Spectra, Spectra] | None = None

    def end_with(self, ending: Ending, x_unit: float) -> None:
        """Leave out the equations of the echo that rings on after the stream."""
        # Placed just before time 0, so that the echo starts there.
        size, length = self._transform.size, ending.reference.shape[1]
        both = np.zeros((2 * len(ending.reference), size))
        both[:, size - length :] = np.concatenate([ending.instrument, ending.reference])
        spectra = self._transform.forward(both / x_unit**0.5)
        instrument, reference = np.split(spectra, 2)
        self._ending = instrument.conj(), reference

    def solve(self, misfit: Array, evidence: Array, enough: float, frames: int) -> Array:
        """Generalised conjugate residuals, since weighting makes the matrix a little asymmetric.

        It ends when the χ² of the next step is small enough.
        """
        transform, change = self._transform, np.zeros_like(misfit)
        ahead = self._preconditioned(misfit)
        # The last steps' directions, their effects on the equations, and those preconditioned.
        earlier = np.empty((_REMEMBERED_STEPS, 3, *misfit.shape))
        for step in range(_MOST_STEPS):
            spectra = transform.forward(ahead)
            gain = 2 * inner(power(spectra), evidence)
            # Where the guide's error was most of its residual, the noise is less than it seemed.
            if not step and gain > frames / 2:
                enough *= _MOSTLY_MISFIT
            if not gain > enough:
                break
            effect = self._product(spectra)
            new, kept = np.array([ahead, effect, self._preconditioned(effect)]), earlier[:step]
            new -= np.einsum("k,k...->...", np.einsum("krt,rt->k", kept[:, 2], effect), kept)
            norm = inner(new[1], new[2])
            if not norm > 0:
                break
            direction, effect, gauge = np.multiply(
                new, norm**-0.5, out=earlier[step % _REMEMBERED_STEPS]
            )
            length = inner(ahead, effect)
            change += length * direction
            ahead -= length * gauge
        return change

    def _preconditioned(self, rows: Array) -> Array:
        spectra = self._transform.forward(rows)
        return self._transform.back(applied(self._inverse, spectra))

    def _product(self, spectra: Spectra) -> Array:
        product = applied(self._matrix, spectra)
        if self._ending is not None:
            instrument, reference = self._ending
            ringing = self._transform.back(applied(reference[None], spectra))
            product -= instrument * self._transform.forward(ringing)
        return self._transform.back(product)


def _spectra_of_lags(lags: Array, size: int) -> Spectra:
    reach = lags.shape[-1] // 2
    circle = np.zeros((*lags.shape[:2], size))
    circle[..., : reach + 1], circle[..., size - reach :] = lags[..., reach:], lags[..., :reach]
    return fft.rfft(circle)


def _bartlett(length: int) -> Array:
    window: Array = 1 - np.abs(np.arange(1 - length, length)) / length
    return window


def _parzen(length: int) -> Array:
    """One side of a lag window whose spectrum is positive and leaks little."""
    lag = np.arange(length) / length
    rest = 1 - lag
    return np.where(lag < 0.5, 1 - 6 * lag * lag * rest, 2 * rest * rest * rest)
