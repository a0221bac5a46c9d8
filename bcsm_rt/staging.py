"""Write files so that a failed run leaves the old ones as they were."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import FileError

StrPath = str | os.PathLike[str]


@contextmanager
def writing(path: StrPath) -> Iterator[None]:
    """Turn an OSError into a FileError that names `path` and the cause."""
    try:
        yield
    except OSError as error:
        cause = "the disk is full" if error.errno == errno.ENOSPC else error.strerror or error
        raise FileError(f"cannot write {path}: {cause}") from error


@contextmanager
def staged(path: StrPath) -> Iterator[Path]:
    """Yield an empty file with the suffix of `path`, which replaces it if the block succeeds.

    Entering checks that `path` can be written, so enter before the work starts.
    """
    with writing(path):
        target = check_writable(path)
        to_device = is_device(target)
        folder = Path(tempfile.gettempdir()) if to_device else target.parent
        draft = folder / _hidden_name("partial", path)
        draft.touch(exist_ok=False)
        try:
            yield draft
            if to_device:
                with draft.open("rb") as source, target.open("wb") as device:
                    shutil.copyfileobj(source, device)
            else:
                if target.exists():
                    shutil.copymode(target, draft)
                draft.replace(target)
        except FileError as error:
            error.args = (str(error).replace(str(draft), str(path)),)
            raise
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def in_place(path: StrPath) -> Iterator[Path]:
    """Like `staged`, for a file that is read as it grows: the old one waits aside instead."""
    with writing(path):
        target = check_writable(path)
        if is_device(target):
            yield target
            return
        old = (
            target.replace(target.with_name(_hidden_name("old", path))) if target.exists() else None
        )
        try:
            target.touch()
            if old:
                shutil.copymode(old, target)
            yield target
        except BaseException:
            target.unlink(missing_ok=True)
            if old:
                old.replace(target)
            raise
        if old:
            old.unlink()


def check_writable(path: StrPath) -> Path:
    """The file that `path` leads to, so that a symbolic link stays a link."""
    given = Path(path)
    with writing(path):
        if given.is_dir():
            raise FileError(f"cannot write {path}: it is a folder")
        if not given.parent.is_dir():
            raise FileError(f"cannot write {path}: there is no folder {given.parent}")
        if given.exists() and not os.access(given, os.W_OK):
            raise FileError(f"cannot write {path}: it is read-only")
        return given if is_device(given) else Path(os.path.realpath(given))


def is_device(path: StrPath) -> bool:
    """True of /dev/null and of pipes, which must be written to and never replaced."""
    given = Path(path)
    return given.exists() and not (given.is_file() or given.is_dir())


def _hidden_name(role: str, path: StrPath) -> str:
    return f".bcsm-{role}-{secrets.token_hex(4)}{Path(path).suffix}"
