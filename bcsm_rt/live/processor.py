"""A StreamProcessor whose filter runs in the audio callback, a hop or so ahead of it."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engine import Engine
from .._filter import Filter, Path
from ..driven import DrivenProcessor
from ..estimation.dsp.arrays import Array, Floats
from ..metrics import Signal
from ..supervisor.filtering import Status, Weights
from ..supervisor.supervisor import Supervisor


class HopReport(NamedTuple):
    """One hop from the callback, and the filter as it stood after it."""

    signals: Signal
    """Rows: the references, observed, residual, estimate."""
    status: tuple[Any, ...]
    adapting: bool
    obeyed: int
    """The number of orders so far."""


class _Order(NamedTuple):
    """The arguments of `Engine.order`."""

    adapting: bool
    settings: Sequence[float] | None = None
    path: Path | None = None
    restarts: bool = False
    placement: tuple[Array, int] | None = None


class RemoteFilter:
    """Stands in for a filter that the callback has: reads its reports, and sends it orders."""

    def __init__(self, native: Filter, engine: Engine) -> None:
        self.wake = 0
        self.hop_buffer: Signal = native.hop_buffer.copy()
        self._engine, self._hop = engine, native.hop_buffer.shape[1]
        self._status, self._adapting = native.status(), native.adapting
        self._first_hop = native.frames - native.frames % self._hop
        self._unsent = deque[_Order]()
        # Counts of orders: all that were given, all that have been obeyed, and those up to the
        # last that brought a path, and the last that made the filter forget.
        self._given = self._obeyed = self._until_path = self._until_restart = 0

    def receive(self, report: HopReport) -> None:
        self._status, self._obeyed = report.status, report.obeyed
        # A stream that was resumed within a hop reports only the rest of it.
        missing = (self.frames - report.signals.shape[1]) % self._hop
        self.hop_buffer = (
            np.pad(report.signals[:-1], ((0, 0), (missing, 0))) if missing else report.signals[:-1]
        )

    def send(self) -> None:
        """What a full queue refuses is kept for the next call."""
        while self._unsent and self._engine.order(*self._unsent[0]):
            self._unsent.popleft()

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    @property
    def frames(self) -> int:
        return Status.of(self._status).counters.frames

    @property
    def adapting(self) -> bool:
        return self._adapting

    @adapting.setter
    def adapting(self, value: bool) -> None:
        self._adapting = value
        self._give(_Order(value))

    def status(self) -> tuple[Any, ...]:
        """Until a path has arrived, any alarm is about the one that it replaces."""
        if self._obeyed >= self._until_path:
            return self._status
        status = Status.of(self._status)._replace(alarm=None, gain_in_doubt=True)
        return status if self._obeyed >= self._until_restart else status._replace(absence=None)

    def weights(self) -> tuple[Any, ...]:
        fields, obeyed = self._engine.weights()
        if obeyed >= self._until_restart:
            return fields
        forgotten = Weights(*fields)
        return forgotten._replace(kernel=0 * forgotten.kernel, foreground=None)

    def heard_since(self, frame: int) -> tuple[int, Floats]:
        """The last report's hop, if it is whole and new."""
        start = self.frames - self._hop
        if self.frames % self._hop or start < frame or start < self._first_hop:
            return frame, np.zeros((len(self.hop_buffer) - 1, 0), np.float32)
        return start, np.asarray(self.hop_buffer[:-1], np.float32)

    def start(self, path: Path) -> None:
        self._give(_Order(self._adapting, path=path, restarts=True))
        self._until_path = self._until_restart = self._given

    def install(self, path: Path) -> None:
        self._give(_Order(self._adapting, path=path))
        self._until_path = self._given

    def load_weights(self, weights: Array, delay: int) -> None:
        self._give(_Order(self._adapting, placement=(weights, delay)))
        self._until_restart = self._given

    def steer(self, settings: Sequence[float]) -> None:
        self._give(_Order(self._adapting, settings))

    def _give(self, order: _Order) -> None:
        """Settings and `adapting` ride with any order that is still waiting."""
        if self._unsent and order.path is None and order.placement is None:
            last = self._unsent[-1]
            settings = order.settings or last.settings
            self._unsent[-1] = last._replace(adapting=order.adapting, settings=settings)
        else:
            self._unsent.append(order)
            self._given += 1


class LiveProcessor(DrivenProcessor):
    """Between `lend` and `take_back`, hops come in through `supervise` and not `process`."""

    _remote: RemoteFilter | None = None

    def _begin(self, supervisor: Supervisor) -> None:
        if supervisor.native.frames:
            supervisor.break_off()  # a resumed stream has missed what came between
        super()._begin(supervisor)

    @property
    def native(self) -> Filter:
        """For an engine to be built on, before `lend`."""
        return self._supervisor.native

    @property
    def failure(self) -> Exception | None:
        """The first thing that went wrong in estimation. The filter has gone on without it."""
        return self._supervisor.failure

    @property
    def worker_seconds(self) -> float:
        return self._supervisor.worker_seconds

    def lend(self, engine: Engine, *, realtime: bool = True) -> None:
        with self._lock:
            self._engine = engine
            self._supervisor.filter = self._remote = RemoteFilter(self.native, engine)
            self._supervisor.realtime = realtime

    def supervise(self, report: HopReport) -> None:
        """Take the next report. Any that were left out before it count as a gap."""
        with self._lock:
            supervisor, remote = self._supervisor, self._remote
            assert remote is not None
            remote.receive(report)
            try:
                if remote.frames % supervisor.hop == 0:
                    supervisor.attend()
            except Exception as error:  # the take is worth more than the estimate
                supervisor.failure = supervisor.failure or error

    def send_orders(self) -> None:
        with self._lock:
            if self._remote:
                self._remote.send()

    def take_back(self) -> None:
        """Once the engine is closed, bring the filter up to date with every order."""
        with self._lock:
            remote = self._remote
            assert remote is not None
            self._engine.flush()
            while remote.has_unsent:
                remote.send()
                self._engine.flush()
            self._supervisor.filter, self._remote = self.native, None
            self._supervisor.realtime = False
            self._supervisor.set_adapting(remote.adapting)

    def reset(self) -> None:
        """Forget the path. The stream goes on, and so do its counts."""
        with self._lock:
            self._supervisor.restart()
