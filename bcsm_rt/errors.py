"""The package's exceptions. Each message is one line that names the cause."""

from .system.printable import printable


class BcsmError(Exception):
    """Base class of every error that bcsm-rt raises on purpose."""

    def __str__(self) -> str:
        return printable(super().__str__())


class SettingError(BcsmError, ValueError):
    """A setting or argument is out of range, or does not fit the others."""


class FileError(BcsmError):
    """A file cannot be read or written."""


class StateError(FileError):
    """A saved state is damaged, foreign or from a newer release."""


class DeviceError(BcsmError):
    """An audio device cannot be opened, or has stopped."""
