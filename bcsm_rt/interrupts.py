"""Holds Ctrl-C back over work that must not be left half done."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Raise a KeyboardInterrupt only once the block has ended. A second one gets through."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pending = False

    def hold(*_: object) -> None:
        nonlocal pending
        if pending:
            raise KeyboardInterrupt
        pending = True

    # A program's own handlers are left alone.
    held = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is signal.default_int_handler
    ]
    try:
        for number in held:
            signal.signal(number, hold)
        yield
    finally:
        for number in held:
            signal.signal(number, signal.default_int_handler)
    if pending:
        raise KeyboardInterrupt
