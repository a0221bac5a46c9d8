"""Windows of a pair, in which to search for the path before its stream starts."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...formats.pair import Pair, Reading
from ...formats.signals import Feed, dither_level, zero_bad_samples
from ...metrics import Signal
from ...starting import FIRST_PASS_SECONDS, FirstPassAudio

_STEP = 1 << 16


def first_pass_windows(pair: Pair) -> Iterator[FirstPassAudio]:
    """Windows that overlap by half, but for those with a silent signal. A pipe gives only one.

    They share one buffer, so each lasts only until the next is asked for.
    """
    size, rows = FIRST_PASS_SECONDS * pair.samplerate, pair.references + 1
    # Pages that a short recording leaves unwritten take no memory.
    window = np.zeros((rows, size), np.float32)
    mix = _mix(pair, size)
    source = _Rows(pair.preview())
    first = kept = 0
    while True:
        filled = kept
        while filled < size and (part := source.take(min(size - filled, _STEP))).size:
            window[:, filled : filled + part.shape[1]] = part
            filled += part.shape[1]
        observed = min(source.observed_frames - first, filled)
        if filled == kept or observed <= 0:
            return
        pair.keep_up()
        samples = _packed(window, filled)
        if _sounds(samples[:-1], dither_level(pair.reference.recording.reader)) and _sounds(
            samples[-1], 0
        ):
            own = None if first or mix is None else np.pad(mix, (0, filled))[:filled]
            yield FirstPassAudio(samples, observed, first, pair.frames, own)
        if filled < size or pair.has_pipe or pair.is_stopped:
            return
        kept = size // 2
        first += kept
        for row in window:
            row[:kept] = row[kept:]


def _mix(pair: Pair, frames: int) -> NDArray[np.float32] | None:
    with pair.previewed_mix() as blocks:
        if blocks is None:
            return None
        feed = Feed(blocks)
        feed.read_ahead(frames)
        return zero_bad_samples(feed.take(min(frames, feed.held))).astype(np.float32)


class _Rows:
    """The references and then the observed signal, for as long as either lasts."""

    def __init__(self, reading: Reading) -> None:
        self.observed_frames = 0
        self._spare = reading.spare_reference
        self._feed = Feed(self._frames(reading), self._spare.channels + 1)

    def take(self, most: int) -> Signal:
        self._feed.read_ahead(most)
        return zero_bad_samples(self._feed.take(min(most, self._feed.held))).T

    def _frames(self, reading: Reading) -> Iterator[Signal]:
        for reference, observed in reading.blocks:
            self.observed_frames += len(observed)
            yield np.column_stack([reference, observed])
        while True:
            self._spare.read_ahead(_STEP)
            if not (frames := min(self._spare.held, _STEP)):
                return
            yield np.column_stack([self._spare.take(frames), np.zeros(frames)])


def _packed(window: NDArray[np.float32], frames: int) -> NDArray[np.float32]:
    """The first `frames` of each row, moved together within the same memory."""
    if frames == window.shape[1]:
        return window
    packed = window.ravel()[: len(window) * frames].reshape(len(window), frames)
    for row in range(1, len(window)):
        for start in range(0, frames, _STEP):
            part = slice(start, min(start + _STEP, frames))
            packed[row, part] = window[row, part]
    return packed


def _sounds(samples: Signal, floor: float) -> bool:
    return bool(samples.max() > floor or samples.min() < -floor)
