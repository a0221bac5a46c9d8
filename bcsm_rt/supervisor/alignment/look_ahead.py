"""Finds the bulk delay of a recording before it is processed. It may be negative."""

from collections.abc import Iterable

import numpy as np

from ...limits import DELAY_SEARCH_SECONDS
from ...metrics import Signal
from .echo_search import EchoSearch, window_start

PREVIEW_SECONDS = 30.0
_CONFIRMATIONS = 3
# Ringing ahead of a peak at lag 0 is no reason to call the delay negative.
_LEADING_SHARE = 0.05


class _Preview:
    """A search from `back` samples before lag 0. The observed signal is held back by that much,
    which turns negative lags into positive ones."""

    def __init__(self, back: int, reach: int, samplerate: int) -> None:
        self.back = back
        self.search = EchoSearch(back + reach, samplerate)
        self.peak: int | None = None
        self.confirmations = 0
        self._reference = np.zeros(self.search.span - self.search.block)
        self._observed = np.zeros(back)

    def feed(self, reference: Signal, observed: Signal) -> None:
        span, block = self.search.span, self.search.block
        self._reference = np.append(self._reference, reference)
        self._observed = np.append(self._observed, observed)
        while len(self._reference) >= span and self.confirmations < _CONFIRMATIONS:
            found = self.search.update(self._reference[:span], self._observed[:block])
            self._reference, self._observed = self._reference[block:], self._observed[block:]
            if found is not None:
                self.peak, self.confirmations = found, self.confirmations + 1

    def start(self, taps: int, samplerate: int) -> int | None:
        if self.peak is None:
            return None
        back, power, peak = self.back, self.search.profile(), self.peak
        start = window_start(power, peak, taps, samplerate, current=back) - back
        if start < 0 and peak >= back:
            leading = power[max(back + start, 0) : back].sum()
            if leading <= _LEADING_SHARE * power[back : back + taps].sum():
                return 0
        return start


def find_delay(preview: Iterable[tuple[Signal, Signal]], taps: int, samplerate: int) -> int | None:
    """The lag at which the taps should start, or None if the preview shows no echo."""
    reach = round(DELAY_SEARCH_SECONDS * samplerate)
    causal, wide = _Preview(0, reach, samplerate), _Preview(reach, reach, samplerate)
    frames = 0
    for blocks in preview:
        clean = [np.where(np.abs(block) <= 1e30, block, 0) for block in blocks]
        causal.feed(*clean)
        wide.feed(*clean)
        frames += len(clean[0])
        if wide.confirmations == _CONFIRMATIONS or frames >= PREVIEW_SECONDS * samplerate:
            break
    start = wide.start(taps, samplerate)
    # A looped reference fits a period early just as well, and then the causal lag is meant.
    rival = causal.peak if causal.search.sharpness() > wide.search.sharpness() / 2 else None
    if rival is not None and (wide.peak is None or abs(wide.peak - reach - rival) > taps):
        start = causal.start(taps, samplerate)
    return None if start is None else min(start, reach)
