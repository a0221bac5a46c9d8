"""Puts silence where a recording's timestamps show that audio was lost.

A decoder joins its packets end to end, so all that follows a gap would come early. ffmpeg's own
padding holds the audio to the stamps instead, which cuts into a whole take if they jitter or drift.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

import numpy as np

from ...errors import FileError
from ...metrics import Signal

# Above what rounding to whole milliseconds does, and below the shortest packet of Opus.
_SHORTEST_GAP_SECONDS = 0.002
# A stamp that leaps further is taken for damage, and not for a pause.
_LONGEST_GAP_SECONDS = 600
# Stamps that were merely late have caught up within this time.
_WINDOW_SECONDS = 0.5
# A gap must stand this many typical steps clear of the jitter around it.
_JITTER_MARGIN = 2
_SILENCE_BLOCK_SAMPLES = 1 << 16


class Stamp(NamedTuple):
    """When a decoded packet says that it starts, and how long it is. Both are in seconds."""

    time: float
    duration: float


class _Packet(NamedTuple):
    start: float
    """Seconds of audio before it."""
    duration: float
    lead: float
    """How far its stamp is ahead of `start`. A gap raises this for good."""


class GapFiller:
    """Fills the gaps in one pass over a track, whose stamps are rounded to `precision` seconds."""

    def __init__(self, name: str, samplerate: int, precision: float) -> None:
        self._name, self._samplerate, self._precision = name, samplerate, precision
        self._packets: list[_Packet] = []
        self._judged = 0  # how many of those packets
        self._stamped_seconds = 0.0
        self._passed_frames = 0
        self._gap_count = self._gap_frames = self._first_gap_frame = 0

    def filled(
        self, blocks: Iterable[Signal], new_stamps: Callable[[], Iterable[Stamp]]
    ) -> Iterator[Signal]:
        """The blocks, with silence in the gaps. `new_stamps` must keep up with the blocks."""
        window = round(_WINDOW_SECONDS * self._samplerate)
        held: Signal | None = None
        for block in blocks:
            self._add(new_stamps())
            # The last of the audio waits for the stamps that follow it.
            held = block if held is None else np.concatenate([held, block])
            ready, held = held[:-window], held[-window:]
            yield from self._with_silence(ready)
        if held is not None:
            yield from self._with_silence(held)

    def warning(self) -> str | None:
        """What to tell the user of the gaps that were filled, if any were."""
        if not self._gap_count:
            return None
        gaps = "a gap" if self._gap_count == 1 else f"{self._gap_count:,} gaps, the first"
        return (
            f"{self._name} has {gaps} at {self._first_gap_frame / self._samplerate:,.2f} s: "
            f"{1000 * self._gap_frames / self._samplerate:,.0f} ms of lost audio "
            "were filled with silence"
        )

    def _add(self, stamps: Iterable[Stamp]) -> None:
        for time, duration in stamps:
            start = self._stamped_seconds
            # The first stamp says nothing: trimming an encoder's delay can leave it anywhere.
            if start:
                self._packets.append(_Packet(start, duration, time - start))
            self._stamped_seconds += duration

    def _with_silence(self, audio: Signal) -> Iterator[Signal]:
        """The next stretch of audio, parted by silence at each gap."""
        first, channels = self._passed_frames, audio.shape[1]
        self._passed_frames += len(audio)
        done = 0
        for frame, length in self._gaps_before(self._passed_frames):
            if frame - first > done:
                yield audio[done : frame - first]
                done = frame - first
            step = max(1, _SILENCE_BLOCK_SAMPLES // channels)
            for start in range(0, length, step):
                yield np.zeros((min(step, length - start), channels))
            self._first_gap_frame = self._first_gap_frame or frame
            self._gap_count += 1
            self._gap_frames += length
        if done < len(audio):
            yield audio[done:]

    def _gaps_before(self, end: int) -> Iterator[tuple[int, int]]:
        """The place and length, in frames, of each new gap before the frame `end`."""
        while self._judged < len(self._packets):
            frame = round(self._packets[self._judged].start * self._samplerate)
            if frame >= end:
                break
            if seconds := self._gap_ahead_of(self._judged):
                yield frame, round(seconds * self._samplerate)
            self._judged += 1
        # Memory must not grow with the length of the audio.
        if self._judged:
            unneeded = self._window_start(self._judged - 1)
            del self._packets[:unneeded]
            self._judged -= unneeded

    def _gap_ahead_of(self, index: int) -> float:
        """The seconds that were lost just before this packet, or 0."""
        packet = self._packets[index]
        if index == 0 or packet.lead - self._packets[index - 1].lead < _SHORTEST_GAP_SECONDS:
            return 0
        end = bisect_right(self._packets, packet.start + _WINDOW_SECONDS, key=_start)
        before = [each.lead for each in self._packets[self._window_start(index) : index]]
        after = [each.lead for each in self._packets[index:end]]
        jitter = median_low(abs(b - a) for a, b in pairwise(before + after))
        gap = min(after) - max(before)
        if gap < _SHORTEST_GAP_SECONDS + _JITTER_MARGIN * jitter:
            return 0
        if gap > _LONGEST_GAP_SECONDS:
            raise FileError(
                f"{self._name} is damaged, or joins separate takes: its timestamps leap by "
                f"{gap:,.0f} s after {packet.start:,.2f} s"
            )
        # Whole packets are what is usually lost, and their length is exact where stamps are not.
        whole_packets = round(gap / packet.duration) * packet.duration
        return whole_packets if abs(gap - whole_packets) <= self._precision else gap

    def _window_start(self, index: int) -> int:
        """The first packet of the window before this one. The window holds one at least."""
        earliest = self._packets[index].start - _WINDOW_SECONDS
        return max(0, min(index - 1, bisect_left(self._packets, earliest, key=_start)))


def _start(packet: _Packet) -> float:
    return packet.start
