"""Tells a take of `live --stereo` (left, right, observed) from other three-channel audio.

In a take, channel 2 is no echo of channel 1, and channel 3 hears the two at about the same time.

    Channels 1 and 2 are          It is a take if channel 3
    one sweep, and silence        hears channel 1
    the same sound                hears that
    unrelated, or played in turn  hears both at one lag
    alike, with no lag            hears, later, what each has to itself
    alike, with a lag             (never: channel 2 is an echo)
"""

import numpy as np
from numpy import fft

from ...formats.pair import Pair
from ...formats.signals import resampled, zero_bad_samples
from ...metrics import Signal, energy

_SAMPLERATE = 8000
_LISTENING_SECONDS = 60
# A window holds a sweep on each side, and a turn the left one alone.
_WINDOW_SECONDS = 20
_LEFT_TURN_SECONDS = 7
_FADE_SECONDS = 0.05
_FRAME_SECONDS = 0.25
# Beyond any round trip, but short of the 8 s by which the right sweep follows the left.
_LONGEST_LAG_SECONDS = 4
# Sound takes longer than this from a loudspeaker, through converters, to a microphone.
_SHORTEST_LAG_SECONDS = 0.001
# Two loudspeakers, or their strongest reflections, are heard within this of each other.
_SPREAD_SECONDS = 0.05
# Over a window's lags, chance gives peaks of about 5 standard deviations.
_PEAK_DEVIATIONS = 10
# Less than this share of a channel's energy is no signal of its own.
_NEGLIGIBLE = 1e-3


def is_stereo_take(pair: Pair, pipe_seconds: int) -> bool:
    """Whether the start of the pair's one file shows it to be a take. In doubt, it is not."""
    rate = min(pair.samplerate, _SAMPLERATE)
    seconds = min(pipe_seconds, _LISTENING_SECONDS) if pair.has_pipe else _LISTENING_SECONDS
    audio = _opening(pair, rate, seconds * rate)
    size = _WINDOW_SECONDS * rate
    for start in range(0, len(audio), size):
        verdict = _verdict(audio[start : start + size], rate)
        if verdict is not None:
            return verdict
    return False


def _opening(pair: Pair, rate: int, frames: int) -> Signal:
    """The first `frames` of all three channels, at `rate`."""
    recording = pair.reference.recording
    blocks: list[Signal] = [np.zeros((0, 3))]
    held = 0
    for block in resampled(recording.preview(), recording.reader, rate, lambda _: None, 3):
        blocks.append(zero_bad_samples(block))
        held += len(block)
        if held >= frames:
            break
    pair.keep_up()
    return np.concatenate(blocks)[:frames]


def _verdict(window: Signal, rate: int) -> bool | None:
    """Whether this stretch is of a take, or None if it does not show."""
    if len(window) < _FRAME_SECONDS * rate:
        return None
    left, right, observed = _faded(window, rate).T
    # A take of sweeps opens with the left side alone, and may end before the right is heard.
    turn = slice(_LEFT_TURN_SECONDS * rate)
    if not right[turn].any() and _lag(left[turn], observed[turn], rate) is not None:
        return True
    if energy(left - right) <= _NEGLIGIBLE * energy(left):  # a mono song
        return True if _lag(left, observed, rate) is not None else None

    between = _lag(left, right, rate, longest=_WINDOW_SECONDS)
    if between is None or abs(between) > _LONGEST_LAG_SECONDS:  # unrelated, or played in turn
        return True if _hears_both(left, right, observed, rate) else None
    if between != 0:
        return False
    # The sides share sound, as in a song. So would a reference and its echo with no delay, but
    # then channel 3 would not hear, later, what each has to itself.
    own_left, own_right = _own_part(left, right, rate), _own_part(right, left, rate)
    lag = _lag(own_right, observed, rate)
    is_later = lag is not None and lag >= _SHORTEST_LAG_SECONDS
    return is_later and _hears_both(own_left, own_right, observed, rate)


def _hears_both(left: Signal, right: Signal, observed: Signal, rate: int) -> bool:
    first, second = _lag(left, observed, rate), _lag(right, observed, rate)
    return first is not None and second is not None and abs(first - second) <= _SPREAD_SECONDS


def _lag(
    source: Signal, heard: Signal, rate: int, longest: int = _LONGEST_LAG_SECONDS
) -> float | None:
    """The seconds by which `heard` follows `source`, or leads it if negative.

    None unless their whitened correlation has a peak.
    """
    reach = min(longest * rate, len(source) - 1)
    size = 1 << (len(source) + reach).bit_length()
    cross = fft.rfft(heard, size) * fft.rfft(source, size).conj()
    correlation = fft.irfft(cross / np.maximum(np.abs(cross), np.finfo(float).tiny), size)
    near = np.abs(np.roll(correlation, reach)[: 2 * reach + 1])
    if near.max() <= _PEAK_DEVIATIONS * correlation.std():
        return None
    return (int(near.argmax()) - reach) / rate


def _own_part(signal: Signal, other: Signal, rate: int) -> Signal:
    """What is left of `signal` without all that a short filter can make of `other`."""
    spectrum, basis = fft.rfft(signal), fft.rfft(other)
    # The filter has one gain for each band of neighbouring bins.
    width = max(round(len(signal) / (_FRAME_SECONDS * rate)), 16)
    bands = np.arange(0, len(spectrum), width)
    power = np.add.reduceat(np.abs(basis) ** 2, bands)
    gains = np.add.reduceat(spectrum * basis.conj(), bands) / np.where(power > 0, power, 1)
    own: Signal = fft.irfft(spectrum - np.repeat(gains, width)[: len(basis)] * basis, len(signal))
    return own if energy(own) > _NEGLIGIBLE * energy(signal) else np.zeros_like(own)


def _faded(window: Signal, rate: int) -> Signal:
    """Fade both ends, where a cut would look like a click that all channels share."""
    frames = np.arange(len(window))
    ramp = np.minimum(np.minimum(frames, frames[::-1]) / (_FADE_SECONDS * rate), 1)
    faded: Signal = window * np.sin(np.pi / 2 * ramp)[:, None] ** 2
    return faded
