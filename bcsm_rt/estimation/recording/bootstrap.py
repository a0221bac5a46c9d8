"""The error of a take's weights, by a parametric bootstrap.

A path with the estimate's spectrum and envelope is drawn at random, and so is noise with the
residual's power in each STFT coefficient, as in a wild bootstrap. The same equations are solved for
them. Unlike a formula, that sees all that the take leaves open: the gaps between a song's partials,
the band just above a sweep's top, an echo that was cut off.
Tested in tests/estimation/recording/test_fit.py.
"""

from dataclasses import replace

import numpy as np

from ..dsp import fft
from ..dsp.arrays import TINY, Array, window_means
from ..dsp.toeplitz import symmetric_spectrum
from ..residual.take import TakeResidual
from .equations import Equations

_DRAWN_TAPS, _MOST_DRAWS = 40_000, 8  # so many taps in all give each band's error to about 1 dB
_TOLERANCE = 0.002  # a solve starts from the truth, and stays there in bands that it leaves undone
_ENVELOPE_DIVISOR = 32  # the envelope is smoothed over this fraction of the taps, on each side


def drawn_errors(residual: TakeResidual, equations: Equations, prior_power: Array) -> Array:
    """As (draws, references, taps). The seed is fixed, so a take always gets the same."""
    take, stft, rng = residual.take, residual.take.stft, np.random.default_rng(0)
    white = take.analyse(rng.standard_normal((1, take.length), np.float32))
    deviation = np.sqrt(np.maximum(residual.noise_by_cell(), 0))
    at, half = np.arange(take.taps), take.taps // _ENVELOPE_DIVISOR
    envelope = window_means(np.square(residual.weights).sum(axis=0), at - half, at + half + 1)
    envelope = np.sqrt(np.maximum(envelope, 0) / (envelope.sum() + TINY))
    size = stft.fine_size(take.taps + stft.size)
    lags = stft.correlation(equations.noise_energy * take.x_unit**2, take.taps)
    noise_energy = symmetric_spectrum(lags, size)
    colour, errors = stft.fine(np.sqrt(prior_power), size), []
    for _ in range(min(_DRAWN_TAPS // take.taps + 1, _MOST_DRAWS)):
        path = fft.irfft(fft.rfft(rng.standard_normal((len(colour), size))) * colour, take.taps)
        path *= envelope
        white = np.roll(white, rng.integers(take.segments), axis=1)
        spectrum = take.spectrum(take.synthesise(white * deviation)[0, take.heard])
        sums = equations.sums(path, spectrum, residual.psd)
        if equations.noise.psd.any():  # the path does not pass the reference's noise
            passed = fft.irfft(fft.rfft(path, size) * noise_energy, take.taps)
            sums = replace(sums, cross=sums.cross - passed)
        errors.append(equations.solved(sums, path, residual.psd, _TOLERANCE).weights - path)
    return np.array(errors)
