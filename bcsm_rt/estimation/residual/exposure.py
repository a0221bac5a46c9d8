"""Where in a take the taps carry the reference's energy, and how far the fit depends on each part.

A segment's leverage is the share of its own noise that the fit takes out of it. For steady sound
that is the taps over the take's length. For a band that sounds only once, as in a sweep, it is 1.
Tested in tests/estimation/residual/test_take.py.
"""

from functools import cached_property

import numpy as np

from ... import _scans
from ..dsp.arrays import Array, Floats
from ..dsp.take import Take

_SPREAD_SEGMENTS = 3  # beyond the taps, over which the STFT's window spreads an echo
_NEARBY_SECONDS = 0.5  # on each side of the taps, besides their own length
_ONCE_SECONDS = 0.4  # besides the taps' length: a sweep passes most bins within this
_SORTED, _LEAST_SIGNAL = 64, 0.4  # segments that give a floor; at least so much lies above it
_EMPTY = 1e-3  # of the mean energy: a weaker bin may hold no more than the click at one end
_NARROW, _MOSTLY = 1.3, 0.75  # a sweep fills this ratio of frequencies, in this share of segments
_LEAST_UNFITTED = 0.1  # of a segment's noise is taken to be left in it


class Exposure:
    """Arrays are (segments, bins)."""

    def __init__(self, take: Take) -> None:
        self.take, stride = take, take.stft.stride
        self._span, heard = round(take.taps / stride), take.coverage[:, None]
        self._played = take.x_powers.sum(axis=0)
        self._energy = self._played.sum(axis=0, dtype=np.float64)
        far = self._span + round(_NEARBY_SECONDS * take.stft.samplerate / stride)
        self.share = _as_shares(self.mean_power(1, 1) * heard)
        """Of a bin's energy that falls into each segment."""
        self.nearby = _as_shares(self.mean_power(far, far) * heard)
        """The same, if the taps reached much further."""
        fitted = len(take.x) * take.taps / stride
        self.leverage = np.minimum(self.share * np.float32(fitted + _SPREAD_SEGMENTS), 1)
        self.unfitted = np.maximum(1 - self.share * np.float32(fitted), _LEAST_UNFITTED) * heard
        """The share of the noise that the fit leaves in the residual."""
        self.mean_leverage: Array = np.einsum("tf,tf->f", self.share, self.leverage)
        """By bin."""
        spread = round(_ONCE_SECONDS * take.stft.samplerate / stride / 2)
        levels = self.mean_power(spread, spread)
        floor = np.sort(levels[:: len(levels) // _SORTED + 1], axis=0)
        floor = floor[len(floor) // 4] * take.segments  # the reference's own noise
        most = (levels.max(axis=0) - floor / take.segments) * (self._span + 2 * spread + 1)
        total = np.maximum(self._energy - floor, _LEAST_SIGNAL * self._energy) + 1e-15
        self.concentration: Array = np.minimum(most / total, 1)
        """By bin, the largest share of its energy that comes at one time: 1 for a sweep."""

    @cached_property
    def is_one_blow(self) -> bool:
        """Whether the reference sounds in all its bins at once, and only once."""
        weights = 1 / (self._energy + _EMPTY * self._energy.mean() + 1e-15)
        by_segment = np.einsum("tf,f->t", self._played, weights.astype(np.float32))
        return bool(np.convolve(by_segment, np.ones(3)).max() > by_segment.sum() / 2)

    @cached_property
    def is_swept(self) -> bool:
        """Whether the reference sounds in a narrow band that moves one way."""
        powers = self.take.x_powers[0, :: self.take.segments // _SORTED + 1]
        powers = powers[powers.sum(axis=1) >= _EMPTY * powers.sum(axis=1).max()]
        below = np.cumsum(powers, axis=1) / (powers.sum(axis=1, keepdims=True) + np.float32(1e-30))
        low, high = ((below > share).argmax(axis=1) for share in (0.1, 0.9))
        steps = np.sign(np.diff(low + high))  # a melody is narrow too, but goes both ways
        is_moving = abs(steps.sum()) > _MOSTLY * max(float(np.count_nonzero(steps)), len(steps) / 2)
        return bool(is_moving and np.mean(high <= _NARROW * low + 2) > _MOSTLY)

    def mean_power(self, ahead: int, beyond: int) -> Floats:
        """Of the reference's coefficients that the taps reach, and so many segments more."""
        means = _scans.moving_means(self._played, self._span + beyond, ahead)
        means += np.float32(1e-20)
        return means


def _as_shares(powers: Floats) -> Floats:
    powers *= 1 / (powers.sum(axis=0) + np.float32(1e-30))
    return powers
