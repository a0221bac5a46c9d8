"""Reads FLAC, Ogg, MP3, AIFF and the rest through libsndfile, and notices when they are cut."""

import os
import re
from collections.abc import Callable, Iterator

import numpy as np
import soundfile

from ...errors import FileError
from ...metrics import Signal
from ...staging import StrPath
from . import mp3

_BLOCK_SAMPLES = 1 << 16
_UNKNOWN_FRAMES = 1 << 60
# For these formats libsndfile mends the length of a cut file, and says so only in its log.
_CUT_IN_LOG = re.compile(
    r"^\s*(?:SSND|data|riff|Data Size)\s*: (\d+) \(should be (\d+)\)|lacks an end-of-stream",
    re.MULTILINE,
)
# Encoders count an MP3's length in different ways, which differ by a few of its frames.
_MP3_SLACK = 4 * 1152


class _ForwardOnly(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        # soundfile would seek after each read, which puts clicks into a decoded MP3.
        return False


class LibraryReader:
    def __init__(self, name: str, path: StrPath, warn: Callable[[str], None]) -> None:
        try:
            self._file = _ForwardOnly(os.fsencode(path))
            if self._file.format == "MP3" and not mp3.states_length(path):
                self._file.close()
                self._file = _ForwardOnly(mp3.as_pipe(path))
        # The TypeError asks for the layout of a .raw file.
        except (soundfile.LibsndfileError, TypeError) as error:
            raise FileError(f"{name} {_cause(error)}") from error
        self.name, self._warn = name, warn
        self.samplerate: int = self._file.samplerate
        self.channels: int = self._file.channels
        self.frames: int | None = self._file.frames if self._file.frames < _UNKNOWN_FRAMES else None
        depth = re.fullmatch(r"PCM_[SU]?(\d+)", self._file.subtype)
        self.resolution = 2.0 ** (1 - int(depth[1])) if depth else 0.0

    def blocks(self) -> Iterator[Signal]:
        frames, broke_off = 0, False
        while not broke_off:
            block = np.full((_BLOCK_SAMPLES // self.channels, self.channels), np.nan)
            try:
                block = self._file.read(out=block)
            except soundfile.LibsndfileError:
                block, broke_off = block[~np.isnan(block[:, -1])], True
            if not len(block):
                break
            frames += len(block)
            yield block
        if frames and (broke_off or self._is_cut(frames)):
            self._warn(
                f"{self.name} is truncated or damaged: "
                f"its audio ends after {frames / self.samplerate:,.2f} s"
            )

    def close(self) -> None:
        self._file.close()

    def _is_cut(self, frames: int) -> bool:
        slack = _MP3_SLACK if self._file.subtype.startswith("MPEG") else 0
        if self.frames is not None and frames + slack < self.frames:
            return True
        notes = _CUT_IN_LOG.findall(self._file.extra_info)
        return any(not stated or int(stated) > int(found) + 1 for stated, found in notes)


def _cause(error: Exception) -> str:
    detail = getattr(error, "error_string", "not recognised")
    if "not recognised" in detail or "does not exist" in detail:
        return "is not audio in a known format (WAV, FLAC, Ogg, MP3, AIFF); ffmpeg can convert it"
    return f"is damaged, or in an encoding that cannot be read: {detail.rstrip('.')}"
