"""Finds the streams in a file that holds several: joined MP3s or FLACs, or chained Ogg.

libsndfile stops at the end of the first without a word, so each is given to it as a file.
"""

import re
from collections.abc import Iterator
from io import SEEK_END
from itertools import chain, islice
from typing import BinaryIO, NamedTuple

# In kbit/s, by whether it is MPEG-1 and by layer.
_LOW_BITRATES = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_BITRATES = {
    (True, 1): tuple(range(32, 449, 32)),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): _LOW_BITRATES,
    (False, 3): _LOW_BITRATES,
}
_MP3_START = re.compile(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff]|ID3[\2-\4]\0")
_LENGTH_TAG = re.compile(rb"(?:Xing|Info)\0\0\0(.)(.{4})", re.DOTALL)
_OGG_PAGE = re.compile(rb"OggS\0")
_FLAC_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")
# Chance makes a frame header in every few thousand bytes, but not this many in a row.
_CONVINCING_RUN = 4


class Part(NamedTuple):
    start: int
    end: int
    unstated_frames: int | None = None
    """The length of an MP3 that does not state it, as a streaming encoder writes it."""


class _Frame(NamedTuple):
    start: int
    end: int
    samples: int
    kind: tuple[int, int, bool]
    """Layer, rate, and whether it is mono."""


class Data:
    """The bytes of a file, searched without holding it in memory."""

    _WINDOW, _LONGEST_MATCH = 1 << 14, 16

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.size = file, file.seek(0, SEEK_END)

    def read(self, at: int, count: int) -> bytes:
        self._file.seek(at)
        return self._file.read(count)

    def find(self, pattern: re.Pattern[bytes], at: int) -> int | None:
        for start in range(at, self.size, self._WINDOW):
            found = pattern.search(self.read(start, self._WINDOW + self._LONGEST_MATCH))
            if found and found.start() < self._WINDOW:
                return start + found.start()
        return None

    def find_all(self, pattern: re.Pattern[bytes]) -> Iterator[int]:
        at = self.find(pattern, 0)
        while at is not None:
            yield at
            at = self.find(pattern, at + 1)


def id3_bytes(head: bytes) -> int:
    """The size of the ID3 tag that these 10 bytes begin, or 0. It is stated at 7 bits to a byte."""
    if not head.startswith(b"ID3") or len(head) < 10 or max(head[6:10]) > 127:
        return 0
    footer = 10 if head[5] & 0x10 else 0
    return 10 + footer + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1]))


def starts_as_mp3(data: Data) -> bool:
    """Whether a run of frames comes first, after any tags and zeros."""
    at = 0
    while size := id3_bytes(data.read(at, 10)):
        at += size
    run = _run_from(data, data.find(re.compile(rb"[^\0]"), at) or 0)
    return len(list(islice(run, _CONVINCING_RUN))) == _CONVINCING_RUN


def mp3_parts(data: Data) -> list[Part]:
    """A part ends at a length tag, where its own tag says that it does, or at a change of kind."""
    parts: list[Part] = []
    kind, left = None, None
    for frame in _mp3_frames(data):
        # The tag lies behind at most 38 bytes of header.
        if tag := _LENGTH_TAG.search(data.read(frame.start, 50)):
            left = (int.from_bytes(tag[2]) if tag[1][0] & 1 else 0) or None
            parts.append(Part(frame.start, frame.end) if left else Part(frame.end, frame.end, 0))
        else:
            if frame.kind != kind or left == 0:
                parts.append(Part(frame.start, frame.end, 0))
                left = None
            start, _, unstated = parts[-1]
            if left:
                left -= 1
            parts[-1] = Part(
                start, frame.end, None if unstated is None else unstated + frame.samples
            )
        kind = frame.kind
    # Encoders count a length in ways that differ by a few frames, which are then no part.
    slack = _CONVINCING_RUN * 1152
    return parts[:1] + [
        part for part in parts[1:] if not 0 <= (part.unstated_frames or -1) <= slack
    ]


def ogg_parts(data: Data) -> list[Part]:
    """Each link of a chain opens with the pages that are flagged as the start of a stream."""
    starts, was_opening = [], False
    # Pages are searched for, and not stepped over by their sizes: a link may have been cut short.
    for at in data.find_all(_OGG_PAGE):
        page = data.read(at, 22)
        is_opening = page[5:6] == b"\2" and page[18:] == bytes(4)  # its flags and its number
        if is_opening and not was_opening:
            starts.append(at)
        was_opening = is_opening
    return _between(starts, data.size)


def flac_parts(data: Data) -> list[Part]:
    return _between(list(data.find_all(_FLAC_START)), data.size)


def _between(starts: list[int], end: int) -> list[Part]:
    return [Part(*span) for span in zip(starts, [*starts[1:], end], strict=False)]


def _mp3_frames(data: Data) -> Iterator[_Frame]:
    """Every frame, past the tags and whatever else lies between them."""
    at = 0
    while (start := data.find(_MP3_START, at)) is not None:
        at = start + (id3_bytes(data.read(start, 10)) or 1)
        run = _run_from(data, start)
        if len(first := list(islice(run, _CONVINCING_RUN))) == _CONVINCING_RUN:
            for frame in chain(first, run):
                yield frame
                at = frame.start + 1  # if it was cut short, the next part starts within it


def _run_from(data: Data, at: int) -> Iterator[_Frame]:
    """Frames of one kind, each straight after the last."""
    frame = first = _frame_at(data, at)
    while frame and first and frame.kind == first.kind:
        yield frame
        frame = _frame_at(data, frame.end)


def _frame_at(data: Data, at: int) -> _Frame | None:
    header = int.from_bytes(data.read(at, 4))
    version, layer = header >> 19 & 3, 4 - (header >> 17 & 3)
    bitrate, rate, padding = header >> 12 & 15, header >> 10 & 3, header >> 9 & 1
    if header >> 21 != 0x7FF or version == 1 or layer == 4 or bitrate in (0, 15) or rate == 3:
        return None
    rate = (44_100, 48_000, 32_000)[rate] >> {3: 0, 2: 1, 0: 2}[version]
    samples = 384 if layer == 1 else 576 if layer == 3 and version != 3 else 1152
    slot = 4 if layer == 1 else 1
    bits_per_second = 1000 * _BITRATES[version == 3, layer][bitrate - 1]
    size = (samples * bits_per_second // (8 * slot * rate) + padding) * slot
    return _Frame(at, min(at + size, data.size), samples, (layer, rate, header >> 6 & 3 == 3))
