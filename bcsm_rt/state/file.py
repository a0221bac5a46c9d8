"""The saved state on disk: a versioned .npz of named arrays, never a pickle."""

import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ..errors import StateError
from ..system.staging import staged
from .size import SIZING_KEYS, check_size

State = dict[str, NDArray[Any]]

FORMAT = "bcsm-rt state"
VERSION = 3

# No array that the settings are read from has more bytes than this.
_MOST_SETTING_BYTES = 1 << 16
# Under NumPy 2.0 and 2.1, version 1 stored a keyword as if it were an array.
_NOT_STATE = {"format", "allow_pickle"}


def write_state(path: str | os.PathLike[str], state: State) -> None:
    arrays: dict[str, Any] = {"format": FORMAT, **state}
    with staged(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **arrays)
        file.flush()
        os.fsync(file.fileno())


def read_state(path: str | os.PathLike[str]) -> State:
    """The arrays of a state file, in the layout of its own version.

    None but the settings is unpacked until the headers show that all fit those settings.
    """
    try:
        file = open(path, "rb")  # noqa: PTH123, SIM115
    except OSError as error:
        raise StateError(f"cannot read {path}: {error.strerror}") from error
    with file, refusing_damage(path):
        if file.read(2) != b"PK":
            raise StateError(f"{path} is not a bcsm-rt state file")
        with zipfile.ZipFile(file) as archive:
            _check_format(path, archive)
            members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
            check_size(
                members, {name: _read_array(archive, name) for name in SIZING_KEYS & {*members}}
            )
            return {
                name: _read_array(archive, name, math.inf) for name in members.keys() - _NOT_STATE
            }


@contextmanager
def refusing_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    """zipfile, zlib and NumPy each have their own ways to fail on damaged bytes."""
    try:
        yield
    except StateError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise StateError(f"{path} is a damaged state file: {cause}") from error


def _check_format(path: str | os.PathLike[str], archive: zipfile.ZipFile) -> None:
    if "format.npy" not in archive.namelist() or str(_read_array(archive, "format")) != FORMAT:
        raise StateError(f"{path} is not a bcsm-rt state file")
    if "version.npy" not in archive.namelist():
        raise ValueError("version is missing")
    check_version(path, int(_read_array(archive, "version")))


def check_version(source: object, version: int) -> None:
    if version > VERSION:
        raise StateError(
            f"{source} was saved by a newer bcsm-rt (format version {version}; "
            f"this one reads up to {VERSION}): upgrade to open it"
        )
    if version < 1:
        raise ValueError(f"there is no format version {version}")


def _read_array(
    archive: zipfile.ZipFile, name: str, most: float = _MOST_SETTING_BYTES
) -> NDArray[Any]:
    member = archive.getinfo(f"{name}.npy")
    with archive.open(member) as stream:
        npy.read_magic(stream)
        shape, _, dtype = npy.read_array_header_1_0(stream)
        # The header is checked against the member's size before it decides an allocation.
        size = stream.tell() + math.prod(shape) * dtype.itemsize
        if dtype.hasobject or size != member.file_size or size > most:
            raise ValueError(f"{name} is not the plain array that its header describes")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
