"""What is read off a live stream's blocks: log intervals, and faults in the input's level."""

from collections.abc import Callable

import numpy as np

from ..metrics import Interval, IntervalMeter, Signal
from ..system.throttle import Throttle
from .stream import LiveBlock, LiveStream

CLIP_LEVEL = 0.999
_SILENCE_LEVEL = 1e-4  # −80 dBFS
_SILENCE_SECONDS = 2.0


class LiveIntervals:
    """Joins blocks into intervals. Each ends with the block that reaches a multiple of `frames`."""

    def __init__(self, stream: LiveStream, frames: int) -> None:
        self._stream, self._frames = stream, frames
        self._meter, self._throttle = IntervalMeter(stream.samplerate), Throttle()
        self._updates = self._end = 0

    def add(self, block: LiveBlock) -> Interval | None:
        """The interval that this block ends, if it ends one."""
        self._meter.add(block.observed, block.residual)
        self._updates, self._end = self._updates + block.updates, block.start + len(block.observed)
        return self.close() if self._end // self._frames > block.start // self._frames else None

    def close(self) -> Interval | None:
        if not self._meter.frames:
            return None
        if self._throttle.is_due:  # with a true response the metrics take a solve
            with self._throttle.working():
                self._metrics = self._stream.metrics
        return self._meter.close(self._metrics, self._end, self._updates)


class InputCheck:
    """Warns once if an input starts with seconds of silence, and once if it clips."""

    def __init__(self, name: str, samplerate: int, warn: Callable[[str], None]) -> None:
        self._name, self._warn = name, warn
        self._frames_to_verdict = round(_SILENCE_SECONDS * samplerate)
        self._only_silence = self._clipped = self._judged = False

    def add(self, block: Signal) -> None:
        if not len(block):
            return
        peak = float(np.abs(block).max())
        if peak >= CLIP_LEVEL and not self._clipped:
            self._clipped = True
            self._warn(f"{self._name} is clipping, which no linear filter can follow: turn it down")
        if not self._judged:
            self._only_silence = peak < _SILENCE_LEVEL
            self._frames_to_verdict -= len(block)
            if not self._only_silence or self._frames_to_verdict <= 0:
                self.close()

    def close(self) -> None:
        if self._only_silence and not self._judged:
            self._warn(
                f"{self._name} is silent: check the cable, the mute switch, the device and "
                "channel, and this program's permission to record"
            )
        self._judged = True
