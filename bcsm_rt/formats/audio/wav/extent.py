"""Which bytes of a WAV are audio, whatever its header claims."""

import re
import struct
from collections.abc import Callable, Iterator
from io import BufferedReader

from .header import WavHeader, is_wav

BLOCK_BYTES = 1 << 18
_LOOK_PAST_END = 4096
# Up to this many bytes after the audio are padding, or a RIFF size that counts its own header.
_SLACK = 9
_CHUNK_NAME = re.compile(rb"[\w\xa9][\w .-]{3}")
_TAGS = (b"ID3", b"TAG", b"APETAGEX")
_LARGEST_METADATA = 1 << 26


def audio_bytes(
    name: str,
    header: WavHeader,
    stream: BufferedReader,
    available: int | None,
    warn: Callable[[str], None],
) -> Iterator[bytes]:
    """`stream` is at the first sample, with `available` bytes left: None on a pipe.

    Audio goes on past its stated size only if that is a placeholder, or the RIFF size says so.
    """
    stated = header.data_bytes
    # Some writers let the size wrap round at 4 GiB.
    wrapped = max((available or 0) - stated, 0) >> 32 << 32
    yield from _read(stream, stated + wrapped)
    rest = stream.read(_LOOK_PAST_END)
    room = None if header.size_is_placeholder else header.bytes_after_data
    if is_wav(rest) or is_wav(rest[1:]):
        warn(f"{name} has a second WAV file joined to it, which is left out")
    elif stated and available is None and header.size_is_placeholder:
        yield rest
        yield from _read(stream)
    elif (stated and len(rest) < _SLACK) or _is_metadata(header, rest):
        return
    elif header.size_is_placeholder and not stated:
        yield rest
        yield from _read(stream)
    elif room is None or room > _SLACK:
        yield from _unless_padding(rest, stream, room)
    elif any(rest):
        warn(
            f"{name} goes on past its stated end, and that part is left out; "
            "if it is audio, `sox --ignore-length` recovers it"
        )


def _read(stream: BufferedReader, count: int = 1 << 63) -> Iterator[bytes]:
    # read1 returns what a pipe has now, so that a recorder's audio is not kept waiting.
    while count and (data := stream.read1(min(count, BLOCK_BYTES))):
        count -= len(data)
        yield data


def _unless_padding(data: bytes, stream: BufferedReader, room: int | None) -> Iterator[bytes]:
    """All that is left, unless the `room` that the RIFF size allows holds only zeros."""
    zeros = 0
    while not data[: None if room is None else room - zeros].strip(b"\0"):
        zeros += len(data)
        if (room is not None and zeros >= room) or not (data := stream.read1(BLOCK_BYTES)):
            return
    for start in range(0, zeros, BLOCK_BYTES):
        yield bytes(min(BLOCK_BYTES, zeros - start))
    yield data
    yield from _read(stream)


def _is_metadata(header: WavHeader, rest: bytes) -> bool:
    tails = [rest, rest[header.data_bytes % 2 :]]
    # Padding may come before it, but with a size of 0 those zeros are the start of the audio.
    for tail in [*tails, rest.lstrip(b"\0")] if header.data_bytes else tails:
        if tail.startswith(_TAGS):
            return True
        if len(tail) >= 8:
            (size,) = struct.unpack_from(f"{header.order}I", tail, 4)
            after = len(rest) - len(tail) + 8 + size
            fills_riff = size and header.bytes_after_data in (after, after + size % 2)
            if fills_riff or (_CHUNK_NAME.match(tail) and size < _LARGEST_METADATA):
                return True
    return False
