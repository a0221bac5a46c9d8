"""How much of a residual is a copy of the signal that no fixed linear path makes?

A copy u is the reference bent by a curve and sent through the path, or the echo with a gain that
moves. Once both are rid of the echo itself, u explains |Σ conj(u)·e|² / Σ |u|² of the residual in
each band, less what chance does. Tested through its two users, in test_steady_noise.py and
tests/estimation/diagnostics/test_distortion.py.
"""

import numpy as np

from ..dsp import fft
from ..dsp.arrays import EPS, Array, Floats, Spectra, power
from .take import TakeResidual

_DRIVE = 1.5  # of the odd curve, a tanh, for a signal of unit power
_BINS = 8  # that share one coefficient
_OVER_CHANCE = 4  # times its mean is taken off


def distorted_echoes(residual: TakeResidual) -> list[Floats]:
    """The echo of the reference through an odd curve, and through an even one."""
    take = residual.take
    unit = take.x / (take.x.std() + np.float32(EPS))
    even = np.abs(unit)
    spectra = (
        (fft.rfft(bent, take.size) * residual.path).sum(axis=0)
        for bent in (np.tanh(np.float32(_DRIVE) * unit), even - even.mean())
    )
    return [fft.irfft(spectrum, take.length)[take.heard] for spectrum in spectra]


def explained_by(
    copies: list[Floats], residual: TakeResidual, *, ignores_gain: bool
) -> tuple[Array, Array]:
    """By band: the energy that each copy explains, and that of the residual.

    With `ignores_gain`, what a gain for each segment would explain is first taken out of both.
    """
    take = residual.take
    (y,), starts = take.analyse(residual.echo[None]), np.arange(1, take.stft.bins, _BINS)

    def without_echo(coefficients: Spectra) -> Spectra:
        for axis in (0, 1) if ignores_gain else (0,):
            energy = power(y).sum(axis=axis, keepdims=True) + np.float32(EPS)
            gain = (y.conj() * coefficients).sum(axis=axis, keepdims=True) / energy
            coefficients = coefficients - y * gain
        return coefficients

    e, explained = without_echo(residual.coefficients[0]), []
    left = power(e)
    for copy in copies:
        u = without_echo(take.analyse(copy[None])[0])
        sums = (u.conj() * e).sum(axis=0), power(u).sum(axis=0), (power(u) * left).sum(axis=0)
        cross, energy, chance = (np.add.reduceat(each, starts) for each in sums)
        explained.append(np.maximum(power(cross) - _OVER_CHANCE * chance, 0) / (energy + EPS))
    return np.array(explained, np.float64), np.add.reduceat(left.sum(axis=0, dtype=float), starts)
