"""The audio that the estimators read."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Mask

_LEAST_STRETCH = 64  # frames between two gaps; dropping shorter stretches bounds their number


@dataclass(frozen=True)
class Audio:
    """A snapshot from frame `first` to `end`. Its rows are the references, then the observed.

    `gaps` are the start and stop, in order, of each stretch in which the observed signal says
    nothing of the path. It reads as silence there.
    """

    pages: tuple[Floats, ...]
    first: int
    end: int
    gaps: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, samples: Floats, first: int = 0) -> "Audio":
        return cls((samples,), first, first + samples.shape[1])

    def read(self, start: int, stop: int, rows: slice = slice(None)) -> Floats:
        """A copy of these frames, with silence where none are held."""
        page_frames = self.pages[0].shape[1]
        samples = np.zeros((len(self.pages[0][rows]), stop - start), np.float32)
        at, last = max(start, self.first), min(stop, self.end)
        while at < last:
            page, offset = divmod(at - self.first, page_frames)
            part = self.pages[page][rows, offset : offset + last - at]
            samples[:, at - start : at - start + part.shape[1]] = part
            at += part.shape[1]
        if rows.stop is None and (present := self.present(start, stop)) is not None:
            samples[-1] *= present
        return samples

    def references(self, start: int, stop: int) -> Floats:
        return self.read(start, stop, slice(-1))

    def observed(self, start: int, stop: int) -> Floats:
        return self.read(start, stop, slice(-1, None)).ravel()

    def present(self, start: int, stop: int) -> Mask | None:
        """Which of these frames lie in no gap; None if all do."""
        gaps = [(first, last) for first, last in self.gaps if first < stop and last > start]
        if not gaps:
            return None
        present = np.ones(stop - start, bool)
        for first, last in gaps:
            present[max(first - start, 0) : last - start] = False
        return present

    def with_gap(self, start: int, stop: int) -> "Audio":
        """With one more gap, which takes in any that it nearly meets."""
        kept = []
        for first, last in self.gaps:
            if last + _LEAST_STRETCH > start and stop + _LEAST_STRETCH > first:
                start, stop = min(start, first), max(stop, last)
            elif last > self.first:
                kept.append((first, last))
        return replace(self, gaps=tuple(sorted([*kept, (start, stop)])))


class Excerpt(NamedTuple):
    """A stretch of the observed signal, and the aligned references from taps − 1 frames earlier."""

    references: Floats
    observed: Floats
    present: Mask | None  # as from `Audio.present`

    @property
    def taps(self) -> int:
        return int(self.references.shape[1] - len(self.observed) + 1)
