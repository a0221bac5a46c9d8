"""Opens audio by its content, whatever its name: a file, a pipe, or "-" for standard input."""

import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from io import BufferedReader, BytesIO
from pathlib import Path
from typing import Protocol

import soundfile

from ... import limits
from ...errors import FileError
from ...metrics import Signal
from ...system.interrupts import signals_deferred
from ...system.staging import StrPath, writing
from .containers import fallback_container, ffmpeg_container, is_convincing
from .ffmpeg_reader import FfmpegReader, find_ffmpeg
from .library_reader import LibraryReader, not_audio
from .parts import Data, id3_bytes, starts_as_mp3
from .wav.header import is_wav, read_wav_header, skip
from .wav.reader import WavReader

STDIN = "-"

_SIGNATURE_BYTES = 12
# Enough for several frames of MP3 or AAC, and some padding before them.
_PROBE_BYTES = 1 << 14
_UNRECOGNISED = 1  # from sndfile.h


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
            start = stream.read(_SIGNATURE_BYTES)
            header = read_wav_header(name, start, stream) if is_wav(start) else None
            is_named = is_file and os.fspath(path) != STDIN
            decoder: Decoder
            if header and not header.is_compressed:
                available = status.st_size - stream.tell() if is_file else None
                decoder = WavReader(name, header, stream, available, warn)
            elif header and not is_named:
                raise FileError(
                    f"{name} is a compressed WAV, which can be read only from a named file"
                )
            else:
                start = _past_tag(start, stream)
                if not is_named:
                    start = _checked_start(name, start, stream)
                    path = stack.enter_context(_spooled(name, start, stream))
                decoder = _file_decoder(name, path, start, warn, stack)
        yield AudioReader(decoder)


def _file_decoder(
    name: str, path: StrPath, start: bytes, warn: Callable[[str], None], stack: ExitStack
) -> Decoder:
    """libsndfile's decoder for a file that begins with `start`, or else ffmpeg's."""
    container = ffmpeg_container(start)
    if container is None:
        try:
            return LibraryReader(name, path, warn)
        except FileError as error:
            container = fallback_container(start)
            if container is None or not isinstance(error.__cause__, soundfile.LibsndfileError):
                raise
        find_ffmpeg(name, f"damaged, or {container.title} in a less common encoding")
    return stack.enter_context(closing(FfmpegReader(name, path, container, warn)))


def _past_tag(start: bytes, stream: BufferedReader) -> bytes:
    """The first bytes after the ID3 tags that MP3, AAC and even FLAC may begin with."""
    while size := id3_bytes(start):
        start = start[size:]
        skip(stream, size - _SIGNATURE_BYTES)
        start += stream.read(_SIGNATURE_BYTES - len(start))
    return start


def _checked_start(name: str, start: bytes, stream: BufferedReader) -> bytes:
    """All that was read of a pipe to see that it is audio. It may never end, so look first."""
    if start.startswith((b"\xff", b"\0")):
        start += stream.read(_PROBE_BYTES)
    container = ffmpeg_container(start)
    if container and is_convincing(container, start):
        find_ffmpeg(name, container.title)
        return start
    if len(start) > _SIGNATURE_BYTES:
        if starts_as_mp3(Data(BytesIO(start))):
            return start
        raise not_audio(name)
    try:
        with signals_deferred():
            soundfile.SoundFile(BytesIO(start)).close()
    except soundfile.LibsndfileError as error:
        if error.code == _UNRECOGNISED:
            raise not_audio(name) from None
    return start


@contextmanager
def _spooled(name: str, start: bytes, stream: BufferedReader) -> Iterator[Path]:
    """A copy of a pipe, since decoders must seek in most formats."""
    with tempfile.TemporaryDirectory(prefix="bcsm-") as folder:
        path = Path(folder, "audio")
        with writing(f"a copy of {name} in {path.parents[1]}"), path.open("wb") as copy:
            copy.write(start)
            shutil.copyfileobj(stream, copy)
        yield path
