"""Does the path go on past the last tap? Its decay may say so, but the residual knows."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import fft
from ..arrays import Array, Floats, power, smooth
from ..framing import Framing, centred

_LEAST_LAGS = 64
# Of the residual, a smaller share than this may be the reference's own repeats.
_CLEAR_SHARE = 0.05


class Excerpt(NamedTuple):
    references: Floats
    """They start taps − 1 samples before the observed signal."""
    observed: Floats
    present: NDArray[np.bool_] | None
    """Where the observed signal is in no gap, if it has any."""


class Beyond(NamedTuple):
    """The residual's correlation with the reference, as shares of the residual's power."""

    at_most: float
    """In as many lags again as there are taps."""
    found: float
    """In all the lags that were looked at; zero unless it is more than chance."""
    end: int
    """The lag by which most of that has come."""
    exposure: Array
    """By bin: what a unit of the path's power there would add to such a share."""


def look_beyond(excerpt: Excerpt, weights: Array, noise: Array, framing: Framing) -> Beyond:
    references, observed, present = excerpt
    taps, near = weights.shape[1], max(weights.shape[1], _LEAST_LAGS)
    far = max(min(len(observed) // 4, framing.samplerate // 2), near)
    (x, x_peak), (d, d_peak) = centred(references), centred(observed[None])
    size, gain = framing.fine_size(x.shape[1] + taps + far), x_peak / d_peak
    spectra = fft.rfft(x, size)
    path = fft.rfft((weights * gain).astype(np.float32), size)
    e, heard = np.zeros(size, np.float32), slice(taps - 1, x.shape[1])
    e[heard] = d[0] - fft.irfft((spectra * path).sum(axis=0))[heard]
    if present is not None:
        e[heard] *= present
    residual = fft.rfft(e)
    played, left = (smooth(framing.coarse(power(s)), 5) + 1e-30 for s in (spectra, residual))
    whitening = framing.fine((played * left) ** -0.5, size).astype(np.float32)
    # The reference's noise is in the residual too, and that correlation is no part of the path.
    passed = path * framing.fine(noise * (len(observed) / x_peak**2), size).astype(np.float32)
    by_lag = fft.irfft((spectra.conj() * residual + passed) * whitening)
    by_lag = np.square(by_lag).sum(axis=0, dtype=np.float64)

    chance = len(x) * near / len(observed)
    at_most = max(float(by_lag[taps : taps + near].sum()) - chance, 0) + chance * math.sqrt(
        2 / near
    )
    # No path lies before the first tap, so those lags show what chance gives.
    chance = float(by_lag[-far : -far // 8].mean())
    excess = np.cumsum(by_lag[taps : taps + far] - chance)
    found = float(excess.max())
    end = int(np.argmax(excess >= 0.9 * found))
    clear = found > _CLEAR_SHARE + chance * (end / 2 + 12 * math.sqrt(far))
    return Beyond(at_most, found * clear, taps + end, gain**2 * played / left / framing.bins)
