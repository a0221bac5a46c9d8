"""Which of a fit's lags are reported: all that hold the path, or those that the settings allow.

Tested in tests/estimation/recording/test_window.py.
"""

from dataclasses import replace

import numpy as np

from ...config import Config
from ..delay.window import window_start
from ..dsp import fft
from ..dsp.arrays import AnyArray, Array, faded_ends, rewindowed
from ..response.response import Response, band_bins
from .fit import LEAST_MARGIN, margin_for

_SPARE = 1.5  # times the decay, since the faintest bands do not count for its end
_IDLE = 0.6  # of the taps: a path that needs more keeps them all
_NOTHING = 0.3, 1e-9, 3e-3  # a loss that is none: of the error; at least and at most of the path
_AS_GOOD = 1.25  # times the least loss of any start


def reported_taps(response: Response, config: Config, zero: int, *, is_causal: bool) -> range:
    """Counted from the fit's first tap. `zero` is its tap at lag 0, or at a given delay."""
    profile, taps = np.square(response.weights).sum(axis=0), response.weights.shape[1]
    before = np.r_[0, np.cumsum(profile)]
    usual = 10 ** (np.median(response.band_error_db[:, response.valid or slice(None)]) / 10)
    share = float(
        np.clip(_NOTHING[0] * min(usual, response.share(response.band_error)), *_NOTHING[1:])
    )

    def lost(first: AnyArray | int, count: int) -> Array:
        held = before[np.clip(first + count, 0, taps)] - before[np.clip(first, 0, taps)]
        return np.asarray(before[-1] - held)

    if not config.chooses_taps:
        count, first = config.taps, zero
        if config.delay == "auto":
            first = window_start(profile, count, config.samplerate, zero)
            starts = np.arange(-count, taps)
            losses = lost(starts, count)
            good = starts[losses <= _AS_GOOD * losses.min() + share * before[-1]]
            first = int(np.clip(first, good[0], good[-1]))
            first = max(first, zero) if is_causal else first
        return range(first, first + count)

    length = response.end - response.start
    margin = max(margin_for(min(max(length, 0), taps // 2)), LEAST_MARGIN)
    first = max(response.start - length // 8 - 2 * margin, 0)
    stop = min(response.start + round(_SPARE * length) + 2 * margin, taps)
    known = np.cumsum(np.square(_in_valid_band(response, config.samplerate)).sum(axis=0))
    holding = np.searchsorted(known, np.array([share / 2, 1 - share / 2]) * known[-1]).tolist()
    first, stop = min(first, max(holding[0] - margin, 0)), max(stop, min(holding[1] + margin, taps))
    if stop - first > _IDLE * taps or length <= 0:
        first, stop = 0, taps
    # A short fit has short margins. Silence makes them up, so that no path lies at an end.
    silence = LEAST_MARGIN - min(margin_for(taps * 2 // 3), LEAST_MARGIN)
    first, stop = first - silence * (first == 0), stop + silence * (stop == taps)
    if config.delay != "auto" or (first < zero < stop and is_causal):
        first = zero
    return range(first, max(stop, first + margin))


def _in_valid_band(response: Response, rate: int) -> Array:
    taps, valid = response.weights.shape[1], response.valid
    size = fft.quick_size(2 * taps)
    low, high = band_bins(rate, size)[[valid.start, valid.stop or -1]].astype(int)
    spectra = fft.rfft(response.weights, size)
    spectra[:, :low] = spectra[:, high + 1 :] = 0
    spectra[:, low : high + 1] *= faded_ends(
        len(spectra[0, low : high + 1]), low // 2, (high - low) // 8
    )
    return fft.irfft(spectra, taps)


def windowed(response: Response, taps: range, rate: int) -> tuple[Response, Array]:
    """The response at these taps, and by band the power that is lost at their start."""
    weights, at = response.weights, np.arange(response.weights.shape[1])
    # A cut through noise would click, so what lies well outside the path is faded.
    first, last = (
        min(max(gap, 0) // 2, 2 * LEAST_MARGIN) * (response.end > response.start)
        for gap in (response.start - taps.start, taps.stop - response.end)
    )
    fade = faded_ends(len(taps), first, last)
    lost = weights * (1 - rewindowed(fade[None], -taps.start, len(at)))
    is_ahead = at < taps.start + min(first, len(taps))
    ahead, beyond = (response.by_band(lost * part, rate) for part in (is_ahead, ~is_ahead))
    return replace(
        response,
        weights=rewindowed(weights, taps.start, len(taps)) * fade,
        band_error=np.maximum(response.band_error, ahead + beyond),  # noise is in both
        band_cut_off=response.band_cut_off + beyond,
        start=response.start - taps.start,
        end=response.end - taps.start,
    ), ahead
