"""Clock drift over a whole take, by a Gauss-Newton step that is taken jointly with the weights.

If the delay's slope is δ more than the model's, the residual holds −δ·u, where u = (t − middle)·y′
and y is the echo. The weights can absorb part of u, and for one sweep all of it. So u is first
fitted by the same equations, which leaves u⊥, and

    δ = −Σ e·u⊥ / Σ u·u⊥

with each frequency weighted by the inverse of its noise. The variance is the greater of 1 / Σ u·u⊥
and a sandwich over stretches of time. Tested in tests/estimation/recording/test_drift.py.
"""

from typing import NamedTuple

import numpy as np

from ..dsp import fft
from ..dsp.arrays import EPS, Array, inner, smooth
from ..residual.take import TakeResidual
from .equations import Equations

_STRETCHES = 16  # whose errors are taken to be independent
_LEAST_LEFT = 0.03  # of u must be left by its fit, or the take cannot show drift
_LIVE = 2.0  # times the noise that the taps absorb: a bin with less echo does not count
_TOLERANCE = 1e-3  # of the fit to u, in what noise would cause


class SlopeStep(NamedTuple):
    value: float  # δ, in samples a frame, about the take's middle
    variance: float
    absorbed: Array  # the weights that fit u: δ times these is part of the weights' error


def slope_step(residual: TakeResidual, equations: Equations) -> SlopeStep | None:
    """None if the take cannot show drift."""
    take, stft = residual.take, residual.take.stft
    if residual.is_played_once:
        return None
    omega = np.linspace(0, np.pi, take.size // 2 + 1, dtype=np.float32)
    time = np.linspace(-1, 1, take.frames, dtype=np.float32)  # in half takes
    u = take.filtered(residual.path * (1j * omega)) * time
    if take.present is not None:
        u *= take.present
    # At the echo's own size, u suits the prior that was made for the echo.
    unit = float(np.sqrt(inner(u, u) / (inner(residual.echo, residual.echo) + 1e-30)))
    if not unit > 0:
        return None
    u /= np.float32(unit)
    nothing = np.zeros_like(residual.weights)
    sums = equations.sums(nothing, spectrum := take.spectrum(u), residual.psd)
    absorbed = equations.solved(sums, nothing, residual.psd, _TOLERANCE).weights
    # Weights that are only noise fit the present slope best, and would hold it there.
    echo = smooth(residual.echo_energy)
    absorbed_noise = residual.weights.size * residual.psd
    by_bin = np.maximum(1 - _LIVE * absorbed_noise / (echo + EPS), 0) / residual.psd
    inverse = stft.fine(by_bin.astype(np.float32), take.size)
    left = take.spectrum(u - take.filtered(take.path(absorbed))) * inverse
    whole = 2 * inner(stft.coarse(np.square(np.abs(spectrum))), by_bin) / stft.size
    left = fft.irfft(left, take.length)[take.heard]
    information = inner(u, left)
    if not information > _LEAST_LEFT * whole:
        return None
    step = -inner(residual.robust, left) / information
    starts = np.arange(_STRETCHES) * take.frames // _STRETCHES
    scores = np.add.reduceat(
        (residual.robust + np.float32(step) * u) * left, starts, dtype=np.float64
    )
    variance = max(1 / information, inner(scores, scores) / information**2)
    scale = unit * take.frames / 2
    return SlopeStep(step / scale, variance / scale**2, absorbed * scale)
