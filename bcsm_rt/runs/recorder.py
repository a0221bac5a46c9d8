"""Writes the audio of a live stream on a thread that no slow terminal or log can hold up."""

import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Self

import numpy as np

from ..live.stream import LiveBlock, LiveStream
from ..metrics import Signal
from .capture import CaptureOutputs

# Blocks that wait for the display and the log: 20 s or more.
_BACKLOG = 512


class Recorder:
    """Enter it once the stream has started. Leaving stops the stream, and writes the last of it."""

    def __init__(self, stream: LiveStream, outputs: CaptureOutputs) -> None:
        self.frames = 0
        self.failure: Exception | None = None
        self._stream, self._outputs, self._first = stream, outputs, stream.metrics.frames
        self._written = queue.SimpleQueue[LiveBlock | None]()
        self._thread = threading.Thread(target=self._run, name="bcsm-rt recorder", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stream.stop()
        self._thread.join()

    def __iter__(self) -> Iterator[LiveBlock]:
        """The blocks once they are written, but for those that a slow reader left no room for."""
        while self._thread.is_alive() or not self._written.empty():
            with suppress(queue.Empty):
                if (block := self._written.get(timeout=0.2)) is None:
                    return
                yield block

    def add(self, block: LiveBlock) -> None:
        """Write it, after silence for any frames that were dropped, so that time stays true."""
        while (missing := block.start - self._first - self.frames) > 0:
            silence = np.zeros(min(missing, 1 << 16), block.observed.dtype)
            reference = np.zeros((len(silence), *block.reference.shape[1:]), silence.dtype)
            self._write(reference, silence, silence, silence)
        self._write(block.reference, block.observed, block.estimate, block.residual)

    def _run(self) -> None:
        try:
            for block in self._stream:
                self.add(block)
                if self._outputs.cannot_go_on:
                    self._stream.stop()
                if self._written.qsize() < _BACKLOG:
                    self._written.put(block)
        except Exception as error:  # a lost device, which the main thread reports
            self.failure = error
        self._written.put(None)

    def _write(
        self, reference: Signal, observed: Signal, estimate: Signal, residual: Signal
    ) -> None:
        self._outputs.record(reference, observed)
        self._outputs.write(estimate, residual)
        self.frames += len(observed)
