"""The thread behind a live stream: it empties the callback's ring, supervises and keeps watch."""

import atexit
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from .._engine import Engine
from ..errors import DeviceError
from ..metrics import Signal
from ..supervisor.filtering import Status
from ..system.interrupts import signals_deferred
from .device_stream import DeviceStream
from .playback import Samples
from .processor import HopReport, LiveProcessor
from .wiring import Wiring

_FADE_SECONDS = 0.1
_POLL_SECONDS = 0.004
_STALL_SECONDS = 1.5
_RING_SECONDS = 4.0
_READER_BACKLOG_SECONDS = 10.0


@dataclass(frozen=True, eq=False)
class LiveBlock:
    """One hop of a live stream (21 or 43 ms at 48 kHz), for the reader to keep."""

    start: int
    """Its first frame, counted as `metrics.frames` is. It jumps where frames were dropped."""
    reference: Signal
    """(frames,), or (frames, 2) with two references."""
    observed: Signal
    estimate: Signal
    residual: Signal
    updates: int
    """How many of its samples changed the weights."""


@dataclass(frozen=True)
class LiveStatus:
    """How well a live stream is keeping up, since its start."""

    xruns: int
    """Callbacks for which the device flagged an overflow or an underflow."""
    dropped_frames: int
    """Frames that were filtered, but not read in time."""
    callback_load: float
    """The share of their period within which 99% of callbacks finished."""
    realtime_factor: float
    """Seconds of audio per second of work, in the callback, the supervisor and the worker."""
    xruns_known: bool = True
    """False where the host API flags none, so that an `xruns` of 0 says nothing."""
    stalls: int = 0
    """Always 0: the callback runs the whole filter, so it cannot lack its tail."""


class Pump:
    """Runs once, from `start` until the stream reaches its end or fails."""

    def __init__(
        self,
        wiring: Wiring,
        processor: LiveProcessor,
        playback: Samples | None,
        duration: float | None,
    ) -> None:
        self._wiring, self._processor = wiring, processor
        hops_per_second = wiring.samplerate / processor.native.hop_buffer.shape[1]
        self._fade_frames = round(_FADE_SECONDS * wiring.samplerate) if wiring.output else 0
        self._engine = Engine(
            processor.native,
            samplerate=wiring.samplerate,
            inputs=wiring.inputs,
            outputs=wiring.outputs,
            reference_channel=wiring.reference_channel and wiring.reference_channel - 1,
            observed_channel=wiring.observed_channel - 1,
            playback=playback,
            fade_frames=self._fade_frames,
            backlog=round(_RING_SECONDS * hops_per_second),
        )
        if duration is not None:
            self._engine.end = round(min(duration * wiring.samplerate, self._engine.end))

        self._delivered = Status.of(processor.native.status()).counters
        self._unread: deque[LiveBlock] = deque()
        self._most_unread = round(_READER_BACKLOG_SECONDS * hops_per_second)
        self._unread_dropped = 0
        self._supervisor_seconds = 0.0
        self._changed = threading.Condition()
        self.started = self._ended = False
        self._failure: Exception | None = None
        self._device = DeviceStream(wiring, self._engine)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="bcsm-rt live", daemon=True)

    @property
    def running(self) -> bool:
        return self.started and not self._ended

    def start(self) -> None:
        """If it raises, even for Ctrl-C, the device has been closed again."""
        try:
            with signals_deferred():
                self._processor.lend(self._engine)
                self.started = True
            self._device.open()  # which can hang, so Ctrl-C gets through
            with signals_deferred():
                self._thread.start()
                # It runs before sounddevice's own hook, which would close the stream a second time.
                atexit.register(self._end)
        except BaseException:
            with signals_deferred():
                if self._thread.ident is not None:
                    self._end()
                elif self.started:
                    self._engine.close()
                    self._processor.take_back()
                    self._ended = True
                    self._device.close(patience=1)
                    self._closed.set()
            raise

    def stop(self) -> None:
        """Fade out and end. It takes no lock, so a signal handler may call it."""
        self._engine.end = min(self._engine.end, self._engine.frames + self._fade_frames)

    def join(self) -> None:
        # Thread.join, once Ctrl-C has cut it short, takes the thread for ended.
        self._closed.wait()
        atexit.unregister(self._end)

    def __iter__(self) -> Iterator[LiveBlock]:
        """All that was captured comes before any failure."""
        while block := self._next_block():
            yield block
        self.raise_failure()

    def raise_failure(self) -> None:
        """Raise what ended the stream early, or else what failed in estimation, but only once."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def status(self) -> LiveStatus:
        engine = self._engine
        busy = engine.busy_seconds + self._supervisor_seconds + self._processor.worker_seconds
        return LiveStatus(
            xruns=engine.xruns,
            dropped_frames=engine.dropped_frames + self._unread_dropped,
            callback_load=engine.load(0.99),
            realtime_factor=engine.frames / self._wiring.samplerate / busy if busy else 0.0,
            xruns_known=bool(engine.xruns) or self._wiring.input.flags_xruns,
        )

    def _end(self) -> None:
        self.stop()
        self.join()

    def _next_block(self) -> LiveBlock | None:
        with self._changed:
            self._changed.wait_for(lambda: self._unread or self._ended)
            return self._unread.popleft() if self._unread else None

    def _run(self) -> None:
        try:
            try:
                self._follow_device()
            finally:
                self._drain()
        except Exception as error:  # it belongs to the reader's thread
            self._failure = error
        patience = 0.3 if self._failure else 3
        self._failure = self._failure or self._processor.failure
        with self._changed:
            self._ended = True
            self._changed.notify_all()
        try:
            self._device.close(patience)
        finally:
            self._closed.set()

    def _follow_device(self) -> None:
        engine, wiring = self._engine, self._wiring
        latency = 0 if isinstance(wiring.latency, str) else wiring.latency
        patience = _STALL_SECONDS + latency + wiring.blocksize / wiring.samplerate
        frames, stalled, looked = 0, 0.0, time.monotonic()
        while engine.frames < engine.end:
            self._collect()
            self._processor.send_orders()
            time.sleep(_POLL_SECONDS)

            # A long wait between two looks means that this process was held up, not the device.
            now = time.monotonic()
            stalled = stalled + min(now - looked, 0.1) if engine.frames == frames else 0
            frames, looked = engine.frames, now
            if stalled > patience:
                raise DeviceError(
                    f"{wiring.input.name!r} stopped delivering audio "
                    f"after {frames / wiring.samplerate:.1f} s"
                )

    def _drain(self) -> None:
        self._engine.close()
        try:
            self._collect()  # which makes room for the unfinished hop
            self._engine.flush()
            self._collect()
        finally:
            self._processor.take_back()

    def _collect(self) -> None:
        while taken := self._engine.take():
            report = HopReport(*taken)
            self._deliver(report)
            began = time.thread_time()
            self._processor.supervise(report)
            self._supervisor_seconds += time.thread_time() - began

    def _deliver(self, report: HopReport) -> None:
        signals = report.signals.copy()
        reference = signals[0] if self._wiring.references == 1 else signals[:2].T.copy()
        observed, residual, estimate = signals[-3:]
        before, now, frames = self._delivered, Status.of(report.status).counters, len(reference)
        # After a gap the counters cover the lost hops too.
        updates = (now.updates - before.updates) * frames // (now.frames - before.frames)
        block = LiveBlock(now.frames - frames, reference, observed, estimate, residual, updates)
        self._delivered = now
        with self._changed:
            if len(self._unread) >= self._most_unread:
                self._unread_dropped += len(self._unread.popleft().reference)
            self._unread.append(block)
            self._changed.notify_all()
