"""Write files so that a failed run leaves the old ones as they were."""

from .drafts import Draft, commit, replace_all, staged
from .targets import (
    STDOUT,
    StrPath,
    check_writable,
    descriptor,
    is_device,
    open_target,
    write_all,
    writing,
)

__all__ = [
    "STDOUT",
    "Draft",
    "StrPath",
    "check_writable",
    "commit",
    "descriptor",
    "is_device",
    "open_target",
    "replace_all",
    "staged",
    "write_all",
    "writing",
]
