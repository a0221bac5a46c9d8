"""Gets the whole of an MP3 that does not state its length, as a streaming encoder writes it.

libsndfile guesses the length of such a file from its first frame, and stops there without a
word. On a pipe it cannot guess, and decodes to the end.
"""

import os
import shutil
import threading
from contextlib import suppress
from pathlib import Path

from ...staging import StrPath

# The length tag lies in the first frame, behind at most 38 bytes of header.
_TAG_REACH = 44


def states_length(path: StrPath) -> bool:
    with Path(path).open("rb") as file:
        file.seek(_first_frame(path))
        frame = file.read(_TAG_REACH)
    return b"Xing" in frame or b"Info" in frame


def as_pipe(path: StrPath) -> int:
    """A file descriptor that yields the frames. Closing it ends the thread that feeds it."""
    file = Path(path).open("rb")  # noqa: SIM115
    file.seek(_first_frame(path))
    read_end, write_end = os.pipe()

    def feed() -> None:
        with suppress(BrokenPipeError), file, os.fdopen(write_end, "wb") as pipe:
            shutil.copyfileobj(file, pipe)

    threading.Thread(target=feed, daemon=True).start()
    return read_end


def _first_frame(path: StrPath) -> int:
    """The offset past any ID3 tags, whose sizes have 7 bits to a byte."""
    offset = 0
    with Path(path).open("rb") as file:
        while (head := file.read(10)).startswith(b"ID3"):
            size = sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:])))
            offset = file.seek(size, os.SEEK_CUR)
    return offset
