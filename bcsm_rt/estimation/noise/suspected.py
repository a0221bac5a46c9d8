"""Reference noise that no pause can prove, but the residual suggests. It only widens the error.

Noise N on the reference reaches the residual through the path: See = |H|²·N + Svv. So the slope of
See's ripple on that of |H|², by regression over two octaves, is the share of See that is N's.
Tested in tests/estimation/noise/test_reference.py.
"""

import numpy as np

from ..dsp.arrays import TINY, Array, smooth, window_means

_TREND_BINS = 9  # what is left of a spectrum over this smoothing is its ripple
_EXTRA_BINS = 20  # on each side of the two octaves, so that the lowest have enough
_BAND_BINS = 17  # over which a level is steady enough to bound white noise
_PRIOR_VARIANCE = 1 / 7  # of the share; a regression that is as uncertain is half believed
_CHANCE_SHARE = 0.1  # that the observed noise's own ripple may give


def suspected_noise(residual: Array, reference: Array, gain: Array) -> Array:
    """By reference and bin, from the PSDs of the residual and the reference, and from |H|²."""
    trend, residual_trend = smooth(gain, _TREND_BINS) + TINY, smooth(residual, _TREND_BINS)
    ripple, residual_ripple = gain / trend - 1, residual / residual_trend - 1
    bins = np.arange(gain.shape[1])
    starts, stops = bins // 2 - _EXTRA_BINS, 2 * bins + _EXTRA_BINS
    products = ripple**2, ripple * residual_ripple, residual_ripple**2
    hh, he, ee = (window_means(each, starts, stops) for each in products)
    independent = (np.minimum(stops, len(bins)) - np.maximum(starts, 0)) / 2
    share = he / (hh + TINY)
    variance = np.maximum(ee - share * he, 0) / (hh * independent + TINY)

    margin, if_all = 2 * np.sqrt(variance), residual_trend / trend
    least = np.clip(share - margin - _CHANCE_SHARE * (1 - share), 0, 1) * if_all
    most = np.clip(share + margin, margin / 2, 1) * if_all
    # Where the path has no ripple to tell by, half of the most that could be white is suspected.
    white = smooth(np.minimum(most, reference), _BAND_BINS).min(axis=1, keepdims=True)
    suspected: Array = np.maximum(least, (1 - 1 / (1 + variance / _PRIOR_VARIANCE)) * white / 2)
    return np.minimum(suspected, reference)
