"""A StreamProcessor whose kernel runs in the audio callback, a hop or so ahead of it."""

from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import numpy as np

from .._engine import Engine
from .._kernel import Kernel
from ..metrics import Counters, Signal
from ..processor import StreamProcessor, assemble
from ..supervisor.part import Array


class Report(NamedTuple):
    """One hop from the callback, and the kernel as it stood after it."""

    signals: Signal
    """Rows: reference, observed, residual, estimate."""
    weights: Array
    counters: Counters
    delay: int
    adapting: bool
    placements: int


class RemoteKernel:
    """Stands in for a kernel that the callback has: reads its reports, and sends it orders."""

    def __init__(self, kernel: Kernel, engine: Engine, settings: Sequence[float]) -> None:
        self.tape: Signal = kernel.tape
        self.counters = Counters(*kernel.counters)
        self.delay = kernel.delay
        self.adapting = kernel.adapting
        self._engine = engine
        self._weights = kernel.read_weights()
        self._settings = settings
        self._unsent_placement = False
        self._sent_placements = 0

    def receive(self, report: Report) -> None:
        self.tape, self.counters = report.signals[:-1], report.counters
        # Until a placement has arrived, reports show weights that the supervisor has replaced.
        if report.placements == self._sent_placements and not self._unsent_placement:
            self._weights, self.delay = report.weights, report.delay

    def read_weights(self) -> Array:
        return self._weights.copy()

    def load_weights(self, weights: Array, delay: int) -> None:
        self._weights, self.delay = np.array(weights, dtype=np.float64), delay
        self._unsent_placement = True

    def steer(self, settings: Sequence[float]) -> None:
        self._settings = settings

    def send(self) -> None:
        """Order the newest of everything. What a full queue refuses goes with the next order."""
        placement = (self._weights, self.delay, False) if self._unsent_placement else None
        if self._engine.order(self._settings, self.adapting, placement) and placement:
            self._sent_placements += 1
            self._unsent_placement = False


class LiveProcessor(StreamProcessor):
    """Between `lend` and `take_back`, hops come in through `supervise` and not `process`."""

    _remote: RemoteKernel | None = None

    @property
    def kernel(self) -> Kernel:
        """For an engine to be built on, before `lend`."""
        return self._kernel

    def lend(self, engine: Engine) -> None:
        with self._lock:
            self._lent: Kernel = self._kernel
            self._remote = RemoteKernel(self._kernel, engine, self._supervisor.settings())
            self._kernel = cast(Kernel, self._remote)
            if self._remote.counters.frames:  # a resumed stream has missed what came between
                self._supervisor.skip()

    def supervise(self, report: Report) -> None:
        """Take the next report. Any that were left out before it count as a gap."""
        with self._lock:
            remote, hop = self._remote, self._supervisor.hop
            assert remote is not None
            frames = report.signals.shape[1]
            if report.counters.frames != remote.counters.frames + frames:
                self._supervisor.skip()
            remote.receive(report)
            if report.adapting and frames == hop:
                self._supervise()
            else:
                self._supervisor.skip()

    def send_orders(self) -> None:
        with self._lock:
            if self._remote:
                self._remote.send()

    def take_back(self) -> None:
        """Once the engine is closed, leave the real kernel as the supervisor last saw it."""
        with self._lock:
            remote, kernel = self._remote, self._lent
            assert remote is not None
            kernel.load_weights(remote.read_weights(), remote.delay)
            kernel.steer(self._supervisor.settings())
            kernel.adapting = remote.adapting
            self._kernel, self._remote = kernel, None

    @classmethod
    def taking_over(cls, processor: StreamProcessor) -> Self:
        """One that goes on where `processor` stands."""
        live = cls.__new__(cls)
        live.__setstate__(processor.__getstate__())
        return live

    def reset(self) -> None:
        """Forget the path. The stream goes on, and so do its counts."""
        fresh, supervisor = assemble(self._config)
        with self._lock:
            self._supervisor = supervisor
            supervisor.skip()
            self._kernel.load_weights(fresh.read_weights(), fresh.delay)
            self._kernel.steer(supervisor.settings())
            self._kernel.adapting = True
