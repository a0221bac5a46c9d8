"""Holds Ctrl-C back over work that must not be left half done."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

# Each asks a run to end. Windows has no SIGHUP.
STOP_SIGNALS: list[int] = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]

Handler = Callable[[int, FrameType | None], object]


@contextmanager
def handling(numbers: Iterable[int], handler: Handler) -> Iterator[None]:
    """Give these signals to `handler`, but for any that is ignored, as under `nohup`."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if (before := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, before)
                    signal.signal(number, handler)
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Raise a KeyboardInterrupt only once the block has ended. A second one gets through."""
    pending = False

    def hold(*_: object) -> None:
        nonlocal pending
        if pending:
            raise KeyboardInterrupt
        pending = True

    # A program's own handlers are left alone.
    held = [n for n in STOP_SIGNALS if signal.getsignal(n) is signal.default_int_handler]
    with handling(held, hold):
        yield
    if pending:
        raise KeyboardInterrupt


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Put off every handler, however often it is called, over brief work that cannot hang."""
    received: list[int] = []
    held = [number for number in STOP_SIGNALS if callable(signal.getsignal(number))]
    try:
        with handling(held, lambda number, _: received.append(number)):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)
