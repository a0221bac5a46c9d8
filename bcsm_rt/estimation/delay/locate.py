"""Where in a recording the path lies: `search.py`, and what to do when it finds none, or several.

A path with one narrow resonance, or a single blow, gives no peak once the signals are whitened. The
peak of their plain cross-correlation is then offered, for a fit to confirm or refute. A sweep that
was played more than once matches at each playing, and the first is taken. A reference that repeats
its sweep also matches a period early or late, but there one playing is left over.
Tested in tests/estimation/delay/test_locate.py.
"""

from typing import NamedTuple

import numpy as np

from ..dsp import fft
from ..dsp.arrays import TINY, Floats, extent, normalised, window_means
from ..dsp.audio import Audio
from .coarse import coarse_delay
from .model import DelayModel
from .search import LOW_BAND_HZ, WIDE_BAND_HZ, DelayEstimate, search

_PLAIN_FRAMES = 1 << 21  # of each signal are correlated plainly, which bounds the memory
_SOUNDING = 1e-3  # of a sweep's peak
_APART = 0.8  # of a sweep's length: a nearer match is one of its harmonics
_LEAST_POWER = 0.03  # of the best playing's: a fainter one is crosstalk
_FULLER = 1.1  # times the energy: one more playing in up to ten
_PARTS = 4  # so that each holds at most one playing of the usual two to four
_NEAR_SECONDS = 0.25  # between the paths of two loudspeakers in one room


class Location(NamedTuple):
    peak: DelayModel  # the lag of the path's peak
    start: int = 0  # the frame from which it was seen
    is_found: bool = False  # by the search; if not, it is a guess
    is_sweep: bool = False
    is_swapped: bool = False  # as far as its profile shows
    is_repeated: bool = False  # the reference is one sweep, and the observed signal holds several


def locate(
    audio: Audio, span: range, lags: range, rate: int, mix: Floats | None
) -> Location | None:
    """`mix` is the sum of all the channels of which the reference is one, if it has others."""
    found = search(audio, span, lags, rate, LOW_BAND_HZ)
    if found is None and rate >= 4 * LOW_BAND_HZ:
        found = search(audio, span, lags, rate, WIDE_BAND_HZ)
    if not (found := found or search(audio, span, lags, rate, LOW_BAND_HZ, sweep_z=0)):
        return None
    is_repeated = False
    if found.is_sweep:
        found = _fullest_match(audio, span, lags, rate, found)
    if found.is_sweep and found.slope is None:
        if mix is not None:
            found = _own_playing(audio, span, lags, rate, mix) or found
        else:
            found, is_repeated = _first_playing(audio, span, lags, rate, found)
    return Location(_peak(found), found.start, True, found.is_sweep, found.is_swapped, is_repeated)


def _peak(found: DelayEstimate) -> DelayModel:
    return found.model.moved(int(found.profile.argmax()))


def guess(audio: Audio, span: range, lags: range) -> Location:
    """The peak of the plain cross-correlation."""
    allowed, by_lag = _plain_power(audio, span, lags)
    return Location(DelayModel(allowed[by_lag.argmax()] if allowed else lags.start), span.start)


def _plain_power(audio: Audio, span: range, lags: range, parts: int = 1) -> tuple[range, Floats]:
    """Those of the lags that the audio covers, and the squared cross-correlation at each.

    The squares are summed over so many parts of the reference.
    """
    length = min(audio.end - span.start, _PLAIN_FRAMES)
    signals = normalised(audio.read(span.start, span.start + length))[0]
    size = fft.quick_size(2 * length)
    x, d, by_lag = signals[:-1], fft.rfft(signals[-1], size), np.zeros(size, np.float32)
    so_far = np.cumsum(np.square(x).sum(axis=0), dtype=np.float64)
    part = np.minimum(so_far * (parts / (so_far[-1] + TINY)), parts - 1).astype(np.int8)
    for at in range(parts):
        by_lag += np.square(fft.irfft(fft.rfft(x * (part == at), size).conj() * d)).sum(axis=0)
    allowed = range(min(max(lags.start, 1 - length), lags.stop - 1), min(lags.stop, length))
    return allowed, by_lag[np.arange(allowed.start, allowed.stop)]


def _fullest_match(
    audio: Audio, span: range, lags: range, rate: int, found: DelayEstimate
) -> DelayEstimate:
    """Energies are compared, part by part, since with drift the playings may cancel each other."""
    allowed, by_lag = _plain_power(audio, span, lags, _PARTS)
    own, reach = round(_peak(found).lag) - allowed.start, round(_NEAR_SECONDS * rate)
    if not 0 <= own < len(allowed):
        return found
    centres = np.r_[own, 0 : len(allowed) : reach // 8]
    energies = window_means(by_lag, centres - reach, centres + reach)
    best = int(centres[energies.argmax()])
    if abs(best - own) < 4 * reach or energies.max() < _FULLER * energies[0]:
        return found
    near = allowed[max(best - reach, 0) : best + reach]
    return search(audio, span, near, rate, LOW_BAND_HZ, sweep_z=0) or found


def _own_playing(
    audio: Audio, span: range, lags: range, rate: int, mix: Floats
) -> DelayEstimate | None:
    """Only at the true lag does each channel's sweep meet a playing."""
    rows = np.array([mix, audio.observed(audio.first, audio.first + len(mix))])
    if not (best := coarse_delay(Audio.of(rows, audio.first), span, lags, rate, LOW_BAND_HZ)):
        return None
    reach = round(_NEAR_SECONDS * rate)
    near = range(max(best.lag - reach, lags.start), min(best.lag + reach, lags.stop))
    return search(audio, span, near, rate, LOW_BAND_HZ)


def _first_playing(
    audio: Audio, span: range, lags: range, rate: int, best: DelayEstimate
) -> tuple[DelayEstimate, bool]:
    """And whether there is another."""
    size = np.abs(audio.references(audio.first, audio.end)).max(axis=0)
    sounding = extent(size > _SOUNDING * size.max())
    start, stop = audio.first + sounding.start, audio.first + sounding.stop
    apart = round(_APART * (stop - start))

    def heard(found: DelayEstimate) -> float:
        lag = round(_peak(found).lag)
        is_whole = span.start <= lag + (start + stop) // 2 < span.stop
        return is_whole * float(audio.observed(start + lag, stop + lag).var(dtype=np.float64))

    def playing(within: range) -> DelayEstimate | None:
        found = search(audio, span, within, rate, LOW_BAND_HZ) if len(within) else None
        return found if found and heard(found) > _LEAST_POWER * heard(best) else None

    first, lag = best, round(_peak(best).lag)
    while earlier := playing(
        range(max(lags.start, span.start - stop + apart), round(_peak(first).lag) - apart)
    ):
        first = earlier
    later = range(lag + apart, min(lags.stop, span.stop - start - apart))
    return first, first is not best or playing(later) is not None
