"""The bulk delay: the lag at which the taps should start, given the path's power-delay profile.

They start a little ahead of the onset, since a band-limited response rings before its peak. They
stay at a preferred lag, which is lag 0, if the path fits from there.
Tested in tests/estimation/delay/test_search.py.
"""

import numpy as np

from ..dsp.arrays import Array, onset

_NOISE_MEDIANS = 50  # a profile's noise stays under this many times its median, at every lag
_LEAD_SECONDS, _LEAD_DIVISOR = 0.004, 8  # ahead of the onset: this, or 1/8 of the taps


def window_start(profile: Array, taps: int, samplerate: int, preferred: int) -> int:
    """The element of the profile at which `taps` should start."""
    peak = int(profile.argmax())
    low, first, last = max(peak - taps + 1, 0), peak, peak
    if (near := _above_noise(profile)[low : peak + taps]).any():
        first, last = min(low + onset(near), peak), low + len(near) - 1 - onset(near[::-1])
    room = max(taps - (last - first + 1), 0)
    margin = min(window_lead(taps, samplerate), room // 2)
    if margin // 2 <= first - preferred <= max(min(margin + taps // _LEAD_DIVISOR, room), margin):
        return preferred
    return first - margin


def window_lead(taps: int, samplerate: int) -> int:
    """How many of the taps lie ahead of the onset, if the path leaves room."""
    return min(taps // _LEAD_DIVISOR, round(_LEAD_SECONDS * samplerate))


def _above_noise(profile: Array) -> Array:
    return np.where(profile > _NOISE_MEDIANS * np.median(profile), profile, 0)
