"""Keeps a view supplied with measurements, which take a solve that drawing must not wait for."""

import threading
from collections.abc import Callable

from ..measurement import Measurement
from ..system.throttle import Throttle


class BackgroundSolver:
    """Solves only while someone asks, and on a thread of its own."""

    def __init__(self, solve: Callable[[], Measurement]) -> None:
        self._solve = solve
        self._latest: Measurement | None = None
        self._failure: Exception | None = None
        self._thread: threading.Thread | None = None
        self._throttle = Throttle(least_pause_seconds=0.25)
        self._is_finished = False

    def latest(self) -> Measurement | None:
        """The last one that was finished, at once. It starts the next when that is due."""
        if self._failure:
            raise self._failure
        is_busy = self._thread and self._thread.is_alive()
        if not (is_busy or self._is_finished) and self._throttle.is_due:
            self._thread = threading.Thread(target=self._run, name="bcsm-rt view", daemon=True)
            self._thread.start()
        return self._latest

    def finish(self) -> None:
        """If anyone has asked, wait for one that is up to date, and solve no more."""
        if self._thread:
            self._thread.join()
            self._run()
        self._is_finished = True

    def _run(self) -> None:
        with self._throttle.working():
            try:
                self._latest = self._solve()
            except Exception as error:  # it belongs to the thread that asks
                self._failure = error
