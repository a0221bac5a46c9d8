"""A file's name as libsndfile needs it."""

import os
import sys

from ...system.staging import StrPath


def library_path(path: StrPath) -> str | bytes:
    """Text on Windows, where bytes mean a legacy code page. Elsewhere a name need not be text."""
    return os.fspath(path) if sys.platform == "win32" else os.fsencode(path)
