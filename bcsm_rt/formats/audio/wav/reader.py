"""Reads the samples of an uncompressed WAV, whatever its header claims of their length.

libsndfile reads an unfinished file as empty, a cut one without a word, and 24 bits in 4 bytes
as noise.
"""

import functools
from collections.abc import Callable, Iterator
from io import BufferedReader, BytesIO

import numpy as np
import soundfile

from ....metrics import Signal
from .alignment import Alignment, Words
from .extent import audio_bytes
from .header import ALAW, FLOAT, PCM, ULAW, WavHeader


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
        self._available = available
        is_padded = header.encoding == PCM and header.sample_bytes == 4 and header.bits <= 24
        self._alignment = Alignment(name, header.is_extensible) if is_padded else None

    def blocks(self) -> Iterator[Signal]:
        header = self._header
        if header.bytes_per_second != header.samplerate * header.frame_bytes:
            self._warn(
                f"the header of {self.name} contradicts itself on the sample rate; "
                f"taking {self.samplerate:,} Hz"
            )
        if self._alignment and self._available is not None:
            start = self._stream.tell()
            self._alignment.look_ahead(map(self._words, self._whole_frames(lambda _: None)))
            self._stream.seek(start)
        frames = 0
        for data in self._whole_frames(self._warn):
            frames += len(data) // header.frame_bytes
            yield self._decode(data).reshape(-1, self.channels)
        self._report_length(frames)
        if self._alignment and (doubt := self._alignment.doubt):
            self._warn(doubt)

    def _whole_frames(self, warn: Callable[[str], None]) -> Iterator[bytes]:
        pending = b""
        for data in audio_bytes(self.name, self._header, self._stream, self._available, warn):
            pending += data
            if whole := len(pending) - len(pending) % self._header.frame_bytes:
                yield pending[:whole]
                pending = pending[whole:]

    def _words(self, data: bytes) -> Words:
        return np.frombuffer(data, f"{self._header.order}i4")

    def _report_length(self, frames: int) -> None:
        stated = self._header.data_bytes // self._header.frame_bytes
        if frames in (0, stated) or (self._header.size_is_placeholder and self._available is None):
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
        if self._alignment:
            samples = self._alignment.high_aligned(samples)
        scaled: Signal = samples / 2.0 ** (8 * width - 1)
        return scaled


@functools.cache
def _companding_table(encoding: int) -> Signal:
    subtype = {ALAW: "ALAW", ULAW: "ULAW"}[encoding]
    codes = BytesIO(bytes(range(256)))
    table: Signal
    table, _ = soundfile.read(codes, format="RAW", subtype=subtype, samplerate=8000, channels=1)
    return table
