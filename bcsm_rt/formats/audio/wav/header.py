"""Parses the header of a WAV file or pipe: RIFF, RIFX, RF64 and BW64, plain or extensible."""

import struct
from dataclasses import dataclass
from io import BufferedReader

from ....errors import FileError

PCM, FLOAT, ALAW, ULAW = 1, 3, 6, 7
_EXTENSIBLE = 0xFFFE
_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_SAMPLE_BYTES = {PCM: (1, 2, 3, 4), FLOAT: (4, 8), ALAW: (1,), ULAW: (1,)}
_LONGEST_FORMAT = 40


@dataclass(frozen=True)
class WavHeader:
    order: str
    """Byte order, as `struct` and NumPy write it."""
    encoding: int
    channels: int
    samplerate: int
    bytes_per_second: int
    frame_bytes: int
    bits: int
    """Those that carry the signal, which may be fewer than a sample takes up."""
    data_bytes: int
    """As stated, which need not be true."""
    bytes_after_data: int | None
    """What the RIFF size leaves for chunks after the audio; None if it is a placeholder."""
    is_extensible: bool

    @property
    def is_compressed(self) -> bool:
        return self.encoding not in _SAMPLE_BYTES

    @property
    def sample_bytes(self) -> int:
        return self.frame_bytes // self.channels

    @property
    def size_is_placeholder(self) -> bool:
        return _is_placeholder(self.data_bytes)


def is_wav(start: bytes) -> bool:
    """Whether a file with these first 12 bytes is a WAV."""
    return start[:4] in _BYTE_ORDERS and start[8:12] == b"WAVE"


def read_wav_header(name: str, start: bytes, stream: BufferedReader) -> WavHeader:
    """Read on from `start`, the first 12 bytes, and leave `stream` at the first sample."""
    order = _BYTE_ORDERS[start[:4]]
    bodies: dict[bytes, bytes] = {}
    (riff_bytes,) = struct.unpack_from(f"{order}I", start, 4)
    at = len(start)
    while True:
        head = stream.read(8)
        if len(head) < 8 or not all(32 <= letter < 127 or letter == 0xA9 for letter in head[:4]):
            raise _damaged(name, "its header is cut short, or leads to no audio")
        chunk, size = struct.unpack(f"{order}4sI", head)
        at += 8
        if chunk == b"data":
            break
        body = stream.read(min(size, _LONGEST_FORMAT))
        if chunk in (b"fmt ", b"ds64"):
            bodies[chunk] = body
        skip(stream, size - len(body))
        at += size
        # Not every writer pads a chunk of odd size, and no chunk's name starts with a zero.
        if size % 2 and not _starts_name(stream.peek(1)[:1]):
            at += len(stream.read(1))

    if size == 0xFFFF_FFFF and len(bodies.get(b"ds64", b"")) >= 16:
        riff_bytes, size = struct.unpack_from("<QQ", bodies[b"ds64"])
    after = None if _is_placeholder(riff_bytes) else 8 + riff_bytes - at - size
    return _parse_format(name, order, bodies.get(b"fmt ", b""), size, after)


def _is_placeholder(size: int) -> bool:
    """Writers that cannot seek back state 0, or about 2 GiB, 4 GiB or the 64-bit limit."""
    return size == 0 or size >= 2**62 or any(abs(size - 2**n) < 2**17 for n in (31, 32))


def _starts_name(letter: bytes) -> bool:
    return letter.isalnum() or letter in (b"_", b"\xa9")


def _parse_format(
    name: str, order: str, body: bytes, data_bytes: int, after: int | None
) -> WavHeader:
    if len(body) < 16:
        raise _damaged(name, "no whole format chunk comes before its audio")
    encoding, channels, rate, per_second, frame_bytes, bits = struct.unpack_from(
        f"{order}HHIIHH", body
    )
    valid_bits = bits
    if is_extensible := encoding == _EXTENSIBLE:
        if len(body) < _LONGEST_FORMAT:
            raise _damaged(name, "its extensible format chunk is too short")
        valid_bits, _, guid_start = struct.unpack_from(f"{order}HII", body, 18)
        # sox writes the encoding of a RIFX file as the first 16 bits, not the first 32.
        encoding = guid_start & 0xFFFF or guid_start >> 16
    if channels == 0:
        raise _damaged(name, "it states 0 channels")

    if encoding in _SAMPLE_BYTES:
        width, spare = divmod(frame_bytes, channels)
        fits = width == (bits + 7) // 8 or (encoding, bits, width) == (PCM, 24, 4)
        if spare or not fits or width not in _SAMPLE_BYTES[encoding] or valid_bits > bits:
            raise _damaged(
                name,
                f"{channels} channel(s) of {max(bits, valid_bits)} bits do not fit its encoding "
                f"and its frames of {frame_bytes} bytes",
            )
    return WavHeader(
        order,
        encoding,
        channels,
        rate,
        per_second,
        frame_bytes,
        valid_bits or bits,
        data_bytes,
        after,
        is_extensible,
    )


def skip(stream: BufferedReader, count: int) -> None:
    """By reading, since a pipe cannot seek."""
    while count > 0 and (skipped := len(stream.read(min(count, 1 << 20)))):
        count -= skipped


def _damaged(name: str, cause: str) -> FileError:
    return FileError(f"{name} is a damaged WAV file: {cause}")
