"""Opens audio by its content, whatever its name: a file, a pipe, or "-" for standard input."""

import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from io import BufferedReader
from typing import Protocol

from ... import limits
from ...errors import FileError
from ...metrics import Signal
from ...staging import StrPath
from .library_reader import LibraryReader
from .wav_header import WavHeader, is_wav, read_wav_header
from .wav_reader import WavReader

STDIN = "-"


class Decoder(Protocol):
    name: str
    samplerate: int
    channels: int
    frames: int | None
    resolution: float

    def blocks(self) -> Iterator[Signal]: ...


class AudioReader:
    """An open source of audio, to be read once from start to end."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self.name, self.samplerate = decoder.name, decoder.samplerate
        self.channels = decoder.channels
        self.frames = decoder.frames
        """What the header suggests, if anything: good for a progress bar, and no more."""
        self.resolution = decoder.resolution
        """The step between integer samples; 0 for other encodings."""
        if not limits.MIN_SAMPLERATE <= self.samplerate <= limits.MAX_SAMPLERATE:
            raise FileError(
                f"{self.name} has a sample rate of {self.samplerate:,} Hz; the range is "
                f"{limits.MIN_SAMPLERATE:,} to {limits.MAX_SAMPLERATE:,}"
            )
        if self.channels > limits.MAX_CHANNELS:
            raise FileError(
                f"{self.name} has {self.channels:,} channels; the limit is {limits.MAX_CHANNELS}"
            )

    def blocks(self) -> Iterator[Signal]:
        """Blocks of shape (frames, channels), in float64 with full scale at ±1."""
        is_empty = True
        with reading(self.name):
            for block in self._decoder.blocks():
                is_empty = False
                yield block
        if is_empty:
            raise FileError(f"{self.name} is empty: it has a header but no audio")


def display_name(path: StrPath) -> str:
    return "standard input" if os.fspath(path) == STDIN else os.fspath(path)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn an OSError into a FileError that names the file and the cause."""
    try:
        yield
    except FileNotFoundError as error:
        raise FileError(f"cannot read {name}: there is no such file") from error
    except IsADirectoryError as error:
        raise FileError(f"cannot read {name}: it is a folder") from error
    except OSError as error:
        raise FileError(f"cannot read {name}: {error.strerror or error}") from error


def open_stream(path: StrPath) -> BufferedReader:
    """The bytes of a file, which has some."""
    name, is_stdin = display_name(path), os.fspath(path) == STDIN
    with reading(name), ExitStack() as stack:
        stream = stack.enter_context(open(0 if is_stdin else path, "rb", closefd=not is_stdin))
        if stream.isatty():
            raise FileError(f"{name} is a terminal: pipe a WAV into it, or name a file")
        if not stream.peek(1):
            raise FileError(f"{name} is empty")
        stack.pop_all()
    return stream


@contextmanager
def open_audio(path: StrPath, warn: Callable[[str], None]) -> Iterator[AudioReader]:
    with open_stream(path) as stream, decode_audio(path, stream, warn) as reader:
        yield reader


@contextmanager
def decode_audio(
    path: StrPath, stream: BufferedReader, warn: Callable[[str], None]
) -> Iterator[AudioReader]:
    """The audio of `stream`, which is `path` newly opened."""
    name = display_name(path)
    with ExitStack() as stack:
        with reading(name):
            status = os.fstat(stream.fileno())
            is_file = stat.S_ISREG(status.st_mode)
            start = stream.read(12)
            header = read_wav_header(name, start, stream) if is_wav(start) else None
            decoder: Decoder
            if header and not header.is_compressed:
                available = status.st_size - stream.tell() if is_file else None
                decoder = WavReader(name, header, stream, available, warn)
            else:
                if not is_file or os.fspath(path) == STDIN:
                    path = stack.enter_context(_spooled(name, start, header, stream))
                decoder = stack.enter_context(closing(LibraryReader(name, path, warn)))
        yield AudioReader(decoder)


@contextmanager
def _spooled(
    name: str, start: bytes, header: WavHeader | None, stream: BufferedReader
) -> Iterator[str]:
    """The path of a copy of a pipe, since libsndfile must seek in most formats."""
    if header:
        raise FileError(f"{name} is a compressed WAV, which can be read only from a named file")
    with tempfile.NamedTemporaryFile(prefix="bcsm-") as copy:
        copy.write(start)
        shutil.copyfileobj(stream, copy)
        copy.flush()
        yield copy.name
