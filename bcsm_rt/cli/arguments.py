"""The command's arguments, with the expansions that shells on Windows leave to the program.

click's own would read take[1].wav as a pattern, and open take1.wav in its place.
"""

import glob
import os
import sys

_SHELL_EXPANDS = os.name != "nt"


def command_line() -> list[str]:
    """The arguments that follow the program's name."""
    if _SHELL_EXPANDS:
        return sys.argv[1:]
    return [name for argument in sys.argv[1:] for name in _expanded(argument)]


def _expanded(argument: str) -> list[str]:
    """Expand a leading ~ folder, and * and ?, which no file's name can hold on Windows."""
    if argument.startswith(("~/", "~\\")):
        argument = os.path.expanduser(argument)  # noqa: PTH111  # Path would respell the rest
    pattern = argument.replace("[", "[[]")
    return sorted(glob.glob(pattern, recursive=True)) or [argument]  # noqa: PTH207
