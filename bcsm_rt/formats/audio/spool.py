"""Lets the start of a pipe be read again. It waits in a temporary file, to spare the memory."""

import os
import select
import tempfile
import threading
from collections.abc import Iterator

import numpy as np

from ...metrics import Signal
from ...system.staging import writing

_BLOCK_SAMPLES = 1 << 16
_IN_MEMORY_BYTES = 1 << 22
_POLL_SECONDS = 0.02


class Spool:
    """The blocks of `source`, which is being decoded from the pipe `descriptor`."""

    def __init__(self, name: str, source: Iterator[Signal], channels: int, descriptor: int) -> None:
        self.frames = 0
        self.has_ended = False
        """Whether the pipe has given all that it will."""
        self._name, self._source = name, source
        self._channels, self._descriptor = channels, descriptor
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="bcsm-")  # noqa: SIM115
        self._lock, self._halting = threading.Lock(), threading.Event()
        self._drain: threading.Thread | None = None
        self._failure: Exception | None = None

    def blocks(self, is_last_pass: bool) -> Iterator[Signal]:
        """From the first frame. The last pass drops the copy once it has caught up."""
        at = 0
        while at < self.frames or self._drain is not None:
            if at == self.frames:
                self._halt()
                continue
            frames = min(self.frames - at, _BLOCK_SAMPLES // self._channels)
            with self._lock:
                self._file.seek(8 * self._channels * at)
                data = self._file.read(8 * self._channels * frames)
            at += frames
            yield np.frombuffer(data).reshape(frames, self._channels)
        if self._failure is not None:
            raise self._failure
        if is_last_pass:
            self._file.close()
        for block in self._source:
            if not is_last_pass:
                self._append(block)
            yield block
        self.has_ended = True

    def keep_up(self, frames: int) -> None:
        """Take in up to this many more frames on a thread, until a pass has caught up with it.

        A recorder cannot wait while the start is searched: it would drop audio.
        """
        if self._drain is None and not self.has_ended and os.name == "posix":
            self._halting.clear()
            self._drain = threading.Thread(
                target=self._take_in, args=[self.frames + frames], daemon=True
            )
            self._drain.start()

    def stop(self) -> None:
        """Wait for no more."""
        self._halt()
        self._source = iter(())

    def close(self) -> None:
        self._halt()
        self._file.close()

    def _append(self, block: Signal) -> None:
        with self._lock, writing(f"a temporary copy of the start of {self._name}"):
            self._file.seek(8 * self._channels * self.frames)
            self._file.write(block.tobytes())
            self._file.flush()
        self.frames += len(block)

    def _take_in(self, end: int) -> None:
        try:
            while self.frames < end and not self._halting.is_set():
                # A read that waited for a stalled writer could not be called off.
                if select.select([self._descriptor], [], [], _POLL_SECONDS)[0]:
                    if (block := next(self._source, None)) is None:
                        self.has_ended = True
                        return
                    self._append(block)
        except Exception as error:  # raised by the pass that reaches this place
            self._failure = error

    def _halt(self) -> None:
        if self._drain is not None:
            self._halting.set()
            self._drain.join()
            self._drain = None
