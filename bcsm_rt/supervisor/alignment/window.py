"""Where the taps should start, given a path's power by lag."""

import numpy as np

from ..arrays import Array

_SMALL_STEP = 32
# Ringing ahead of a peak is no reason to start before the lag that is preferred.
_LEADING_SHARE = 0.05


def _clear(profile: Array) -> Array:
    """With zero wherever the path is lost in the noise."""
    return np.where(profile > 50 * np.median(profile), profile, 0)


def onset_of(profile: Array) -> int:
    return int(np.argmax(profile >= 0.02 * profile.max()))


def starts_from(profile: Array, first: int) -> bool:
    """Whether what lies before element `first` is only ringing, as a reference that lacks the top
    of the band leaves on both sides of a peak."""
    power, peak = _clear(profile), int(profile.argmax())
    before, after = power[: max(first, 0)].sum(), power[max(first, 0) :].sum()
    return bool(first <= peak and before <= after * (1 if peak - first < 3 else _LEADING_SHARE))


def window_start(profile: Array, taps: int, samplerate: int, preferred: int) -> int:
    """The element at which `taps` should start. `preferred` is kept if it is good enough."""
    power, peak = _clear(profile), int(profile.argmax())
    first = max(peak - taps + 1, 0)
    around = power[first : peak + taps]
    onset = end = peak
    if around.any():
        strong = first + np.flatnonzero(around >= 0.02 * around.max())
        onset, end = min(int(strong[0]), peak), int(strong[-1])
    room = max(taps - (end - onset + 1), 0)
    # A loudspeaker's response rings ahead of its peak.
    margin = min(taps // 8, round(0.004 * samplerate), room // 2)
    if end - onset >= taps:  # too long to fit: what follows the onset is its tail
        margin = min(taps // 16, round(0.002 * samplerate), taps - 1 - (peak - onset))
    if margin // 2 <= onset - preferred <= max(min(margin + taps // 8, room), margin):
        return preferred
    start = onset - margin
    if start < preferred and starts_from(profile, preferred):
        return preferred
    held = _LEADING_SHARE * power[max(preferred, 0) : max(preferred + taps, 0)].sum()
    # A short path's weak first taps hide in the noise, so a small step later must gain something.
    if 0 < start - preferred < _SMALL_STEP and power[preferred + taps : start + taps].sum() <= held:
        return preferred
    return start
