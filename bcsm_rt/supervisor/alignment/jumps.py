"""A jump in delay, as when a buffer is lost: the known path is tried at every other lag."""

import math
from typing import NamedTuple

import numpy as np

from .. import fft
from ..arrays import TINY, Array, inner, power, smooth
from ..framing import centred
from ..history import Audio
from .clock import Clock

# How much of the observed signal is matched: all since the jump, within these limits.
_LOOK_SECONDS = 0.05, 0.25
_HINDSIGHT_SECONDS = 2.0
# In standard deviations. A hum fits at many lags, but makes no peak that stands out.
_SHARP = 8.0
# Seconds times the log of the power that the new echo removes: 3 dB for 50 ms, or 0.6 dB for 250.
_EVIDENCE = 0.035


class Jump(NamedTuple):
    frame: int
    samples: int
    """By how much the delay grew."""


def find_jump(
    audio: Audio, since: int, clock: Clock, weights: Array, lags: range, samplerate: int
) -> Jump | None:
    """A jump at about frame `since` that puts the first tap within `lags`, if one fits now."""
    now, shortest, longest = audio.end, *(round(each * samplerate) for each in _LOOK_SECONDS)
    look = min(max(now - since, shortest), longest)
    earliest, latest = (round(lag - clock.lag_at(now)) for lag in (lags.start, lags.stop))
    earliest, latest = min(earliest, -longest), max(latest, longest)
    if now - since < longest:  # so short a look fits too many lags of a wide range by chance
        earliest, latest = -longest // 2, longest // 2
    echo = echo_of(audio, clock, weights, now - look - latest, now - earliest)
    observed = centred(audio.observed(now - look, now)[None])[0][0] * np.hanning(look) ** 0.5
    size = fft.quick_size(len(echo))
    cross = fft.rfft(observed.astype(np.float32), size).conj()
    cross *= fft.rfft(centred(echo[None].astype(np.float32))[0][0], size)
    # Every frequency counts alike (GCC-PHAT), but for empty bands, which hold only leakage.
    strength = np.sqrt(smooth(power(cross), 9))
    match = fft.irfft(cross / (strength + 3e-4 * strength.mean() + 1e-30))
    match = match[: latest - earliest + 1][::-1]
    samples = earliest + int(match.argmax())
    if not samples or not match.max() > max(_SHARP * match.std(), 1.5 * match[-earliest]):
        return None

    start = max(since - samplerate // 2, now - round(_HINDSIGHT_SECONDS * samplerate), audio.first)
    observed = audio.observed(start, now)
    before = observed - echo_of(audio, clock, weights, start, now)
    after = observed - echo_of(audio, clock.moved(samples), weights, start, now)
    # The jump lies where changing from one lag to the other leaves the least error.
    saved = np.cumsum((np.square(before) - np.square(after))[::-1])
    ago = int(saved.argmax()) + 1
    missed = before[-ago:] - after[-ago:]
    # A true jump saves all of the difference between the two echoes.
    if not saved[ago - 1] > 0.6 * inner(missed, missed):
        return None
    # So does any lag at which there is no echo, if the echo has only stopped. The new one must
    # explain the observed signal. Differencing keeps one shared note from passing for that.
    heard, left = (np.diff(signal[-max(ago, look) :]) for signal in (observed, after))
    explained = math.log((inner(heard, heard) + TINY) / (inner(left, left) + TINY))
    return Jump(now - ago, samples) if explained * len(heard) > _EVIDENCE * samplerate else None


def echo_of(audio: Audio, clock: Clock, weights: Array, start: int, stop: int) -> Array:
    reach = weights.shape[1] - 1
    x, x_peak = centred(clock.aligned(audio, start - reach, stop))
    size, gain = fft.quick_size(x.shape[1]), float(np.abs(weights).max()) or 1.0
    spectra = fft.rfft(x, size)
    spectra *= fft.rfft((weights / gain).astype(np.float32), size)
    echo: Array = fft.irfft(spectra.sum(axis=0))[reach : x.shape[1]].astype(np.float64)
    return echo * (x_peak * gain)
