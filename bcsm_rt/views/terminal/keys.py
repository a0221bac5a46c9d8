"""Single key presses, read without waiting."""

import os
import select
import sys
import termios
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def key_presses() -> Iterator[Callable[[], str]]:
    """Yields a function that returns the keys pressed since it was last called."""
    if not _owns_keyboard():
        yield lambda: ""
        return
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
