"""Does the path go on past the last tap? The residual cross-correlation test for under-modelling.

The residual and the reference are whitened, and correlated. The sum of the squared correlation
over the lags past the last tap, less what chance gives, is the share of the residual that is
the echo of a missing tail. A talker is turned down first, since two voices correlate by far more
than chance. Tested in tests/estimation/response/test_decay.py.
"""

import math
from typing import NamedTuple

import numpy as np

from ..dsp import fft
from ..dsp.arrays import EPS, Array, Floats, normalised, power, smooth, window_means
from ..dsp.audio import Excerpt
from ..dsp.stft import Stft

_LEAST_LAGS, _MOST_SECONDS = 64, 0.5  # that are looked at, unless the filter is longer
_LEAST_SHARE = 0.05  # of the residual; less may come from the reference's own repeats
_TAIL_SIGMAS = 12  # of chance, allowing for correlated lags and for the choice of the best end
_LOUD = 10.0  # times the usual residual for so loud a reference: more is a talker
_END_SHARE = 0.9  # of the missing tail has come by its end


class MissingTail(NamedTuple):
    """Shares of the residual's power."""

    at_most: float  # in as many lags again as there are taps
    found: float  # in all the lags that were looked at; zero unless it is more than chance
    end: int  # the lag at which that ends
    share_per_power: Array  # by bin: what a unit of |H|² in the tail would add to these


def find_missing_tail(excerpt: Excerpt, weights: Array, noise: Array, stft: Stft) -> MissingTail:
    """`noise` is the PSD of the reference's noise."""
    references, observed, present = excerpt
    taps, near = excerpt.taps, max(excerpt.taps, _LEAST_LAGS)
    far = max(min(len(observed) // 4, int(_MOST_SECONDS * stft.samplerate)), near)
    (x, x_unit), ((d,), d_unit) = normalised(references), normalised(observed[None])
    size, gain = stft.fine_size(x.shape[1] + taps + far), x_unit / d_unit
    spectra, path = fft.rfft(x, size), fft.rfft((weights * gain).astype(np.float32), size)
    e, heard = np.zeros(size, np.float32), slice(taps - 1, x.shape[1])
    e[heard] = d - fft.irfft((spectra * path).sum(axis=0))[heard]
    if present is not None:
        e[heard] *= present
    kept = _robust_weights(e[heard], x, taps + far, stft.stride)
    e[heard] *= kept
    residual = fft.rfft(e)
    xx, ee = (smooth(stft.coarse(power(each))) + EPS for each in (spectra, residual))
    # The reference's noise is in the residual too, and that correlation is no part of the path.
    passed = path * stft.fine(noise * (float(kept.sum()) / x_unit**2), size).astype(np.float32)
    whitening = stft.fine((xx * ee) ** -0.5, size).astype(np.float32)
    by_lag = fft.irfft((spectra.conj() * residual + passed) * whitening)
    by_lag = np.square(by_lag).sum(axis=0, dtype=np.float64)

    chance = len(x) * near / len(d)
    at_most = max(float(by_lag[taps : taps + near].sum()) - chance, 0)
    at_most += chance * math.sqrt(2 / near)
    # No path lies well before the first tap, so those lags show what chance gives.
    chance = float(by_lag[-far : -far // 8].mean())
    excess = np.cumsum(by_lag[taps : taps + far] - chance)
    found = float(excess.max())
    end = int(np.argmax(excess >= _END_SHARE * found))
    is_clear = found > _LEAST_SHARE + chance * (end / 2 + _TAIL_SIGMAS * math.sqrt(far))
    return MissingTail(at_most, found * is_clear, taps + end, gain**2 * xx / ee / stft.bins)


def _robust_weights(e: Floats, x: Floats, reach: int, stride: int) -> Floats:
    """For each sample, min(1, limit / local power). A tail's echo follows x within `reach`."""
    starts, lead = np.arange(0, len(e), stride), x.shape[1] - len(e)
    left = window_means(np.square(e), starts - stride, starts + 2 * stride)
    played = window_means(np.square(x).sum(axis=0), starts + lead - reach, starts + lead + stride)
    ratios = left / (played + EPS)
    limit = _LOUD * np.median(ratios[left > 0]) if left.any() else 1
    return np.repeat(np.float32(limit / np.maximum(ratios, limit)), stride)[: len(e)]
