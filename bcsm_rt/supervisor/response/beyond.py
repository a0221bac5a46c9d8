"""Does the path really go on past the last tap? Its decay may say so, but the residual knows."""

import math

import numpy as np
from scipy import fft

from ..arrays import Array, Floats, inner, power, smooth
from ..framing import Framing, centred
from ..job import Work

_LEAST_LAGS = 64


def share_beyond(
    references: Floats,
    observed: Floats,
    weights: Array,
    cut_off: Array,
    noise: Array,
    framing: Framing,
) -> Work[float]:
    """At most what share of `cut_off`, a power by bin, shows in the lags that follow the taps.

    The references start taps − 1 samples before the observed signal.
    """
    taps, lags = weights.shape[1], max(weights.shape[1], _LEAST_LAGS)
    (x, x_peak), (d, d_peak) = centred(references), centred(observed[None])
    size, gain = framing.fine_size(x.shape[1] + taps + lags), x_peak / d_peak
    spectra = fft.rfft(x, size)
    yield 2 * x.size
    path = fft.rfft((weights * gain).astype(np.float32), size)
    echo = spectra * path
    yield len(x) * size
    e = np.zeros(size, np.float32)
    e[taps - 1 : x.shape[1]] = d[0] - fft.irfft(echo.sum(axis=0), size)[taps - 1 : x.shape[1]]
    yield size
    residual = fft.rfft(e)
    played, left = (smooth(framing.coarse(power(s)), 5) + 1e-30 for s in (spectra, residual))
    yield 2 * size
    whitening = framing.fine((played * left) ** -0.5, size).astype(np.float32)
    # The reference's noise is in the residual too, and that correlation is no part of the path.
    passed = path * framing.fine(noise * (len(observed) / x_peak**2), size).astype(np.float32)
    cross = (spectra.conj() * residual + passed) * whitening
    correlation = fft.irfft(cross, size)[:, taps : taps + lags]
    yield len(x) * size
    chance = correlation.size / len(observed)
    found = max(inner(correlation, correlation) - chance, 0) + chance * math.sqrt(2 / lags)
    foreseen = float((cut_off * gain**2 * played / left).mean(axis=1).sum())
    # Neighbouring lags are alike, so the last taps stand in for part of what follows them.
    return 3 * found / foreseen if foreseen > 3 * found else 1.0
