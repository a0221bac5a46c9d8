"""Tells a reference that was cut short from a recorder that was left running."""

import numpy as np

from ...metrics import Signal, energy

# Two recorders seldom stop on the same sample.
_UNNOTICED_SECONDS = 0.1
# Nobody takes this long to walk over and stop the recorder.
_SUSPICIOUS_SECONDS = 30


class Shortfall:
    """Compares what is observed once the reference has ended with what was observed before."""

    def __init__(self, samplerate: int) -> None:
        self._samplerate = samplerate
        self._frames = self._frames_after = 0
        self._observed = self._after = self._residual = 0.0
        self._end: int | None = None

    def add(self, observed: Signal, residual_energy: float, end: int | None, taps: int) -> None:
        """`residual_energy` is the stream's so far. `end` is the frame at which the reference's end
        reaches the first tap, once that is known."""
        frames, self._end = len(observed), end
        cut = frames if end is None else int(np.clip(end + taps - self._frames, 0, frames))
        self._observed += energy(observed[:cut])
        self._after += energy(observed[cut:])
        if cut:  # from there on, the residual is the observed signal
            self._residual = max(residual_energy - self._after, 0)
        self._frames += frames
        self._frames_after += frames - cut

    @property
    def seconds(self) -> float | None:
        """How early the reference ended; None unless the sound went on, or it was very early."""
        if self._end is None:
            return None
        seconds = (self._frames - max(self._end, 0)) / self._samplerate
        before, after = self._frames - self._frames_after, self._frames_after
        # Once the sound has stopped, what is observed is the background: the residual of before.
        echo = max(self._observed - self._residual, 0)
        went_on = self._after * before > (echo / 2 + 2 * self._residual) * after
        is_noticed = went_on and after > _UNNOTICED_SECONDS * self._samplerate
        return seconds if is_noticed or seconds > _SUSPICIOUS_SECONDS else None
