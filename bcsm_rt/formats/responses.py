"""Impulse responses on disk, as audio, .npy or text."""

import math
import os
from collections.abc import Callable, Mapping
from io import BufferedReader, BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..errors import FileError, SettingError
from ..metrics import Signal
from ..system.staging import StrPath, is_device, writing
from .audio.reader import AudioReader, decode_audio, display_name, open_stream, reading
from .audio.writer import FORMATS, AudioWriter, audio_format
from .rew_export import RewExport, is_rew_export
from .signals import mono, resampled
from .tap_text import MAX_LENGTH, parse_taps, too_long
from .text_table import decode_text

RESPONSE_OPTIONS = ("true_response", "initial_weights")

_TEXT_SUFFIXES = (".txt", ".csv")
_MAX_BYTES = 48 * MAX_LENGTH


def with_responses_read(
    options: Mapping[str, Any], samplerate: int, warn: Callable[[str], None]
) -> dict[str, Any]:
    """Processor options, with the taps in place of each response that is given as a path.

    Each holds a column for each of the options' `references`.
    """
    paths = 2 if options.get("references") == 2 else 1
    return {
        name: read_response(value, samplerate, warn, paths)
        if name in RESPONSE_OPTIONS and isinstance(value, str | os.PathLike)
        else value
        for name, value in options.items()
    }


def read_response(
    path: StrPath, samplerate: int, warn: Callable[[str], None], paths: int = 1
) -> Signal:
    """The taps in a file, whose content tells its kind. Two `paths` come as two columns.

    Audio and REW's text, which state their rate, are brought to `samplerate`.
    """
    name = display_name(path)
    with open_stream(path) as stream, reading(name):
        start = stream.peek(1024)[:1024]
        if start.startswith(npy.MAGIC_PREFIX):
            taps = _parse_npy(name, _read_whole(name, stream), paths)
        elif start.startswith((b"PK\3\4", b"MATLAB ", b"\xd0\xcf\x11\xe0")):
            raise FileError(
                f"{name} is a workbook, archive or .mat file; save the taps as text or .npy"
            )
        elif decode_text(start) is None:
            with decode_audio(path, stream, warn) as reader:
                taps = _read_audio(reader, samplerate, warn, paths)
        elif (text := decode_text(_read_whole(name, stream))) is None:
            raise FileError(f"{name} starts as text, but goes on as something else")
        elif is_rew_export(text):
            taps = _read_audio(AudioReader(RewExport(name, text, warn)), samplerate, warn, paths)
        else:
            taps = parse_taps(name, text, warn, paths)
    if len(taps) > MAX_LENGTH:
        raise too_long(name)
    if not np.isfinite(taps).all():
        raise FileError(f"{name} holds NaN or infinity")
    return taps


def check_response_name(path: StrPath, subtype: str | None) -> None:
    suffix = Path(path).suffix.lower()
    if suffix in FORMATS or is_device(path):
        audio_format(path, subtype)
    elif suffix not in (".npy", *_TEXT_SUFFIXES):
        raise SettingError(
            f"cannot write a response to {path}: end its name in .wav, .flac, .npy, .txt or .csv"
        )


def write_response(
    path: StrPath,
    draft: Path,
    taps: Signal,
    samplerate: int,
    subtype: str | None,
    warn: Callable[[str], None],
) -> None:
    """Write to `draft` in the format that the name of `path` asks for."""
    suffix = Path(path).suffix.lower()
    with writing(path):
        if suffix == ".npy":
            content = BytesIO()
            np.save(content, taps)
            draft.write_bytes(content.getvalue())
        elif suffix in _TEXT_SUFFIXES:
            part = ("," if suffix == ".csv" else " ").join
            rows = (part(map(str, row)) for row in taps.reshape(len(taps), -1))
            draft.write_text("".join(f"{row}\n" for row in rows), encoding="ascii")
        else:
            channels = taps.size // len(taps)
            writer = AudioWriter(
                path, draft, samplerate, channels=channels, subtype=subtype, warn=warn
            )
            try:
                writer.write(taps)
                writer.close()
            finally:
                writer.abandon()


def _read_audio(
    reader: AudioReader, samplerate: int, warn: Callable[[str], None], paths: int
) -> Signal:
    if paths == 1:
        source = mono(reader, FileError, "a response has one, so save that one alone")
    elif reader.channels == paths:
        source = reader.blocks()
    else:
        raise FileError(
            f"{reader.name} must have a channel for each of the two references, "
            f"but has {reader.channels}"
        )
    blocks, length = [], 0
    for block in resampled(source, reader, samplerate, warn, paths):
        blocks.append(block)
        length += len(block)
        if length > MAX_LENGTH:
            raise too_long(reader.name)
    # More taps in the same time must each be smaller, for the path to keep its gain.
    return np.concatenate(blocks) * (reader.samplerate / samplerate)


def _parse_npy(name: str, data: bytes, paths: int) -> Signal:
    stream = BytesIO(data)
    try:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(stream)
    except Exception as error:  # NumPy's parser has many ways to fail on damaged bytes
        raise FileError(f"{name} is a damaged .npy file: its header cannot be read") from error
    length = math.prod(shape)
    fits = length == max(shape, default=0) if paths == 1 else len(shape) == 2 and paths in shape
    if dtype.kind not in "fiu" or not (length and fits):
        wanted = "one row" if paths == 1 else "two columns"
        raise FileError(f"{name} must hold {wanted} of real numbers, not {dtype} of shape {shape}")
    if len(data) - stream.tell() < length * dtype.itemsize:
        raise FileError(f"{name} is truncated: it holds fewer than its {length:,} values")
    values = np.frombuffer(data, dtype, length, stream.tell()).astype(np.float64)
    if paths == 1:
        return values
    table = values.reshape(shape, order="F" if by_column else "C")
    return table if shape[1] == paths else table.T


def _read_whole(name: str, stream: BufferedReader) -> bytes:
    data = stream.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise too_long(name)
    return data
