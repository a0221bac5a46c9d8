"""Files that are written beside their targets, and then replace all of them or none."""

import itertools
import os
import secrets
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import FileIO
from pathlib import Path

from ...errors import FileError
from ..interrupts import signals_deferred
from .targets import StrPath, check_writable, descriptor, is_device, open_target, write_all, writing


class Draft:
    """An empty file for what is meant for `path`. End it with `commit`, `keep` or `discard`.

    It is hidden, unless it is `findable`: then that of take.wav is take.new-1.wav.
    """

    def __init__(self, path: StrPath, *, findable: bool = False, suffix: str | None = None) -> None:
        self.path = path
        self._older: Path | None = None
        self._device: FileIO | None = None
        self._is_installed = self._is_ended = False
        with writing(path):
            self._target = check_writable(path)
            self.is_for_device = is_device(path)
            self._suffix = Path(path).suffix if suffix is None else suffix
            self._is_findable = findable
            self.file = self._create()
            if self.is_for_device:
                self._device = _pipe_with_reader(path)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield the file. Errors name `path`, which is the name that the user knows."""
        try:
            with writing(self.path):
                yield self.file
        except FileError as error:
            error.args = (error.args[0].replace(str(self.file), str(self.path)),)
            raise

    def complete(self) -> None:
        """Send it to its device, or else make sure that it is on the disk."""
        with self.writing():
            if self.is_for_device:
                with self._device or open_target(self.path) as device, self.file.open("rb") as file:
                    while data := file.read(1 << 16):
                        write_all(device, data)
            else:
                with (self._target if self._is_installed else self.file).open("r+b") as file:
                    os.fsync(file.fileno())

    def install(self, *, undoable: bool = True) -> None:
        """Take the target's name. Until the end, the older m.csv waits as m.old-1.csv."""
        if self._is_installed or self.is_for_device:
            return
        with self.writing():
            check_writable(self.path)  # the run may have been long
            if undoable and self._target.exists():
                older = self._free_name("old")
                try:
                    older.hardlink_to(self._target)  # so the name is never empty
                except OSError:
                    self._target.rename(older)
                self._older = older
            self.file.replace(self._target)
            self._is_installed = True

    def uninstall(self) -> None:
        """Give the name back. If even that fails, the older file stays where it waited."""
        with suppress(OSError):
            if self._is_installed:
                self._target.replace(self.file)
                self._is_installed = False
            if self._older:
                self._older.replace(self._target)
                self._older.unlink(missing_ok=True)  # a rename between two links leaves both
                self._older = None

    def keep(self, *, is_whole: bool) -> Path:
        """End it without replacing anything, and say where it is. Only a whole one takes `path`."""
        self.uninstall()
        self._end()
        with suppress(OSError):
            if is_whole and not self.is_for_device and not os.path.lexists(self._target):
                self.file.rename(self._target)
                return Path(self.path)
            if not self._is_findable:
                return self.file.rename(self._free_name("new"))
        return self.file

    def discard(self) -> None:
        """Leave no trace. It does nothing to one that has been kept or committed."""
        if not self._is_ended:
            self.uninstall()
            self.settle()

    def settle(self) -> None:
        """End it as it stands, with nothing left over."""
        self._end()
        with suppress(OSError):
            self.file.unlink()
        if self._is_installed:
            with suppress(OSError):  # not every system can sync a folder
                folder = os.open(self._target.parent, os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)
            if self._older:
                with suppress(OSError):
                    self._older.unlink()

    def _end(self) -> None:
        self._is_ended = True
        if self._device:
            self._device.close()

    def _create(self) -> Path:
        """Never for a moment more open to others than the file that it will replace."""
        older = None if self.is_for_device or not self._target.exists() else self._target.stat()
        while True:
            hidden = self._folder / f".bcsm-partial-{secrets.token_hex(4)}{self._suffix}"
            file = self._free_name("new") if self._is_findable else hidden
            with suppress(FileExistsError):
                file.touch(0o600 if older or self.is_for_device else 0o666, exist_ok=False)
                break
        if older:
            with suppress(OSError, AttributeError):  # Windows has no groups
                os.chown(file, -1, older.st_gid)
            with suppress(OSError):  # and FAT has no modes
                file.chmod(stat.S_IMODE(older.st_mode))
        return file

    @property
    def _folder(self) -> Path:
        return Path(tempfile.gettempdir()) if self.is_for_device else self._target.parent

    def _free_name(self, label: str) -> Path:
        stem = f"bcsm-{self._target.stem}" if self.is_for_device else self._target.stem
        while len(os.fsencode(stem)) > 200:  # a name has at most 255 bytes
            stem = stem[:-1]
        names = (self._folder / f"{stem}.{label}-{n}{self._suffix}" for n in itertools.count(1))
        return next(name for name in names if not os.path.lexists(name))


def commit(drafts: Iterable[Draft]) -> None:
    """Complete every draft, and then `replace_all`."""
    # What a device has been sent cannot be taken back, so the files go first.
    drafts = sorted(drafts, key=lambda draft: draft.is_for_device)
    for draft in drafts:
        draft.complete()
    replace_all(drafts)


def replace_all(drafts: Iterable[Draft]) -> None:
    """Put completed drafts in place of their targets: all of them, or on an error none."""
    drafts = list(drafts)
    with signals_deferred(), ExitStack() as undo:
        for draft in drafts:
            undo.callback(draft.uninstall)
            draft.install(undoable=draft is not drafts[-1])
        undo.pop_all()
        for draft in drafts:
            draft.settle()


@contextmanager
def staged(path: StrPath) -> Iterator[Path]:
    """Yield an empty file with the suffix of `path`, which replaces it if the block succeeds.

    Entering checks that `path` can be written, so enter before the work starts.
    """
    draft = Draft(path)
    try:
        with draft.writing() as file:
            yield file
        commit([draft])
    finally:
        draft.discard()


def _pipe_with_reader(path: StrPath) -> FileIO | None:
    """Opened at the end instead, a named pipe whose reader had left would wait for ever."""
    if descriptor(path) is None and Path(path).is_fifo():
        with suppress(OSError, AttributeError):
            number = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
            os.set_blocking(number, True)
            return FileIO(number, "w")
    return None
