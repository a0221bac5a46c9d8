"""The timing error δ of the solved weights, for each group of segments.

To first order, a path that is δ samples later than the weights leaves

    B = −jωδ·|H|·X + noise

in the terms of `dsp/spectrograms.py`. So δ is the weighted least-squares fit to the part of B that
is in quadrature with X. Each bin counts by the inverse of its noise.
Tested in tests/estimation/delay/test_timing.py.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.arrays import TINY, Array, smooth
from ..dsp.spectrograms import GroupSpectra

_LINEAR_RADIANS = 0.25  # a standard error of ωδ beyond which the first order does not hold
_LEAST_SIGNAL_DIVISOR = 10  # a tenth of the reference counts as signal, whatever its noise is


class TimingErrors(NamedTuple):
    """Arrays by group. The variance of δ is infinite where a group says nothing of it."""

    error: Array
    variance: Array


def estimate_timings(
    spectra: GroupSpectra, magnitude: Array, reliability: Array, reference_noise: Array
) -> TimingErrors:
    """By reference and bin: |H|, how far to rely on it from 0 to 1, and the PSD of x's noise."""
    count = spectra.weight + TINY
    noise = smooth(spectra.bb.sum(axis=0) / count.sum(axis=0))
    weight = reliability * magnitude / (noise + 1e-12 * noise.max() + TINY)
    weight /= weight.max() + TINY
    clean = np.maximum(spectra.xx - reference_noise * count, spectra.xx / _LEAST_SIGNAL_DIVISOR)
    signal, omega = magnitude * clean, np.linspace(0, np.pi, magnitude.shape[1])
    # The variance of either part of Σ B·conj(X). Each has half of Σ|X|²·|B|², but the segments'
    # overlap doubles that.
    variance = spectra.xx * (spectra.bb / count)

    def total(by_group: Array, by_bin: Array) -> Array:
        return np.asarray(np.einsum("grk,rk->g", by_group, by_bin))

    energy, curvature = total(signal, weight) + TINY, total(signal, weight * omega**2) + TINY
    timing_variance = total(variance, np.square(weight * omega)) / curvature / curvature
    is_linear = (timing_variance > 0) & (timing_variance * curvature < _LINEAR_RADIANS**2 * energy)
    error = -total(spectra.quadrature, weight * omega) / curvature
    return TimingErrors(error, np.where(is_linear, timing_variance, np.inf))
