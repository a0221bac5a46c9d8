"""The last seconds of the signals, in pages that are only ever added to."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..metrics import Signal
from .arrays import Floats

# Samples between two gaps. Dropping shorter stretches bounds the number of gaps.
_LEAST_STRETCH = 64


@dataclass(frozen=True)
class Audio:
    """A snapshot from frame `first` to `end`. Its rows are the references, then the observed."""

    pages: tuple[Floats, ...]
    first: int
    end: int
    gaps: tuple[tuple[int, int], ...] = ()
    """The start and stop of each stretch in which the observed signal says nothing of the path, in
    order. It reads as silence there."""

    @classmethod
    def of(cls, samples: Floats, first: int = 0) -> "Audio":
        return cls((samples,), first, first + samples.shape[1])

    def read(self, start: int, stop: int, rows: slice = slice(None)) -> Floats:
        """A copy of these frames, with silence where none are held."""
        page_frames = self.pages[0].shape[1]
        samples = np.zeros((len(self.pages[0][rows]), stop - start), np.float32)
        at, whole, stop = max(start, self.first), stop, min(stop, self.end)
        while at < stop:
            page, offset = divmod(at - self.first, page_frames)
            count = min(page_frames - offset, stop - at)
            part = self.pages[page][rows, offset : offset + count]
            samples[:, at - start : at - start + count] = part
            at += count
        if rows.stop is None and (present := self.present(start, whole)) is not None:
            samples[-1] *= present
        return samples

    def present(self, start: int, stop: int) -> NDArray[np.bool_] | None:
        """Which of these frames lie in no gap; None if all do."""
        gaps = [gap for gap in self.gaps if gap[0] < stop and gap[1] > start]
        if not gaps:
            return None
        present = np.ones(stop - start, bool)
        for first, last in gaps:
            present[max(first - start, 0) : last - start] = False
        return present

    def with_gap(self, start: int, stop: int) -> "Audio":
        """With one more gap, which takes in any that it nearly meets."""
        kept = []
        for gap in self.gaps:
            if gap[1] + _LEAST_STRETCH > start and stop + _LEAST_STRETCH > gap[0]:
                start, stop = min(start, gap[0]), max(stop, gap[1])
            elif gap[1] > self.first:
                kept.append(gap)
        return replace(self, gaps=tuple(sorted([*kept, (start, stop)])))

    def references(self, start: int, stop: int) -> Floats:
        return self.read(start, stop, slice(-1))

    def observed(self, start: int, stop: int) -> Floats:
        row: Floats = self.read(start, stop, slice(-1, None))[0]
        return row


class History:
    """Taking a snapshot copies no audio."""

    audio: Audio

    def __init__(self, references: int, page_frames: int, end: int = 0) -> None:
        self._shape = references + 1, page_frames
        self._restart(end)

    def append(self, samples: Signal, frame: int, keep: int) -> None:
        """Add samples that start at `frame`, and let go of all but the last `keep` or so."""
        if not 0 <= frame - self.audio.end < keep:
            self._restart(frame, self.audio.gaps)
        audio = self.extended(samples, frame)
        spent = (audio.end - keep - audio.first) // self._shape[1]
        if spent > 0:
            first = audio.first + spent * self._shape[1]
            audio = replace(audio, pages=audio.pages[spent:], first=first)
        self.audio = audio

    def extended(self, samples: Signal, frame: int) -> Audio:
        """A snapshot with these samples too. They are not kept until they are appended."""
        page_frames = self._shape[1]
        pages, first, end = self.audio.pages, self.audio.first, frame + samples.shape[1]
        while first + len(pages) * page_frames < end:
            pages += (np.zeros(self._shape, np.float32),)
        at = frame
        while at < end:
            page, offset = divmod(at - first, page_frames)
            count = min(page_frames - offset, end - at)
            pages[page][:, offset : offset + count] = samples[:, at - frame : at - frame + count]
            at += count
        return Audio(pages, first, end, self.audio.gaps)

    def add_gap(self, start: int, stop: int) -> None:
        if start < stop:
            self.audio = self.audio.with_gap(start, stop)

    def restore(self, samples: Signal, first: int, gaps: tuple[tuple[int, int], ...] = ()) -> None:
        self._restart(first, gaps)
        self.audio = self.extended(samples, first)

    def _restart(self, end: int, gaps: tuple[tuple[int, int], ...] = ()) -> None:
        pages = (np.zeros(self._shape, np.float32),)
        self.audio = Audio(pages, end - end % self._shape[1], end, gaps)
