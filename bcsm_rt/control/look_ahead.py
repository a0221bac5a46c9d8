"""Finds the bulk delay of a recording before it is processed. It may be negative."""

from collections.abc import Iterable

import numpy as np

from ..limits import DELAY_SEARCH_SECONDS
from ..metrics import Signal
from .echo_search import EchoSearch, window_start

PREVIEW_SECONDS = 30.0
_CONFIRMATIONS = 3
# Ringing ahead of a peak at lag 0 is no reason to call the delay negative.
_LEADING_SHARE = 0.05


def find_delay(preview: Iterable[tuple[Signal, Signal]], taps: int, samplerate: int) -> int | None:
    """The lag at which the taps should start, or None if the preview shows no echo."""
    reach = round(DELAY_SEARCH_SECONDS * samplerate)
    search = EchoSearch(2 * reach, samplerate)
    # The observed signal is held back by `reach`, which turns negative lags into positive ones.
    reference, observed = np.zeros(search.span - search.block), np.zeros(reach)
    peak, confirmations, frames = None, 0, 0
    for blocks in preview:
        clean = [np.where(np.abs(block) <= 1e30, block, 0) for block in blocks]
        reference, observed = np.append(reference, clean[0]), np.append(observed, clean[1])
        while len(reference) >= search.span and confirmations < _CONFIRMATIONS:
            found = search.update(reference[: search.span], observed[: search.block])
            reference, observed = reference[search.block :], observed[search.block :]
            if found is not None:
                peak, confirmations = found, confirmations + 1
        frames += len(clean[0])
        if confirmations == _CONFIRMATIONS or frames >= PREVIEW_SECONDS * samplerate:
            break
    if peak is None:
        return None

    power = search.profile()
    start = window_start(power, peak, taps, samplerate, current=reach) - reach
    if start < 0 and peak >= reach:
        leading = power[max(reach + start, 0) : reach].sum()
        if leading <= _LEADING_SHARE * power[reach : reach + taps].sum():
            return 0
    return min(start, reach)
