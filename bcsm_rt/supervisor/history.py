"""The last seconds of the three signals, in one piece."""

import numpy as np

from ..metrics import Signal
from .part import Array, Part


class History(Part):
    """Rows are reference, observed and residual. Before the stream began they are zero."""

    STATE = ("samples", "end")

    def __init__(self, length: int) -> None:
        self._length = length
        self.samples = np.zeros((3, 2 * length))
        self.end = length

    def append(self, hop: Signal) -> None:
        frames = hop.shape[1]
        if self.end + frames > self.samples.shape[1]:
            self.samples[:, : self._length] = self.last(self._length)
            self.end = self._length
        self.samples[:, self.end : self.end + frames] = hop
        self.end += frames

    def last(self, frames: int) -> Array:
        return self.samples[:, self.end - frames : self.end]

    def reference(self, frames: int, delay: int) -> Array:
        """The reference as the kernel met it during the last `frames`."""
        return self.samples[0, self.end - delay - frames : self.end - delay]

    def _ranges(self) -> dict[str, tuple[int, int]]:
        return {"end": (self._length, 2 * self._length)}
