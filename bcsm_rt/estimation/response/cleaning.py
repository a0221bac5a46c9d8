"""What is taken out of a response because a convolver would play it, though it is not the path.

Least squares leaves noise in the bands that it cannot see. Most of that lies above the valid band,
since those bands are wide, and in spikes on the outermost taps.
Tested in tests/estimation/response/test_cleaning.py.
"""

from dataclasses import replace

import numpy as np

from ..dsp import fft
from ..dsp.arrays import TINY, Array, faded_ends, onset, smooth_octaves, window_means
from ..dsp.stft import Stft
from .decay import Decay
from .response import Response, band_bins

_LEAST_IDLE = 32  # taps between the path and an end; fewer may still hold its fainter bands
_KNOWN, _UNKNOWN = 0.5, 1.0  # of a band's power is error: it is kept whole, and not at all
_SPARED_BANDS = 2  # above the valid ones, which the filter's slope must not reach
_EMPTY, _SLOPE = 1e-3, 1 / 32  # of the octave below: the reference has ended; and in octaves
_FIRST_ARRIVAL = 1e-3  # of the peak's power: an earlier sound that is as strong is no harmonic
_RISE = 5.0  # ahead of that, the level may come back up to this many times its least so far
_WINDOW_DIVISOR = 4  # the level is a mean over this fraction of the way to the peak, on each side
_FADE_DIVISOR = 16  # of the taps at each end are left alone, or the filter would click there


def without_end_spikes(decay: Decay) -> Decay:
    """Only idle taps are faded."""
    taps = decay.weights.shape[1]
    idle = (gap * (gap >= _LEAST_IDLE) * 3 // 4 for gap in (decay.start, taps - decay.end))
    if decay.end <= decay.start + 1:  # no band shows where the path is
        return decay
    fade = faded_ends(taps, *idle) ** 2
    noise_kept = decay.noise_kept * (1 + np.square(fade).mean()) / 2  # half lies under the path
    return decay._replace(weights=decay.weights * fade, noise_kept=noise_kept)


def without_harmonics(response: Response) -> Response:
    """A sweep's harmonics land ahead of the path, so there what rises again is faded."""
    profile = np.square(response.weights).sum(axis=0)
    first = onset(profile, _FIRST_ARRIVAL)
    at, peak = np.arange(first), int(profile.argmax())
    half = np.maximum((peak - at) // _WINDOW_DIVISOR, _LEAST_IDLE)
    level = window_means(profile, at - half, at + half + 1) + TINY
    least = np.minimum.accumulate(level[::-1])[::-1]
    gains = np.minimum(_RISE * least / level, 1)
    return replace(
        response,
        weights=response.weights * np.pad(gains, (0, len(profile) - first), constant_values=1),
        start=int(at[gains < 1 / 2].max(initial=response.start)),
    )


def without_unknown_top(
    response: Response, played: Array, stft: Stft, unsure: Array | float = 0
) -> Response:
    """Less what lies above the valid band and is mostly error, or where nothing was played.

    `played` is the reference's spectrum by bin. `unsure` is, by band, error that may be path.
    """
    # A path that is biased, or cut short, is still the path.
    error = response.band_error - response.band_suspected - response.band_cut_off - unsure
    lost = np.interp(error / (response.band_power + TINY), (_KNOWN, _UNKNOWN), (0, 1))
    is_unknown, top = lost > 0, reference_top(played.sum(axis=0))
    lost[:, : response.valid.stop + _SPARED_BANDS] = 0
    if not (response.valid and is_unknown[:, response.valid.stop :].any()):
        return response
    taps = response.weights.shape[1]
    size = fft.quick_size(2 * taps + 256)
    at = np.arange(size // 2 + 1)
    edges = band_bins(stft.samplerate, size)
    band = np.searchsorted(edges[1:-1], at)
    by_frequency = smooth_octaves(smooth_octaves(lost[:, band], 1 / 3), 1 / 3)
    # The slope reaches down by about its own width, and must stay out of the valid band.
    is_above = at > edges[response.valid.stop] * 2**_SLOPE
    is_empty = is_unknown[:, band] & is_above & (at > top * size / stft.size)
    by_frequency = np.maximum(
        by_frequency, smooth_octaves(smooth_octaves(is_empty, _SLOPE), _SLOPE)
    )
    noise = fft.irfft(fft.rfft(response.weights, size) * by_frequency, taps)
    fade = min(taps // _FADE_DIVISOR, _LEAST_IDLE)
    return replace(
        response,
        weights=response.weights - noise * faded_ends(taps, fade, fade),
        band_error=np.maximum(response.band_error, lost * response.band_power),
    )


def reference_top(played: Array) -> int:
    """The first bin from which on all is far under the octave below."""
    at, levels = np.arange(len(played)), np.log(played + TINY)
    above = np.maximum.accumulate(levels[::-1])[::-1]
    return int(np.r_[above < window_means(levels, at // 2, at) + np.log(_EMPTY), True].argmax())
