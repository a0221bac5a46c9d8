"""A StreamProcessor whose kernel runs in the audio callback, a hop or so ahead of it."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import numpy as np

from .._engine import Engine
from .._kernel import Kernel
from ..metrics import Counters, Signal
from ..processor import StreamProcessor
from ..supervisor.arrays import Array, rewindowed
from ..supervisor.supervisor import Stream, Supervisor

# The supervisor may be late by all but one of these hops before the filter's tail is missed.
_HOPS_AHEAD = 4


class Report(NamedTuple):
    """One hop from the callback, and the kernel as it stood after it."""

    signals: Signal
    """Rows: reference, observed, residual, estimate."""
    weights: Array
    counters: Counters
    delay: int
    adapting: bool
    placements: int
    shadow: tuple[float, float]


class RemoteKernel:
    """Stands in for a kernel that the callback has: reads its reports, and sends it orders."""

    def __init__(self, kernel: Kernel, engine: Engine, settings: Sequence[float]) -> None:
        self.tape: Signal = kernel.tape
        self.counters = Counters(*kernel.counters)
        self.delay = kernel.delay
        self.adapting = kernel.adapting
        self.shadow = kernel.shadow
        self.past = engine.past
        self._engine, self._hop = engine, kernel.tape.shape[1]
        self._weights = self._reported = kernel.read_weights()
        self._settings = settings
        self._unsent_placement: tuple[Array, int, bool] | None = None
        self._unsent_tails = deque[tuple[int, Signal]](maxlen=_HOPS_AHEAD)
        self._sent_placements = 0

    def receive(self, report: Report) -> None:
        # A stream that was resumed within a hop reports only the rest of it.
        missing = (report.counters.frames - report.signals.shape[1]) % self._hop
        self.tape, self.counters, self.shadow = report.signals[:-1], report.counters, report.shadow
        if missing:
            self.tape = np.pad(self.tape, ((0, 0), (missing, 0)))
        # Until a placement has arrived, reports show weights that the supervisor has replaced.
        if report.placements == self._sent_placements and not self._unsent_placement:
            self._weights, self.delay = report.weights, report.delay
        self._reported = rewindowed(
            report.weights, self.delay - report.delay, len(report.weights.T)
        )

    def read_weights(self) -> Array:
        return self._weights.copy()

    def load_weights(self, weights: Array, delay: int) -> None:
        self._weights, self.delay = np.array(weights, dtype=np.float64), delay
        self._unsent_placement = self._weights, delay, False

    def load_foreground(self, weights: Array, delay: int) -> None:
        # It must not take the place of a restart that is still to be sent.
        restarts = self._unsent_placement is not None and not self._unsent_placement[2]
        share, shadow = (
            self.shadow[0],
            rewindowed(self._reported, delay - self.delay, len(weights.T)),
        )
        self._weights, self.delay = share * shadow + (1 - share) * weights, delay
        self._unsent_placement = np.array(weights, dtype=np.float64), delay, not restarts

    def load_tail(self, frame: int, samples: Signal) -> None:
        self._unsent_tails.append((frame, samples))

    def steer(self, settings: Sequence[float]) -> None:
        self._settings = settings

    def send(self) -> None:
        """Order the newest of everything. What a full queue refuses goes with the next order."""
        tails = self._unsent_tails
        while self._engine.order(
            self._settings, self.adapting, self._unsent_placement, tails[0] if tails else None
        ):
            self._sent_placements += self._unsent_placement is not None
            self._unsent_placement = None
            if tails:
                tails.popleft()
            if not tails:
                return


class LiveProcessor(StreamProcessor):
    """Between `lend` and `take_back`, hops come in through `supervise` and not `process`."""

    _remote: RemoteKernel | None = None

    def _begin(self, stream: Stream) -> None:
        supervisor = stream.supervisor
        if stream.kernel.counters[0]:
            # A resumed stream has missed what came between, and its old audio has no echo in the
            # new. With a hop missing from an empty history, the supervisor sees just that.
            supervisor.interrupt(stream.kernel)
            nothing = np.zeros((supervisor.config.references + 1, 0), np.float32)
            history = supervisor.history
            history.restore(nothing, max(history.audio.end - supervisor.hop, 0))
            if supervisor.follower is not None:
                supervisor.follower.changes.doubt_afresh()  # another round trip is no dropout
        kernel = supervisor.look_ahead_by(_HOPS_AHEAD, stream.kernel)
        super()._begin(stream._replace(kernel=kernel))

    @property
    def kernel(self) -> Kernel:
        """For an engine to be built on, before `lend`."""
        return self._kernel

    def lend(self, engine: Engine) -> None:
        with self._lock:
            self._lent: Kernel = self._kernel
            self._remote = RemoteKernel(self._kernel, engine, self._supervisor.steering.settings())
            self._kernel = cast(Kernel, self._remote)

    def supervise(self, report: Report) -> None:
        """Take the next report. Any that were left out before it count as a gap."""
        with self._lock:
            remote = self._remote
            assert remote is not None
            remote.receive(report)
            if remote.tape.shape[1] == self._supervisor.hop and self._supervisor.listens:
                # A hop counts only if it was adapting when it passed, and still is.
                wanted, remote.adapting = remote.adapting, remote.adapting and report.adapting
                self._supervisor.observe(remote, remote.past)
                remote.adapting = wanted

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
            kernel.steer(self._supervisor.steering.settings())
            kernel.adapting = remote.adapting
            kernel.tape[:, : remote.tape.shape[1]] = remote.tape
            self._kernel, self._remote = self._supervisor.look_ahead_by(1, kernel), None

    @classmethod
    def taking_over(cls, processor: StreamProcessor) -> Self:
        """One that goes on where `processor` stands, which must not be used again."""
        return cls._of(processor._stream)

    def reset(self) -> None:
        """Forget the path. The stream goes on, and so do its counts."""
        with self._lock:
            old, frames = self._supervisor, self._kernel.counters[0]
            ahead = old.follower.ahead if old.follower else 1
            self._supervisor = Supervisor(old.config, frame=frames - frames % old.hop, ahead=ahead)
            self._supervisor.history = old.history  # what has been played is still ringing
            old.history.add_gap(old.history.audio.first, frames - frames % old.hop)
            self._supervisor.start(self._kernel)
            self._kernel.adapting = True
