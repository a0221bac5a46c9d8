"""Audio that can be previewed before it is read for good: a file, an array, or even a pipe."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...blocks import as_block, refuse_raw_bytes
from ...errors import SettingError
from ...metrics import Signal
from ...system.staging import StrPath, descriptor
from .reader import STDIN, AudioReader, decode_audio, open_audio, open_stream
from .spool import Spool

_ARRAY_BLOCK = 1 << 15
# Far longer than it takes to search a pipe's start and to catch up with it.
_KEPT_UP_SECONDS = 120


class Recording(ABC):
    """Previews start from the first frame and repeat no warning. `blocks` is the last pass."""

    def __init__(self, reader: AudioReader) -> None:
        self.reader = reader
        self.columns = list(range(reader.channels))
        """The channels that its blocks hold. Set it before the first pass."""

    @abstractmethod
    def preview(self) -> Iterator[Signal]: ...

    @property
    @abstractmethod
    def previewed(self) -> int:
        """The most frames that have been read ahead of the last pass."""

    def blocks(self) -> Iterator[Signal]:
        return (block[:, self.columns] for block in self.reader.blocks())


class Stored(Recording):
    """Audio that can simply be opened again."""

    def __init__(
        self, reader: AudioReader, reopen: Callable[[], AbstractContextManager[AudioReader]]
    ) -> None:
        super().__init__(reader)
        self._reopen, self._previews, self._furthest = reopen, ExitStack(), 0

    @property
    def previewed(self) -> int:
        return self._furthest

    def preview(self) -> Iterator[Signal]:
        self.close()
        return self._previews.enter_context(closing(self._previewed()))

    def blocks(self) -> Iterator[Signal]:
        self.close()
        return super().blocks()

    def close(self) -> None:
        self._previews.close()

    def _previewed(self) -> Generator[Signal, None, None]:
        frames = 0
        with self._reopen() as reader:
            for block in reader.blocks():
                frames += len(block)
                self._furthest = max(self._furthest, frames)
                yield block[:, self.columns]


class Piped(Recording):
    """Audio that comes only once, so what is previewed is kept."""

    def __init__(self, reader: AudioReader, descriptor: int) -> None:
        super().__init__(reader)
        self._descriptor = descriptor

    @cached_property
    def spool(self) -> Spool:
        return Spool(self.reader.name, super().blocks(), len(self.columns), self._descriptor)

    @property
    def previewed(self) -> int:
        return self.spool.frames

    def preview(self) -> Iterator[Signal]:
        return self.spool.blocks(is_last_pass=False)

    def blocks(self) -> Iterator[Signal]:
        return self.spool.blocks(is_last_pass=True)

    def keep_up(self) -> None:
        """Call it before slow work, when a preview is over."""
        self.spool.keep_up(_KEPT_UP_SECONDS * self.reader.samplerate)

    def close(self) -> None:
        self.spool.close()


@contextmanager
def open_recording(path: StrPath, warn: Callable[[str], None]) -> Iterator[Recording]:
    with open_stream(path) as stream, decode_audio(path, stream, warn) as reader:
        recording: Stored | Piped
        # On some systems, every opening of /dev/fd/N shares one position.
        if os.fspath(path) != STDIN and descriptor(path) is None and Path(path).is_file():
            recording = Stored(reader, lambda: open_audio(path, lambda _: None))
        else:
            recording = Piped(reader, stream.fileno())
        with closing(recording):
            yield recording


def array_recording(argument: str, samples: ArrayLike, samplerate: int) -> Recording:
    """One or two columns of floats or integer PCM. They are converted block by block."""
    if isinstance(samples, str | os.PathLike):
        raise SettingError(f"{argument} must be an array of samples; process_files reads files")
    refuse_raw_bytes(argument, samples)
    try:
        array = np.asarray(samples)
    except ValueError:
        raise SettingError(f"{argument} must be an array, but its rows differ in length") from None
    if not array.size:
        raise SettingError(f"{argument} is empty")
    if array.ndim == 0 or array.shape[1:] not in ((), (1,), (2,)):
        is_transposed = array.ndim == 2 and len(array) <= 2
        raise SettingError(
            f"{argument} must have the shape (frames,), (frames, 1) or (frames, 2), "
            f"not {array.shape}{'; transpose it' * is_transposed}"
        )
    reader = AudioReader(_ArrayDecoder(argument, array.reshape(len(array), -1), samplerate))
    return Stored(reader, lambda: nullcontext(reader))


class _ArrayDecoder:
    def __init__(self, argument: str, array: NDArray[Any], samplerate: int) -> None:
        self.name, self.samplerate = f"the {argument} array", samplerate
        self.channels: int = array.shape[1]
        self.frames: int | None = len(array)
        self.resolution = 2.0 ** (1 - 8 * array.itemsize) if array.dtype.kind in "iu" else 0.0
        self._argument, self._array = argument, array
        next(self.blocks())  # refuses samples of the wrong kind

    def blocks(self) -> Iterator[Signal]:
        for start in range(0, len(self._array), _ARRAY_BLOCK):
            part = self._array[start : start + _ARRAY_BLOCK]
            yield as_block(self._argument, part, "float64", self.channels).reshape(part.shape)
