"""The bulk delay: the lag at which the taps should start, given the path's power-delay profile.

They start a little ahead of the onset, since a band-limited response rings before its peak. They
stay at a preferred lag, which is lag 0, if the path fits from there.
Tested in tests/estimation/delay/test_search.py.
"""

import numpy as np

from ..dsp.arrays import Array, onset

_NOISE_MEDIANS = 50  # a profile's noise stays under this many times its median, at every lag
_RINGING_SHARE = 0.05  # of the path's energy: so little outside the taps is no reason to move them
_AT_THE_PEAK = 3  # samples; ringing around a peak this close is as strong on both sides
_MARGIN = 8, 0.004  # ahead of the onset: at most this fraction of the taps, and these seconds
_SMALL_STEP = 32  # samples; a short path's weak first taps hide in the noise for about so long


def is_causal_from(profile: Array, first: int) -> bool:
    """Whether all that lies before element `first` is the ringing of a peak after it."""
    power, peak = _above_noise(profile), int(profile.argmax())
    before, after = power[: max(first, 0)].sum(), power[max(first, 0) :].sum()
    allowed = 1 if peak - first < _AT_THE_PEAK else _RINGING_SHARE
    return bool(first <= peak and before <= after * allowed)


def window_start(profile: Array, taps: int, samplerate: int, preferred: int) -> int:
    """The element of the profile at which `taps` should start."""
    power, peak = _above_noise(profile), int(profile.argmax())
    first = end = peak
    if (reachable := power[max(peak - taps + 1, 0) : peak + taps]).any():
        first = min(max(peak - taps + 1, 0) + onset(reachable), peak)
        end = max(peak - taps + 1, 0) + len(reachable) - 1 - onset(reachable[::-1])
    room, (fraction, seconds) = max(taps - (end - first + 1), 0), _MARGIN
    margin = min(taps // fraction, round(seconds * samplerate), room // 2)
    if end - first >= taps:  # it cannot fit, so half the margin will do, and the tail is cut
        margin = min(
            taps // fraction // 2, round(seconds / 2 * samplerate), taps - 1 - peak + first
        )
    if margin // 2 <= first - preferred <= max(min(margin + taps // fraction, room), margin):
        return preferred
    start = first - margin
    if start < preferred and is_causal_from(profile, preferred):
        return preferred
    held = _RINGING_SHARE * power[max(preferred, 0) : max(preferred + taps, 0)].sum()
    if 0 < start - preferred < _SMALL_STEP and power[preferred + taps : start + taps].sum() <= held:
        return preferred
    return start


def _above_noise(profile: Array) -> Array:
    return np.where(profile > _NOISE_MEDIANS * np.median(profile), profile, 0)
