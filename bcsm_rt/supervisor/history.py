"""The last seconds of the signals, in pages that are only ever added to."""

from dataclasses import dataclass

import numpy as np

from ..metrics import Signal
from .arrays import Floats


@dataclass(frozen=True)
class Audio:
    """A snapshot from frame `first` to `end`. Its rows are the references, then the observed."""

    pages: tuple[Floats, ...]
    first: int
    end: int

    @classmethod
    def of(cls, samples: Floats, first: int = 0) -> "Audio":
        return cls((samples,), first, first + samples.shape[1])

    def read(self, start: int, stop: int, rows: slice = slice(None)) -> Floats:
        """A copy of these frames, with silence where none are held."""
        page_frames = self.pages[0].shape[1]
        samples = np.zeros((len(self.pages[0][rows]), stop - start), np.float32)
        at, stop = max(start, self.first), min(stop, self.end)
        while at < stop:
            page, offset = divmod(at - self.first, page_frames)
            count = min(page_frames - offset, stop - at)
            part = self.pages[page][rows, offset : offset + count]
            samples[:, at - start : at - start + count] = part
            at += count
        return samples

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
            self._restart(frame)
        audio = self.extended(samples, frame)
        spent = (audio.end - keep - audio.first) // self._shape[1]
        if spent > 0:
            audio = Audio(audio.pages[spent:], audio.first + spent * self._shape[1], audio.end)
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
        return Audio(pages, first, end)

    def restore(self, samples: Signal, first: int) -> None:
        self._restart(first)
        self.audio = self.extended(samples, first)

    def _restart(self, end: int) -> None:
        self.audio = Audio((np.zeros(self._shape, np.float32),), end - end % self._shape[1], end)
