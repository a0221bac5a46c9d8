"""What is read off a live stream's blocks: log intervals, and faults in the input's level."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from ..metrics import Interval, Signal, energy
from .stream import LiveBlock, LiveStream

CLIP_LEVEL = 0.999
_SILENCE_LEVEL = 1e-4  # −80 dBFS
_SILENCE_SECONDS = 2.0

Value = TypeVar("Value")


class CostlyReading(Generic[Value]):
    """A value that takes a solve, which for a long filter must not hold the reader up.

    The last one is used again until reading has taken only a small share of the time.
    """

    def __init__(self, take: Callable[[], Value]) -> None:
        self._take = take
        self._due = -math.inf

    def read(self) -> Value:
        if (began := time.monotonic()) >= self._due:
            self._value = self._take()
            self._due = began + 5 * (time.monotonic() - began)
        return self._value


class LiveIntervals:
    """Joins blocks into intervals. Each ends with the block that reaches a multiple of `frames`."""

    def __init__(self, stream: LiveStream, frames: int) -> None:
        self._stream, self._frames = stream, frames
        self._open: Interval | None = None
        self._metrics = CostlyReading(lambda: stream.metrics)

    def add(self, block: LiveBlock) -> Interval | None:
        """The interval that this block ends, if it ends one."""
        end = block.start + len(block.observed)
        part = Interval(
            time_s=end / self._stream.samplerate,
            frames=len(block.observed),
            updates=block.updates,
            observed_energy=energy(block.observed),
            residual_energy=energy(block.residual),
            nmsd_db=None,
            reference_noise_var=0.0,
            delay=0,
        )
        self._open = self._open.joined(part) if self._open else part
        return self.close() if end // self._frames > block.start // self._frames else None

    def close(self) -> Interval | None:
        interval, self._open = self._open, None
        if interval is None:
            return None
        now = self._metrics.read()
        return replace(
            interval,
            nmsd_db=now.nmsd_db,
            reference_noise_var=now.reference_noise_var,
            delay=now.delay,
            drift_ppm=now.drift_ppm,
            estimated_nmsd_db=now.estimated_nmsd_db,
        )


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
