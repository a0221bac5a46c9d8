"""A jump in delay, as when a buffer is lost: its size and its time.

The size is the peak of the GCC-PHAT between the latest observed audio and the echo y that the known
weights predict. The time is the least-squares change point: the t that maximises

    Σ_{n ≥ t} (d(n) − y(n))² − (d(n) − y(n − size))²

It is believed only if the moved echo explains d. Tested in tests/estimation/delay/test_jumps.py.
"""

import math
from typing import NamedTuple

import numpy as np

from ..dsp import fft
from ..dsp.arrays import EPS, TINY, Array, Floats, inner, normalised, power, smooth
from ..dsp.audio import Audio
from .model import DelayModel

_MATCHED_SECONDS = 0.05, 0.25  # all since the alarm is matched, within these limits
_DATED_SECONDS = 0.5, 2.0  # a jump is dated up to this long before the alarm, and before now
_PHAT_BINS = 9  # over which the magnitude is smoothed before it is divided out
_PHAT_FLOOR = 3e-4  # of the mean magnitude: weaker bands hold only leakage
_PEAK_SIGMAS = 8.0  # a hum fits at many lags, but makes no peak that stands out so far
_OVER_OLD_LAG = 1.5  # the peak against the match with no jump
_LEAST_SAVING = 0.6  # of the energy between the two echoes; a true jump saves all of it
_LEAST_LOG_LIKELIHOOD = 0.035  # seconds × ln(power ratio): 3 dB for 50 ms, or 0.6 dB for 250


class Jump(NamedTuple):
    frame: int
    samples: int  # by how much the delay grew


def find_jump(
    audio: Audio, since: int, model: DelayModel, weights: Array, lags: range, samplerate: int
) -> Jump | None:
    """A jump at about frame `since` that puts the first tap within `lags`, if one fits now."""
    now, shortest, longest = audio.end, *(round(each * samplerate) for each in _MATCHED_SECONDS)
    matched = min(max(now - since, shortest), longest)
    least, most = (round(lag - model.lag_at(now)) for lag in (lags.start, lags.stop))
    least, most = min(least, -longest), max(most, longest)
    if now - since < longest:  # so little audio fits too many lags of a wide range by chance
        least, most = -longest // 2, longest // 2
    echo = model.echo(audio, weights, now - matched - most, now - least)
    match = _gcc_phat(audio.observed(now - matched, now), echo)[: most - least + 1][::-1]
    samples = least + int(match.argmax())
    threshold = max(_PEAK_SIGMAS * match.std(), _OVER_OLD_LAG * match[-least])
    if not samples or not match.max() > threshold:
        return None

    before_alarm, before_now = (int(each * samplerate) for each in _DATED_SECONDS)
    start = max(since - before_alarm, now - before_now, audio.first)
    observed = audio.observed(start, now)
    old = observed - model.echo(audio, weights, start, now)
    new = observed - model.moved(samples).echo(audio, weights, start, now)
    saved = np.cumsum((np.square(old) - np.square(new))[::-1])
    ago = int(saved.argmax()) + 1
    difference = old[-ago:] - new[-ago:]
    if not saved[ago - 1] > _LEAST_SAVING * inner(difference, difference):
        return None
    # If the echo has only stopped, any silent lag saves as much. So the new echo must remove some
    # of d. Differencing keeps one shared note from passing for that.
    heard, left = (np.diff(signal[-max(ago, matched) :]) for signal in (observed, new))
    removed = math.log((inner(heard, heard) + TINY) / (inner(left, left) + TINY))
    is_likely = removed * len(heard) > _LEAST_LOG_LIKELIHOOD * samplerate
    return Jump(now - ago, samples) if is_likely else None


def _gcc_phat(observed: Floats, echo: Array) -> Array:
    """Σ observed(t)·echo(t + k) by k, with every frequency counted alike."""
    tapered = normalised(observed[None])[0][0] * np.hanning(len(observed)) ** 0.5
    size = fft.quick_size(len(echo))
    cross = fft.rfft(tapered.astype(np.float32), size).conj()
    cross *= fft.rfft(normalised(echo[None].astype(np.float32))[0][0], size)
    magnitude = np.sqrt(smooth(power(cross), _PHAT_BINS))
    return fft.irfft(cross / (magnitude + _PHAT_FLOOR * magnitude.mean() + EPS))
