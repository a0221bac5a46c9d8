"""Keeps a view supplied with measurements, which take a solve that drawing must not wait for."""

import threading
import time
from collections.abc import Callable

from ..measurement import Measurement

_LEAST_PAUSE_SECONDS = 0.25
# Solving takes at most a fifth of the time, so that the supervisor has the rest.
_PAUSE_PER_SOLVE = 4


class BackgroundSolver:
    """Solves only while someone asks, and on a thread of its own."""

    def __init__(self, solve: Callable[[], Measurement]) -> None:
        self._solve = solve
        self._latest: Measurement | None = None
        self._failure: Exception | None = None
        self._thread: threading.Thread | None = None
        self._due = 0.0

    def latest(self) -> Measurement | None:
        """The last one that was finished, at once. It starts the next when that is due."""
        if self._failure:
            raise self._failure
        if not (self._thread and self._thread.is_alive()) and time.monotonic() >= self._due:
            self._thread = threading.Thread(target=self._run, name="bcsm-rt view", daemon=True)
            self._thread.start()
        return self._latest

    def finish(self) -> None:
        """If anyone has asked, wait for one that is up to date, and solve no more."""
        if self._thread:
            self._thread.join()
            self._run()
        self._due = float("inf")

    def _run(self) -> None:
        began = time.monotonic()
        try:
            self._latest = self._solve()
        except Exception as error:  # it belongs to the thread that asks
            self._failure = error
        ended = time.monotonic()
        self._due = ended + max(_LEAST_PAUSE_SECONDS, _PAUSE_PER_SOLVE * (ended - began))
