"""Reads the samples of an uncompressed WAV, whatever its header claims of their length.

libsndfile reads an unfinished file as empty, a cut one without a word, and 24 bits in 4 bytes
as noise.
"""

import functools
import re
import struct
from collections.abc import Callable, Iterator
from io import BufferedReader, BytesIO

import numpy as np
import soundfile
from numpy.typing import NDArray

from ...errors import FileError
from ...metrics import Signal
from .wav_header import ALAW, FLOAT, PCM, ULAW, WavHeader

_BLOCK_BYTES = 1 << 18
_LOOK_PAST_END = 4096
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w .-]{3}")
_TAGS = (b"ID3", b"TAG", b"APETAGEX")
_LARGEST_METADATA = 1 << 26


class WavReader:
    """`stream` is at the first sample, with `available` bytes left: None on a pipe."""

    def __init__(
        self,
        name: str,
        header: WavHeader,
        stream: BufferedReader,
        available: int | None,
        warn: Callable[[str], None],
    ) -> None:
        self.name, self.samplerate, self.channels = name, header.samplerate, header.channels
        self.resolution = 2.0 ** (1 - header.bits) if header.encoding == PCM else 0.0
        size = available if header.size_is_placeholder else header.data_bytes
        self.frames = None if size is None else min(size, available or size) // header.frame_bytes
        self._header, self._stream, self._warn = header, stream, warn
        self._is_pipe = available is None
        self._alignment: str | None = None

    def blocks(self) -> Iterator[Signal]:
        header = self._header
        if header.bytes_per_second != header.samplerate * header.frame_bytes:
            self._warn(
                f"the header of {self.name} contradicts itself on the sample rate; "
                f"taking {self.samplerate:,} Hz"
            )
        pending, found = b"", 0
        for data in self._data():
            found += len(data)
            pending += data
            whole = len(pending) - len(pending) % header.frame_bytes
            if whole:
                yield self._decode(pending[:whole]).reshape(-1, self.channels)
                pending = pending[whole:]
        self._report_length(found // header.frame_bytes)

    def _data(self) -> Iterator[bytes]:
        left = self._header.data_bytes
        # read1 returns what a pipe has now, so that a recorder's audio is not kept waiting.
        while left and (data := self._stream.read1(min(left, _BLOCK_BYTES))):
            left -= len(data)
            yield data
        data = self._stream.read(_LOOK_PAST_END + 1)
        if not self._is_metadata(data):
            while data:
                yield data
                data = self._stream.read1(_BLOCK_BYTES)

    def _is_metadata(self, rest: bytes) -> bool:
        """Whether what follows the stated end of the audio is anything but more audio."""
        stated = self._header.data_bytes
        if stated and (len(rest) < 9 or (len(rest) <= _LOOK_PAST_END and not any(rest))):
            return True  # padding
        for tail in (rest, rest[stated % 2 :]):
            if tail.startswith(_TAGS):
                return True
            if len(tail) >= 8 and _CHUNK_NAME.match(tail):
                (size,) = struct.unpack_from(f"{self._header.order}I", tail, 4)
                if size < _LARGEST_METADATA:
                    return True
        return False

    def _report_length(self, frames: int) -> None:
        stated = self._header.data_bytes // self._header.frame_bytes
        if frames in (0, stated) or (self._header.size_is_placeholder and self._is_pipe):
            return
        seconds = f"{frames / self.samplerate:,.2f} s"
        if self._header.size_is_placeholder or frames > stated:
            self._warn(f"{self.name} has an unfinished header; recovered {seconds} of audio")
        else:
            self._warn(
                f"{self.name} is truncated: it holds {frames:,} of {stated:,} frames ({seconds})"
            )

    def _decode(self, data: bytes) -> Signal:
        header = self._header
        width = header.sample_bytes
        if header.encoding == FLOAT:
            with np.errstate(invalid="ignore"):  # a signalling NaN
                return np.frombuffer(data, f"{header.order}f{width}").astype(np.float64)
        if header.encoding != PCM:
            return _companding_table(header.encoding)[np.frombuffer(data, np.uint8)]
        if width == 1:
            return np.frombuffer(data, np.uint8) / 128 - 1
        if width == 3:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            high_bytes = slice(1, 4) if header.order == "<" else slice(0, 3)
            padded[:, high_bytes] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            data, width = padded.tobytes(), 4
        samples = np.frombuffer(data, f"{header.order}i{width}")
        if header.sample_bytes == 4 and header.bits <= 24:
            samples = self._high_aligned(samples)
        scaled: Signal = samples / 2.0 ** (8 * width - 1)
        return scaled

    def _high_aligned(self, words: NDArray[np.int32]) -> NDArray[np.int32]:
        """24 bits belong at the top of their 4 bytes, but ALSA puts them at the bottom.

        The header does not say which, so the first sound decides, and the rest must agree.
        """
        if not words.any():
            return words
        top = words >> 24
        fits = {
            "high": not (words & 0xFF).any(),
            "low": bool(((top == 0) | (top == (words << 8) >> 31)).all()),
            "all 32 bits": True,
        }
        self._alignment = self._alignment or next(name for name in fits if fits[name])
        if not fits[self._alignment]:
            raise FileError(
                f"cannot tell where {self.name} keeps its 24 bits in each 4-byte sample; "
                "save it as plain 24-bit or float WAV"
            )
        return words << 8 if self._alignment == "low" else words


@functools.cache
def _companding_table(encoding: int) -> Signal:
    subtype = {ALAW: "ALAW", ULAW: "ULAW"}[encoding]
    codes = BytesIO(bytes(range(256)))
    table: Signal
    table, _ = soundfile.read(codes, format="RAW", subtype=subtype, samplerate=8000, channels=1)
    return table
