"""Reads FLAC, Ogg, MP3, AIFF and the rest through libsndfile, and notices when they are cut."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedReader
from pathlib import Path

import numpy as np
import soundfile

from ...errors import FileError
from ...metrics import Signal
from ...system.interrupts import signals_deferred
from ...system.staging import StrPath
from .library_paths import library_path
from .parts import Data, Part, flac_parts, mp3_parts, ogg_parts, starts_as_mp3

_BLOCK_SAMPLES = 1 << 16
_UNKNOWN_FRAMES = 1 << 60
# For these formats libsndfile mends the length of a cut file, and says so only in its log.
_CUT_IN_LOG = re.compile(
    r"^\s*(?:SSND|data|riff|Data Size)\s*: (\d+) \(should be (\d+)\)|lacks an end-of-stream",
    re.MULTILINE,
)
# Encoders count an MP3's length in different ways, which differ by a few of its frames.
_MP3_SLACK = 4 * 1152
_SPLITTERS = {"MP3": mp3_parts, "OGG": ogg_parts, "FLAC": flac_parts}


class _ForwardOnly(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        # soundfile would seek after each read, which puts clicks into a decoded MP3.
        return False


class _PartFile:
    """One part of a file, as a whole file with no name. libsndfile calls it, so it cannot raise."""

    def __init__(self, file: BufferedReader, part: Part) -> None:
        self._file, self._start, self._size = file, part.start, part.end - part.start
        # libsndfile guesses an unstated length from the size and the first frame's bitrate, and
        # stops at its guess. Bitrates differ by less than 64 times, so this one is never short.
        self._claimed = self._size if part.unstated_frames is None else 64 * self._size + 128
        self._at = 0
        self.error: OSError | None = None

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = max(0, offset + (0, self._at, self._claimed)[whence])
        return self._at

    def read(self, count: int) -> bytes:
        if self._at > self._size:  # it looks for a tag at the claimed end
            data = bytes(max(0, min(count, self._claimed - self._at)))
        else:
            try:
                self._file.seek(self._start + self._at)
                data = self._file.read(min(count, self._size - self._at))
            except OSError as error:
                self.error, data = error, b""
        self._at += len(data)
        return data


class LibraryReader:
    def __init__(self, name: str, path: StrPath, warn: Callable[[str], None]) -> None:
        self.name, self._path, self._warn = name, path, warn
        self._parts = self._find_parts()
        layouts, lengths = [], []
        for part in self._parts:
            with self._opened(part) as file:
                layouts.append((file.samplerate, file.channels))
                lengths.append((part and part.unstated_frames) or file.frames)
                depth = re.fullmatch(r"PCM_[SU]?(\d+)", file.subtype)
        if len(set(layouts)) > 1:
            kinds = (f"{rate:,} Hz in {count} channel(s)" for rate, count in dict.fromkeys(layouts))
            raise FileError(
                f"{name} joins recordings that differ ({', then '.join(kinds)}): "
                "use one of them, or convert them to one format"
            )
        self.samplerate: int = layouts[0][0]
        self.channels: int = layouts[0][1]
        self.frames: int | None = sum(lengths) if sum(lengths) < _UNKNOWN_FRAMES else None
        self.resolution = 2.0 ** (1 - int(depth[1])) if depth else 0.0

    def blocks(self) -> Iterator[Signal]:
        total = 0
        for part in self._parts:
            with self._opened(part) as file:
                frames, broke_off = 0, False
                while not broke_off:
                    block, broke_off = _read_block(file)
                    if not len(block):
                        break
                    frames += len(block)
                    yield block
                total += frames
                stated = (part and part.unstated_frames) or file.frames
                if total and (broke_off or _is_cut(file, frames, stated)):
                    self._warn(
                        f"{self.name} is truncated or damaged: "
                        f"its audio breaks off after {total / self.samplerate:,.2f} s"
                    )

    def _find_parts(self) -> list[Part | None]:
        """None stands for the file itself, which libsndfile reads faster."""
        path = Path(self._path)
        with path.open("rb") as raw:
            data = Data(raw)
            if starts_as_mp3(data):
                return [*mp3_parts(data)]
            # soundfile goes by this name, and asks for the layout of the samples.
            whole = Part(0, data.size) if path.suffix.lower() == ".raw" else None
            with self._opened(whole) as file:
                split = _SPLITTERS.get(file.format)
            parts = split(data) if split else []
        return [*parts] if len(parts) > 1 or (parts and parts[0].unstated_frames) else [whole]

    @contextmanager
    def _opened(self, part: Part | None) -> Iterator[soundfile.SoundFile]:
        with ExitStack() as stack:
            view = part and _PartFile(stack.enter_context(Path(self._path).open("rb")), part)
            try:
                with signals_deferred():
                    file = stack.enter_context(_ForwardOnly(view or library_path(self._path)))
            except soundfile.LibsndfileError as error:
                raise _refusal(self.name, error.error_string) from error
            yield file
            if view and view.error:
                raise view.error


def not_audio(name: str) -> FileError:
    return FileError(
        f"{name} is not audio in a known format "
        "(WAV, FLAC, Ogg, MP3, AIFF, M4A, MP4, MOV, WebM); ffmpeg may be able to convert it"
    )


def _refusal(name: str, detail: str) -> FileError:
    if "not recognised" in detail or "does not exist" in detail:
        return not_audio(name)
    return FileError(
        f"{name} is damaged, or in an encoding that cannot be read: {detail.rstrip('.')}"
    )


def _read_block(file: soundfile.SoundFile) -> tuple[Signal, bool]:
    """The next block, and whether the decoder gave up within it."""
    block = np.full((_BLOCK_SAMPLES // file.channels, file.channels), np.nan)
    try:
        with (
            signals_deferred()
        ):  # in a call from libsndfile, Ctrl-C would pass for the end of the file
            return file.read(out=block), False
    except soundfile.LibsndfileError:
        return block[~np.isnan(block[:, -1])], True


def _is_cut(file: soundfile.SoundFile, frames: int, stated: int) -> bool:
    slack = _MP3_SLACK if file.subtype.startswith("MPEG") else 0
    if frames + slack < stated < _UNKNOWN_FRAMES:
        return True
    notes = _CUT_IN_LOG.findall(file.extra_info)
    return any(not size or int(size) > int(found) + 1 for size, found in notes)
