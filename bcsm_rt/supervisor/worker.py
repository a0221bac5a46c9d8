"""The threads that estimate. All processors share them, and none starts until there is work."""

import atexit
import ctypes
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")

_EXIT_PATIENCE_SECONDS = 0.5


class Job(Generic[Result]):
    """A function that a worker runs. It must read only snapshots, and change nothing."""

    def __init__(self, work: Callable[[], Result], pool: "_Pool") -> None:
        self._work: Callable[[], Result] | None = work
        self._pool, self._future = pool, Future[Result]()
        self.seconds = 0.0
        """The processor time that it has taken."""

    @classmethod
    def started(cls, work: Callable[[], Result], *, is_large: bool = False) -> "Job[Result]":
        """A large job is one that spends most of its time in arrays, without the GIL."""
        job = cls(work, _LARGE_JOBS if is_large else _SMALL_JOBS)
        job._pool.submit(job)
        return job

    @classmethod
    def finished(cls, result: Result) -> "Job[Result]":
        job = cls(lambda: result, _SMALL_JOBS)
        job.run()
        return job

    def run(self) -> None:
        """Two threads may run it at once. The first to finish gives the result."""
        work = self._work
        if work is None or self._future.done():
            return
        with suppress(InvalidStateError):
            try:
                began, result = time.thread_time(), work()
            except Exception as error:  # it belongs to whoever asks for the result
                self._future.set_exception(error)
            else:
                self.seconds = time.thread_time() - began
                self._future.set_result(result)
        self._work = None  # and with it the audio that it held

    def cancel(self) -> None:
        """Spare the work, if it has not begun."""
        self._future.cancel()
        self._pool.withdraw(self)

    @property
    def is_done(self) -> bool:
        """Never waits. A job for which the system allows no thread is done, and has failed."""
        if not self._pool.staff() and (refusal := self._pool.refusal) is not None:
            self._pool.withdraw(self)
            with suppress(InvalidStateError):
                self._future.set_exception(RuntimeError(f"there is no worker: {refusal}"))
        return self._future.done()

    def result(self) -> Result:
        """Wait for it, or do the work here if no thread can. What it raised is raised here."""
        if not self._pool.staff():
            self.run()
            self._pool.withdraw(self)
        return self._future.result()

    def wait(self) -> None:
        """Return when it has finished, failed or been cancelled."""
        with suppress(Exception):
            self.result()


class _Pool:
    """`concurrent.futures` has one too, but it neither survives a fork nor lets a program exit."""

    def __init__(self, most_threads: int) -> None:
        self._most_threads = most_threads
        self._changed = threading.Condition()
        self._queue = deque[Job[Any]]()
        self._threads: list[threading.Thread] = []
        self._busy: set[int] = set()
        self._idle = self._forks = 0
        self._is_closed = False
        self.refusal: str | None = None
        """Why the last thread that was needed could not start."""
        atexit.register(self.close)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(
                before=self._before_fork,
                after_in_parent=self._after_fork_in_parent,
                after_in_child=self._after_fork_in_child,
            )

    def submit(self, job: Job[Any]) -> None:
        with self._changed:
            self._queue.append(job)
            self._changed.notify()
        self.staff()

    def withdraw(self, job: Job[Any]) -> None:
        with self._changed:
            if job in self._queue:
                self._queue.remove(job)

    def staff(self) -> bool:
        """Start a thread if a job lacks one. False if there is none to work."""
        with self._changed:
            is_short = len(self._queue) > self._idle and len(self._threads) < self._most_threads
            if is_short and not self._is_paused:
                thread = threading.Thread(target=self._serve, name="bcsm-rt worker", daemon=True)
                try:
                    thread.start()
                except RuntimeError as error:  # the system allows no more
                    self.refusal = str(error)
                    return bool(self._threads)
                self.refusal = None
                self._threads.append(thread)
                self._idle += 1
            return bool(self._threads) and not self._is_paused

    def close(self) -> None:
        """At exit. A thread that the interpreter ends within C++ code would abort the process, so
        each is first made to raise, which it does on leaving the call that it is in."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
            threads = list(self._threads)
        for ident in self._busy.copy():
            error = ctypes.py_object(SystemExit)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(ident), error)
        for thread in threads:
            thread.join(_EXIT_PATIENCE_SECONDS / len(threads))

    def _before_fork(self) -> None:
        """End the threads, so that the child inherits no lock that one of them holds."""
        with self._changed:
            self._forks += 1
            self._changed.notify_all()
            threads = list(self._threads)
        try:
            for thread in threads:
                if thread is not threading.current_thread():
                    thread.join()
        finally:  # the fork goes ahead even after Ctrl-C
            self._changed.acquire()

    def _after_fork_in_parent(self) -> None:
        self._forks -= 1
        self._changed.release()
        self.staff()

    def _after_fork_in_child(self) -> None:
        """The queue stays, and its jobs get threads when they are asked for."""
        self._changed, self._forks = threading.Condition(), 0
        self._threads, self._idle = [], 0

    @property
    def _is_paused(self) -> bool:
        return self._is_closed or self._forks > 0

    def _serve(self) -> None:
        while job := self._next_job():
            self._busy.add(threading.get_ident())
            job.run()
            self._busy.discard(threading.get_ident())
            del job  # or its result would be kept for as long as this thread is idle
            with self._changed:
                self._idle += 1

    def _next_job(self) -> Job[Any] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._is_paused)
            self._idle -= 1
            if not self._is_paused:
                return self._queue.popleft()
            self._threads.remove(threading.current_thread())
            return None


# Small jobs are mostly Python. Two at once only fight over the GIL, and take longer than in turn.
# Apart from the large ones, they also never wait long.
_SMALL_JOBS = _Pool(1)
_LARGE_JOBS = _Pool(os.cpu_count() or 1)
