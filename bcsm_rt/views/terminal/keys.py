"""Single key presses, read without waiting."""

import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def key_presses() -> Iterator[Callable[[], str]]:
    """Yields a function that returns the keys pressed since it was last called."""
    if sys.platform == "win32":
        yield _console_keys
    elif _owns_keyboard():
        with _terminal_keys() as pressed:
            yield pressed
    else:
        yield lambda: ""


def _console_keys() -> str:
    keys = ""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            key = msvcrt.getwch()
            if key in "\0\xe0":  # an arrow or the like, whose second half would pass for a letter
                msvcrt.getwch()
            else:
                keys += key
    return keys


@contextmanager
def _terminal_keys() -> Iterator[Callable[[], str]]:
    import termios
    import tty

    keyboard = sys.stdin.fileno()
    before = termios.tcgetattr(keyboard)

    def pressed() -> str:
        waiting = select.select([keyboard], [], [], 0)[0]
        return os.read(keyboard, 64).decode(errors="ignore") if waiting else ""

    tty.setcbreak(keyboard)
    try:
        yield pressed
    finally:
        with suppress(termios.error):  # the terminal may have gone
            termios.tcsetattr(keyboard, termios.TCSAFLUSH, before)


def _owns_keyboard() -> bool:
    """A background job that touched the terminal would be stopped."""
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except (AttributeError, OSError, ValueError):
        return False
