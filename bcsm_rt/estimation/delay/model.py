"""The linear delay model, and the reference resampled by it onto the observed signal's clock."""

import math
from dataclasses import dataclass, replace

from ..dsp.arrays import Array, Floats
from ..dsp.audio import Audio, Excerpt
from ..dsp.fractional_delay import REACH, interpolated
from ..dsp.overlap_save import convolve


@dataclass(frozen=True)
class DelayModel:
    """At frame n of the observed signal, the first tap meets the reference at n − lag_at(n)."""

    lag: float = 0.0  # in samples, at frame `since`
    slope: float = 0.0  # the sample-rate offset, in samples a frame: 1e-6 is 1 ppm
    since: int = 0

    def lag_at(self, frame: float) -> float:
        return self.lag + self.slope * (frame - self.since)

    def is_same(self, other: "DelayModel") -> bool:
        """Whether they are one line, whichever frame each is counted from."""
        return self.slope == other.slope and self.lag_at(other.since) == other.lag

    def moved(self, by: float) -> "DelayModel":
        return replace(self, lag=self.lag + by)

    def look_ahead(self, frame: int) -> int:
        """How far past a frame the reference must be known, to be aligned at that frame."""
        lag = self.lag_at(frame)
        is_whole = not self.slope and lag == int(lag)
        return max(math.ceil(-lag) + (0 if is_whole else REACH), 0)

    def aligned(self, audio: Audio, start: int, stop: int) -> Floats:
        """The references as the first tap meets them, from frame `start` to `stop`."""
        position = start - self.lag_at(start)
        if not self.slope and position == int(position):
            return audio.references(int(position), int(position) + stop - start)
        first = math.floor(position) - REACH
        raw = audio.references(first, math.ceil(stop - self.lag_at(stop)) + REACH + 1)
        return interpolated(raw, position - first, 1 - self.slope, stop - start)

    def excerpt(self, audio: Audio, start: int, stop: int, taps: int) -> Excerpt:
        references = self.aligned(audio, start - taps + 1, stop)
        return Excerpt(references, audio.observed(start, stop), audio.present(start, stop))

    def echo(self, audio: Audio, weights: Array, start: int, stop: int) -> Array:
        """What these weights predict for the observed signal, from frame `start` to `stop`."""
        return convolve(self.aligned(audio, start - weights.shape[1] + 1, stop), weights)
