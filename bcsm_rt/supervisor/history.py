"""The last seconds of the signals, in pages that are only ever added to."""

from dataclasses import replace

import numpy as np

from ..estimation.dsp.audio import Audio
from ..metrics import Signal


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
