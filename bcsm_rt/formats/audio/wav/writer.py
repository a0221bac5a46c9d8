"""Writes WAV of any length: a file that outgrows 4 GiB becomes RF64 as it grows.

libsndfile must be told the format first, and a pipe or a device has no length to choose it by.
"""

import struct
from pathlib import Path

import numpy as np

from ....metrics import Signal
from ....system.staging import open_target, write_all

SAMPLE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
FLOAT_SUBTYPES = ("FLOAT", "DOUBLE")
RIFF_LIMIT = 0xFFFF_FFFF


class WavWriter:
    """The file is valid after every block, so a process that is killed leaves one that plays."""

    def __init__(self, path: Path, samplerate: int, channels: int, subtype: str) -> None:
        self._samplerate, self._channels = samplerate, channels
        self._width = SAMPLE_BYTES[subtype]
        self._is_float = subtype in FLOAT_SUBTYPES
        self._data_bytes = 0
        self._file = open_target(path)
        try:
            write_all(self._file, self._header())
        except OSError:
            self._file.close()
            raise
        self._start = self._file.tell()

    def write(self, block: Signal) -> None:
        self._file.seek(self._start + self._data_bytes)
        try:
            write_all(self._file, self._encode(block))
        finally:  # a full disk may have taken part of it
            written = self._file.tell() - self._start
            self._data_bytes = written - written % (self._channels * self._width)
            self._file.seek(0)
            write_all(self._file, self._header())

    def close(self) -> None:
        if not self._file.closed:
            with self._file as file:
                file.truncate(self._start + self._data_bytes + self._data_bytes % 2)

    def _encode(self, block: Signal) -> bytes:
        if self._is_float:
            with np.errstate(over="ignore"):
                return block.astype(f"<f{self._width}").tobytes()
        scale = 2.0 ** (8 * self._width - 1)
        steps = np.clip(np.rint(block.astype(np.float64).ravel() * scale), -scale, scale - 1)
        if self._width == 1:
            steps += 128  # the one unsigned depth
        return steps.astype("<i4").view(np.uint8).reshape(-1, 4)[:, : self._width].tobytes()

    def _header(self) -> bytes:
        """Of the same length for WAV and RF64: a JUNK chunk keeps the place of ds64."""
        frame_bytes = self._channels * self._width
        data_bytes, frames = self._data_bytes, self._data_bytes // frame_bytes
        layout = struct.pack(
            "<HHIIHH",
            3 if self._is_float else 1,
            self._channels,
            self._samplerate,
            self._samplerate * frame_bytes,
            frame_bytes,
            8 * self._width,
        )
        chunks = _chunk(b"fmt ", layout + bytes(2 if self._is_float else 0))
        if self._is_float:
            chunks += _chunk(b"fact", struct.pack("<I", min(frames, RIFF_LIMIT)))
        riff_bytes = len(b"WAVE") + 36 + len(chunks) + 8 + data_bytes + data_bytes % 2
        if riff_bytes < RIFF_LIMIT:
            start = b"RIFF" + struct.pack("<I", riff_bytes) + b"WAVE" + _chunk(b"JUNK", bytes(28))
            return start + chunks + b"data" + struct.pack("<I", data_bytes)
        sizes = _chunk(b"ds64", struct.pack("<QQQI", riff_bytes, data_bytes, frames, 0))
        return b"RF64\xff\xff\xff\xffWAVE" + sizes + chunks + b"data\xff\xff\xff\xff"


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + struct.pack("<I", len(body)) + body
