"""Removes the taps before lag 0, if they hold only noise or faint ringing.

A causal path rings ahead when some band of it is unknown, as above a sweep's top. To cut that off
would click, and so spread the band's error to all the others. The response is conditioned instead
on being 0 at the taps A ahead of lag 0 and past its end. With C its error's covariance, it moves by

    Δ = −C[:, A]·C[A, A]⁻¹·h[A]

which lies in the bands that are least known. A fractional delay rings where nothing is unknown, so
a second Δ comes from iteratively reweighted least squares, which adds the last round's |Δ|² to the
error. The one that changes the valid band less is taken.
Tested in tests/estimation/recording/test_causality.py.
"""

from dataclasses import replace

import numpy as np

from ..dsp import fft
from ..dsp.arrays import TINY, Array, faded_ends, power, rewindowed, smooth
from ..response.response import Response, band_bins

_OVER_ERROR, _RINGING = 2, 1e-5  # the change allowed in a band: 2 × its error + 1e-5 × its power
_LEAST_ALLOWED = 0.75  # of the valid bands must keep to that; the top of a sweep often does not
_MOST_AHEAD = 0.5  # of the energy may lie before lag 0
_MOST_MOVED = 3e-3  # the largest change, over the power in the valid band
_NEAR_TAPS = 256  # of A, at each end; what lies further ahead is faded out, which spreads little
_ROUNDS = 4
_SMOOTHING_TAPS = 64  # |Δ|² is smoothed over rate / this, or Δ would be a tone that rings on
_LOADING = 1e-4  # of the diagonal, which bounds how far Δ extrapolates


def made_causal(response: Response, zero: int, rate: int) -> Response | None:
    """With nothing before tap `zero`. None if part of the path lies there."""
    if zero <= 0:
        return response
    weights, taps = response.weights, response.weights.shape[1]
    size = fft.quick_size(max(2 * taps + 4 * _NEAR_TAPS, rate // 4))
    if not np.square(weights[:, :zero]).sum() < _MOST_AHEAD * np.square(weights).sum():
        return None
    # A unit impulse has a PSD of 1, and so gives each band's width in the error's unit.
    widths = response.by_band(np.eye(1, taps), rate) + TINY
    band = np.searchsorted(band_bins(rate, size)[1:-1], np.arange(size // 2 + 1))
    errors = (response.band_error / widths)[:, band]
    fade = faded_ends(_NEAR_TAPS, _NEAR_TAPS // 2, 0)
    ahead = rewindowed(weights, zero - _NEAR_TAPS, _NEAR_TAPS) * fade

    def conditioned(*, reweights: bool) -> tuple[Array, Array]:
        causal = np.zeros_like(weights)
        for row, error in enumerate(errors):
            change = _change(ahead[row], error, taps - zero, reweights=reweights)
            causal[row, zero:] = weights[row, zero:] + change
        return causal, response.by_band(causal - weights, rate)

    both = conditioned(reweights=False), conditioned(reweights=True)
    causal, moved = min(both, key=lambda each: response.share(each[1]))
    is_allowed = moved <= _OVER_ERROR * response.band_error + _RINGING * response.band_power
    is_causal = is_allowed[:, response.valid or slice(None)].mean() > _LEAST_ALLOWED
    if not (is_causal and response.share(moved) < _MOST_MOVED):
        return None
    band_error = np.maximum(response.band_error, moved)
    return replace(response, weights=causal, band_error=band_error, start=max(response.start, zero))


def _change(ahead: Array, error: Array, after: int, *, reweights: bool) -> Array:
    """Δ at so many taps from lag 0 on. `ahead` is h[A] before lag 0, and `error` is C's PSD."""
    size, near = 2 * (len(error) - 1), np.arange(_NEAR_TAPS)
    # A, on a circle where negative lags wrap round, and −h[A].
    at, wanted = np.r_[near - _NEAR_TAPS, near + after], np.r_[-ahead, 0 * near]
    placed = np.zeros(size)
    placed[at] = wanted
    change = fft.rfft(placed * reweights)  # reweighting starts from a plain cut's Δ
    for _ in range(_ROUNDS if reweights else 1):
        psd = error + smooth(power(change), size // _SMOOTHING_TAPS)
        psd = psd / (psd.mean() + TINY) + _LOADING
        placed[at] = np.linalg.solve(fft.irfft(psd)[np.abs(at[:, None] - at)], wanted)
        change = psd * fft.rfft(placed)  # C[:, A] times that solution
    return np.asarray(fft.irfft(change, after))
