"""The containers that are read through ffmpeg, and how each is recognised."""

import re
from collections.abc import Callable
from typing import NamedTuple

from .parts import Data
from .truncation import is_asf_cut, is_avi_cut, is_caf_cut, is_mp4_cut, is_ogg_cut


class Container(NamedTuple):
    title: str
    demuxer: str
    signature: bytes
    """A pattern for its first 12 bytes."""
    is_cut: Callable[[Data], bool] | None = None
    """None if ffmpeg reports every cut that can be seen."""
    stamp_precision: float | None = None
    """The seconds to which its timestamps are rounded. None if they cannot show a gap."""


_AAC = Container("AAC", "aac", rb"\xff[\xf0\xf1\xf8\xf9]")
# Left to guess, ffmpeg would also take a file for a playlist, and fetch what that names.
_CONTAINERS = [
    Container(
        "M4A, MP4 or MOV",
        "mov",
        rb"....(ftyp|moov|mdat)|\0...(wide|free|skip)",
        is_mp4_cut,
        stamp_precision=0,
    ),
    Container("WebM or Matroska", "matroska", rb"\x1a\x45\xdf\xa3", stamp_precision=0.001),
    _AAC,
    Container("AMR", "amr", rb"#!AMR"),
    Container("WMA or WMV", "asf", rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11", is_asf_cut),
    Container("AVI", "avi", rb"RIFF....AVI ", is_avi_cut),
]
# libsndfile reads only some of the encodings that these may hold.
_FALLBACKS = [
    Container("CAF", "caf", rb"caff", is_caf_cut),
    Container("Ogg", "ogg", rb"OggS", is_ogg_cut),
]


def ffmpeg_container(start: bytes) -> Container | None:
    """The container with these first bytes, if it is one that always takes ffmpeg."""
    return _matching(_CONTAINERS, start)


def fallback_container(start: bytes) -> Container | None:
    """The container with these first bytes, if ffmpeg may read it where libsndfile cannot."""
    return _matching(_FALLBACKS, start)


def is_convincing(container: Container, head: bytes) -> bool:
    """AAC's signature is so short that raw samples can match it, so its second frame must too."""
    if container is not _AAC:
        return True
    size = int.from_bytes(head[3:6]) >> 5 & 0x1FFF
    return size > 0 and head[size : size + 3] == head[:3]


def _matching(containers: list[Container], start: bytes) -> Container | None:
    return next((each for each in containers if re.match(each.signature, start, re.DOTALL)), None)
