"""Tells from a container's own sizes that its file was cut short.

ffmpeg says nothing of a cut that falls between two packets. Nor can the stated duration tell,
since that may be the video's, or an estimate.
"""

import re
from collections.abc import Callable

from .parts import Data

_HEADER_BYTES = 24  # the longest, which is ASF's
_CAF_FIRST_CHUNK = 8
_ASF_DATA = bytes.fromhex("3626b2758e66cf11a6d900aa0062ce6c")
_OGG_PAGE = re.compile(rb"OggS\0")
_OGG_HEADER_BYTES = 27
_OGG_LONGEST_PAGE = 65_307
_OGG_LAST_PAGE_FLAG = 4
# What a writer that cannot seek back leaves in place of a size.
_UNKNOWN_RIFF_SIZE = 0xFFFF_FFFF


def is_mp4_cut(data: Data) -> bool:
    def box(header: bytes) -> tuple[bytes, int]:
        size = int.from_bytes(header[:4])
        return header[4:8], int.from_bytes(header[8:16]) if size == 1 else size

    return _overrunning_chunk(data, box) in (b"mdat", b"moov", b"moof")


def is_avi_cut(data: Data) -> bool:
    def chunk(header: bytes) -> tuple[bytes, int]:
        size = int.from_bytes(header[4:8], "little")
        return header[:4], 0 if size == _UNKNOWN_RIFF_SIZE else 8 + size

    return _overrunning_chunk(data, chunk) == b"RIFF"


def is_asf_cut(data: Data) -> bool:
    def chunk(header: bytes) -> tuple[bytes, int]:
        return header[:16], int.from_bytes(header[16:24], "little")

    return _overrunning_chunk(data, chunk) == _ASF_DATA


def is_caf_cut(data: Data) -> bool:
    def chunk(header: bytes) -> tuple[bytes, int]:
        size = int.from_bytes(header[4:12], signed=True)
        return header[:4], 0 if size < 0 else 12 + size

    return _overrunning_chunk(data, chunk, _CAF_FIRST_CHUNK) in (b"data", b"pakt")


def is_ogg_cut(data: Data) -> bool:
    """Whether the last page is incomplete, or is not flagged as the end of its stream."""
    tail = data.read(max(0, data.size - _OGG_LONGEST_PAGE), _OGG_LONGEST_PAGE)
    starts = [found.start() for found in _OGG_PAGE.finditer(tail)]
    if not starts:
        return False
    page = tail[starts[-1] :]
    header, rest = page[:_OGG_HEADER_BYTES], page[_OGG_HEADER_BYTES:]
    if not rest or not header[5] & _OGG_LAST_PAGE_FLAG:
        return True
    segments = header[-1]
    return len(rest) < segments + sum(rest[:segments])


def _overrunning_chunk(
    data: Data, parse: Callable[[bytes], tuple[bytes, int]], at: int = 0
) -> bytes | None:
    """The name of the top-level chunk that runs past the end. A trailing tag can look like one.

    `parse` gives a chunk's name and whole size from its header. The size is 0 if it is unknown.
    """
    while at < data.size:
        name, size = parse(data.read(at, _HEADER_BYTES))
        if not size:
            return None
        at += size
        if at > data.size:
            return name
    return None
