"""One run on a device. However it ends, the outputs keep all that was captured."""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from functools import partial

from ..errors import FileError
from ..live.meters import InputCheck, LiveIntervals
from ..live.stream import LiveBlock, LiveStream, processor_of
from ..measurement import Measurement
from ..system.interrupts import STOP_SIGNALS, handling
from ..system.printable import printable
from ..views.terminal.live import LiveView
from ..views.terminal.screen import Screen
from ..views.window.messages import Setup
from ..views.window.remote import Window
from .capture import CaptureOutputs
from .outputs import advice
from .recorder import Recorder
from .request import OutputRequest


def run_live(
    stream: LiveStream,
    request: OutputRequest,
    *,
    title: str,
    duration: float | None,
    hears_reference: bool,
    quiet: bool,
    window: bool,
    warn: Callable[[str], None],
) -> tuple[Callable[[], Measurement], BaseException | None]:
    """Return a way to the outputs' measurement, and what went wrong, if anything did.

    That is raised instead if nothing was captured.
    """
    title = printable(title)
    outputs = CaptureOutputs(request, stream.samplerate, warn, references=stream.weights.ndim)
    recorder = Recorder(stream, outputs)
    monitor = _Monitor(stream, outputs, request, hears_reference, warn)
    view = LiveView(stream, title, duration, request.microphone, request.gate_ms)
    setup = Setup(
        title, stream.true_response, request.smoothing, request.microphone, request.gate_ms
    )
    remote = Window(setup, warn) if window else None
    guard = _Guard(stream)

    def watch() -> None:
        with Screen(view, stderr=True, quiet=quiet, window=remote) as screen:
            for block in recorder:
                monitor.add(block)
                if not screen.obey_keys(stream):
                    stream.stop()
                view.add(block)
                screen.show(view.seconds)
            view.close()
            screen.show(view.seconds, last=True)

    def catch_up() -> None:
        for block in recorder:
            monitor.add(block)
        monitor.close()

    # The handlers go in after the outputs, as opening a pipe can wait, but must outlast them.
    with ExitStack() as handlers:
        with remote or nullcontext(), outputs:
            handlers.enter_context(handling(STOP_SIGNALS, guard.on_signal))
            with ExitStack() as running:
                if guard.attempt(lambda: running.enter_context(stream)):
                    running.enter_context(recorder)
                    guard.attempt(watch)
            if recorder.frames:
                guard.attempt(catch_up)
                guard.attempt(lambda: outputs.finish(stream, title))

        failure = recorder.failure or guard.failure
        if failure and not recorder.frames:
            raise failure  # there is nothing to put in place of the older files
        for message in _advice(stream):
            warn(message)
        return partial(outputs.measurement, stream), _with_recovery_paths(failure, outputs, warn)


class _Guard:
    """A signal fades the stream out. From the third on, it also breaks off work that may hang."""

    def __init__(self, stream: LiveStream) -> None:
        self._stream = stream
        self._failure: BaseException | None = None
        self._signals = 0
        self._may_break = False

    @property
    def failure(self) -> BaseException | None:
        return self._failure or (KeyboardInterrupt() if self._signals else None)

    def on_signal(self, *_: object) -> None:
        self._signals += 1
        self._stream.stop()
        if self._signals > 2 and self._may_break:
            raise KeyboardInterrupt

    def attempt(self, work: Callable[[], object]) -> bool:
        """Whether `work` got to its end. If not, the cause is kept for later."""
        try:
            self._may_break = True
            work()
            self._may_break = False
        except (Exception, KeyboardInterrupt) as error:
            self._may_break = False
            self._failure = self._failure or error
            return False
        return True


class _Monitor:
    """Writes the log, and warns of faults in the inputs and the outputs as they arise."""

    def __init__(
        self,
        stream: LiveStream,
        outputs: CaptureOutputs,
        request: OutputRequest,
        hears_reference: bool,
        warn: Callable[[str], None],
    ) -> None:
        self._outputs, self._warn = outputs, warn
        self._intervals = LiveIntervals(stream, request.interval_frames(stream.samplerate))
        self._checks = {
            name: InputCheck(f"the {name} input", stream.samplerate, warn)
            for name in (["reference", "observed"] if hears_reference else ["observed"])
        }
        self._told = 0

    def add(self, block: LiveBlock) -> None:
        if interval := self._intervals.add(block):
            self._outputs.log(interval)
        for name, check in self._checks.items():
            check.add(getattr(block, name))
        for error in list(self._outputs.failures.values())[self._told :]:
            self._told += 1
            if not self._outputs.cannot_go_on:
                self._warn(f"{error}; the run goes on without it")

    def close(self) -> None:
        if interval := self._intervals.close():
            self._outputs.log(interval)
        for check in self._checks.values():
            check.close()


def _advice(stream: LiveStream) -> list[str]:
    notes = advice(stream.metrics) + processor_of(stream).advice
    if dropped := stream.status.dropped_frames:
        notes.append(
            f"{dropped:,} frames were filtered but not collected in time; "
            "the audio files hold silence in their place"
        )
    return notes


def _with_recovery_paths(
    failure: BaseException | None, outputs: CaptureOutputs, warn: Callable[[str], None]
) -> BaseException | None:
    """The one error to end on. The user must learn from it, or just before it, where all is."""
    kept = [f"no file was replaced: {', '.join(outputs.recovery_paths)}"] * bool(
        outputs.recovery_paths
    )
    if not outputs.failures:
        for message in kept:
            warn(message)
        return failure
    if isinstance(failure, Exception):
        warn(str(failure))
    return FileError("; ".join([*map(str, outputs.failures.values()), *kept]))
