"""What the name of an output leads to: a file, a device, or a descriptor that is already open."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

from ...errors import FileError

StrPath = str | os.PathLike[str]


class _StandardOutput:
    def __fspath__(self) -> str:
        return "/dev/stdout"  # never opened by name, so it serves on Windows too

    def __str__(self) -> str:
        return "standard output"


STDOUT = _StandardOutput()


@contextmanager
def writing(path: StrPath) -> Iterator[None]:
    """Turn an OSError into a FileError that names `path` and the cause."""
    try:
        yield
    except OSError as error:
        plainer = {errno.ENOSPC: "the disk is full", errno.EPIPE: "its reader has gone"}
        cause = plainer.get(error.errno or 0) or error.strerror or error
        raise FileError(f"cannot write {path}: {cause}") from error


def check_writable(path: StrPath) -> Path:
    """The file that `path` leads to, so that a symbolic link stays a link."""
    given = Path(path)
    with writing(path):
        if (number := descriptor(path)) is not None:
            os.fstat(number)
            return given
        if given.is_dir():
            raise FileError(f"cannot write {path}: it is a folder")
        if not given.parent.is_dir():
            raise FileError(f"cannot write {path}: there is no folder {given.parent}")
        if given.exists() and not os.access(given, os.W_OK):
            raise FileError(f"cannot write {path}: it is read-only")
        return given if is_device(given) else Path(os.path.realpath(given))


def descriptor(path: StrPath) -> int | None:
    """The number of the open descriptor that `path` names, if it names one."""
    name = Path(path).as_posix()
    if numbered := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", name):
        return int(numbered[1])
    return {"/dev/stdout": 1, "/dev/stderr": 2}.get(name)


def is_device(path: StrPath) -> bool:
    """True of /dev/null, pipes and descriptors, which must be written to and never replaced."""
    given = Path(path)
    if descriptor(path) is not None:
        return True
    return given.exists() and not (given.is_file() or given.is_dir())


def open_target(path: StrPath) -> FileIO:
    """Unbuffered, so that closing it can neither hang nor fail for want of space."""
    number = descriptor(path)
    return FileIO(path, "w") if number is None else FileIO(number, "w", closefd=False)


def write_all(file: FileIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(file.fileno(), rest) :]
