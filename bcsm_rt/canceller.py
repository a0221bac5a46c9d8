"""EchoCanceller: a processor for voice apps, whose two signals arrive apart."""

import threading
from array import array
from collections import deque
from typing import Any, Literal, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .blocks import as_block, is_raw_bytes
from .errors import SettingError
from .metrics import Signal
from .processor import StreamProcessor

__all__ = ["EchoCanceller"]

_QUEUE_SECONDS = 600  # far more than any one answer; it bounds the memory if capture stops
_PCM = np.dtype("<i2")

Bytes = TypeVar("Bytes", bytes, bytearray, memoryview)


class EchoCanceller:
    """Takes the echo of what is played out of what a microphone captures.

    >>> canceller = EchoCanceller(16_000)
    >>> canceller.playback(bytes(32_000))
    >>> len(canceller.capture(bytes(320)))
    320

    Audio is mono: 16-bit little-endian PCM as `bytes`, `bytearray` or `memoryview`, or any array
    that `StreamProcessor.process` takes. Each captured sample uses up one queued sample, or
    silence if there is none. Any thread may call any method.

    Args:
        samplerate: of both signals, in Hz.
        taps: length of the filter. By default it follows the echo's decay.
    """

    def __init__(self, samplerate: int, taps: int | Literal["auto"] = "auto") -> None:
        self._processor = StreamProcessor(taps, samplerate, realtime=True)
        self._queue = _Queue(_QUEUE_SECONDS * self._processor.samplerate)
        self._split_sample = b""  # the odd byte that the last playback ended with
        self._playing, self._capturing = threading.Lock(), threading.Lock()

    @property
    def processor(self) -> StreamProcessor:
        """The one that it runs, for its metrics and its measurement."""
        return self._processor

    def playback(self, pcm: bytes | bytearray | memoryview | ArrayLike) -> None:
        """Queue what is about to be played. Bytes may be cut anywhere, even within a sample.

        Raises:
            SettingError: the queue would hold over ten minutes. None of `pcm` is then queued.
        """
        with self._playing:
            if not is_raw_bytes(pcm):
                self._queue.put(as_block("playback", pcm, "float32").copy())
                self._split_sample = b""
                return
            data = self._split_sample + _bytes_of(pcm)
            count = len(data) // _PCM.itemsize
            self._queue.put(as_block("playback", np.frombuffer(data, _PCM, count), "float32"))
            self._split_sample = data[count * _PCM.itemsize :]

    @overload
    def capture(self, pcm: Bytes) -> Bytes: ...  # type: ignore[overload-overlap]
    @overload
    def capture(self, pcm: ArrayLike) -> NDArray[Any]: ...
    def capture(self, pcm: Any) -> Any:
        """The microphone's next samples less the echo, in the type and length that came in."""
        given = _samples_of(pcm) if is_raw_bytes(pcm) else np.asarray(pcm)
        observed = as_block("capture", given, "float32")
        with self._capturing:  # or two threads could take their turns in different orders
            _, residual = self._processor.process(self._queue.take(len(observed)), observed)
        clean = _in_dtype(residual, given.dtype).reshape(given.shape)
        if isinstance(pcm, memoryview):
            return memoryview(bytearray(clean.tobytes())) if is_raw_bytes(pcm) else clean.data
        if isinstance(pcm, array):
            return array(pcm.typecode, clean.tobytes())
        if isinstance(pcm, bytearray):
            return bytearray(clean.tobytes())
        return clean.tobytes() if is_raw_bytes(pcm) else clean

    def clear(self) -> None:
        """Drop what is queued, when playback is cut short. What is known of the echo stays."""
        with self._playing:
            self._queue.clear()
            self._split_sample = b""


class _Queue:
    """Samples that go in and come out in blocks of any lengths."""

    def __init__(self, limit: int) -> None:
        self._limit, self._length = limit, 0
        self._blocks, self._lock = deque[Signal](), threading.Lock()

    def put(self, block: Signal) -> None:
        with self._lock:
            if self._length + len(block) > self._limit:
                raise SettingError(
                    f"playback would queue over {_QUEUE_SECONDS} s of audio: "
                    "keep calling capture, which uses it up, or call clear"
                )
            if len(block):
                self._blocks.append(block)
                self._length += len(block)

    def take(self, count: int) -> Signal:
        """With silence after the last that it holds."""
        taken, filled = np.zeros(count, np.float32), 0
        with self._lock:
            while self._blocks and filled < count:
                block = self._blocks.popleft()
                part = block[: count - filled]
                taken[filled : filled + len(part)] = part
                filled += len(part)
                if len(part) < len(block):
                    self._blocks.appendleft(block[len(part) :])
            self._length -= filled
        return taken

    def clear(self) -> None:
        with self._lock:
            self._blocks.clear()
            self._length = 0


def _bytes_of(buffer: Any) -> bytes:
    return memoryview(buffer).tobytes()


def _samples_of(buffer: Any) -> NDArray[np.int16]:
    data = _bytes_of(buffer)
    if len(data) % _PCM.itemsize:
        raise SettingError(f"capture must be whole 16-bit samples, not {len(data):,} bytes")
    return np.frombuffer(data, _PCM)


def _in_dtype(samples: Signal, dtype: np.dtype[Any]) -> NDArray[Any]:
    """The inverse of `as_block`. Integer PCM is rounded, and clipped at full scale."""
    if dtype.kind == "f":
        return samples.astype(dtype)
    limits = np.iinfo(dtype)
    levels = (samples.astype(np.float64) + (dtype.kind == "u")) * 2.0 ** (limits.bits - 1)
    return np.asarray(np.clip(np.rint(levels), limits.min, limits.max), dtype)
