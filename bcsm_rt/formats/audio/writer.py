"""Writes audio in the format that a file's name asks for, clipping where it must."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import soundfile

from ...errors import FileError, SettingError
from ...metrics import Signal
from ...system.staging import StrPath, is_device, writing
from .library_paths import library_path
from .wav.writer import FLOAT_SUBTYPES, RIFF_LIMIT, SAMPLE_BYTES, WavWriter

# The format and the default subtype of each suffix: float wherever the format has it.
FORMATS = {
    ".wav": ("WAV", "FLOAT"),
    ".wave": ("WAV", "FLOAT"),
    ".rf64": ("RF64", "FLOAT"),
    ".w64": ("W64", "FLOAT"),
    ".aif": ("AIFF", "FLOAT"),
    ".aifc": ("AIFF", "FLOAT"),
    ".aiff": ("AIFF", "FLOAT"),
    ".caf": ("CAF", "FLOAT"),
    ".flac": ("FLAC", "PCM_24"),
    ".ogg": ("OGG", "VORBIS"),
    ".opus": ("OGG", "OPUS"),
    ".mp3": ("MP3", "MPEG_LAYER_III"),
}
# The Vorbis encoder keeps a whole block on the stack.
_MAX_BLOCK = 16_384
# Above it, libsndfile opens a Vorbis file and then crashes.
_VORBIS_MAX_HZ = 200_000


def audio_format(path: StrPath, subtype: str | None) -> tuple[str, str]:
    """The format and subtype to write. A device or a pipe, which has no suffix, gets WAV."""
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS and not is_device(path):
        raise SettingError(
            f"cannot write audio to {path}: end its name in .wav, .flac, .aiff, .ogg or .mp3"
        )
    container, default = FORMATS.get(suffix, FORMATS[".wav"])
    if subtype is None:
        return container, default
    # Left out are the block codecs, which would pad the signal to another length.
    allowed = [
        name
        for name in dict.fromkeys([*SAMPLE_BYTES, "ULAW", "ALAW", default])
        if soundfile.check_format(container, name)
    ]
    if subtype.upper() not in allowed:
        raise SettingError(
            f"subtype must be one of {', '.join(allowed)} for {path}, not {subtype!r}"
        )
    return container, subtype.upper()


def is_plain_wav(path: StrPath, subtype: str | None) -> bool:
    container, subtype = audio_format(path, subtype)
    return container == "WAV" and subtype in SAMPLE_BYTES


def check_encoder(
    path: StrPath, draft: Path, samplerate: int, channels: int, subtype: str | None
) -> None:
    """Try the format on `draft`. Encoders take only some rates, and some say so only in use."""
    writer = AudioWriter(
        path, draft, samplerate, channels=channels, subtype=subtype, warn=lambda _: None
    )
    try:
        writer.write(np.zeros((16, channels)))
        writer.close()
    finally:
        writer.abandon()


class AudioWriter:
    """Writes to `draft` what is meant for `path`, which gives the format and appears in errors."""

    def __init__(
        self,
        path: StrPath,
        draft: Path,
        samplerate: int,
        *,
        channels: int = 1,
        subtype: str | None = None,
        warn: Callable[[str], None],
    ) -> None:
        container, self._subtype = audio_format(path, subtype)
        self._path, self._warn = path, warn
        self._clipped, self._peak = 0, 0.0
        self._file: WavWriter | _LibraryWriter
        with writing(path):
            if is_plain_wav(path, subtype):
                self._file = WavWriter(draft, samplerate, channels, self._subtype)
            else:
                self._file = _LibraryWriter(
                    path, draft, samplerate, channels, container, self._subtype
                )

    def write(self, block: Signal) -> None:
        if self._subtype not in FLOAT_SUBTYPES:
            block = np.nan_to_num(block, nan=0, posinf=0, neginf=0)
            self._clipped += int(np.count_nonzero(np.abs(block) > 1))
            self._peak = max(self._peak, float(np.abs(block).max(initial=0)))
            block = np.clip(block, -1, 1)
        with writing(self._path):
            self._file.write(block)

    def close(self) -> None:
        with writing(self._path):
            self._file.close()
        if self._clipped:
            self._warn(
                f"{self._path} is clipped at {self._clipped:,} samples (peak {self._peak:.3g}), "
                f"since {self._subtype} stops at ±1; a .wav of subtype FLOAT does not"
            )

    def abandon(self) -> None:
        """Let go of the draft after a failure, without hiding that failure behind another."""
        with suppress(OSError, FileError):
            self._file.close()


class _LibraryWriter:
    """libsndfile, made to own up to failed writes."""

    def __init__(
        self,
        path: StrPath,
        draft: Path,
        samplerate: int,
        channels: int,
        container: str,
        subtype: str,
    ) -> None:
        self._path, self._draft, self._samplerate = path, draft, samplerate
        self._has_32_bit_sizes = container in ("WAV", "AIFF")
        if subtype == "VORBIS" and samplerate > _VORBIS_MAX_HZ:
            raise FileError(
                f"cannot write {path} at {samplerate:,} Hz: Vorbis ends at {_VORBIS_MAX_HZ:,} Hz"
            )
        with self._explaining():
            self._file = soundfile.SoundFile(
                library_path(draft), "w", samplerate, channels, subtype, format=container
            )

    def write(self, block: Signal) -> None:
        with self._explaining():
            for start in range(0, len(block), _MAX_BLOCK):
                self._file.write(block[start : start + _MAX_BLOCK])
        if self._has_32_bit_sizes and self._draft.stat().st_size > RIFF_LIMIT:
            raise FileError(
                f"cannot write {self._path}: its format ends at 4 GiB; a float .wav does not"
            )

    def close(self) -> None:
        if not self._file.closed:
            with self._explaining():
                self._file.close()
            self._raise_disk_error()  # the encoders do not report a failed last write

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        # soundfile asserts that a write was whole.
        except (soundfile.LibsndfileError, AssertionError) as error:
            self._raise_disk_error()
            cause = getattr(error, "error_string", "the encoder stopped")
            cause = cause.removeprefix("Error : ").rstrip(".")
            raise FileError(
                f"cannot write {self._path} at {self._samplerate:,} Hz: {cause}"
            ) from error

    def _raise_disk_error(self) -> None:
        """libsndfile says only "System error", so try one more byte to learn which."""
        with self._draft.open("ab", buffering=0) as file:
            size = file.tell()
            file.write(b"\0")
            file.truncate(size)
