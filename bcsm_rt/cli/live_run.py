"""One run of `bcsm-rt live`. However it ends, the outputs keep all that was captured."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ..errors import DeviceError, FileError
from ..live.meters import InputCheck, LiveIntervals
from ..live.stream import LiveBlock, LiveStream
from ..metrics import Signal
from ..runs.outputs import OutputRequest, RunOutputs, advice
from ..views.terminal.live import LiveView
from ..views.terminal.screen import Screen
from .messages import warn
from .summary import print_summary


def run_live(
    stream: LiveStream,
    request: OutputRequest,
    *,
    title: str,
    duration: float | None,
    hears_reference: bool,
    as_json: bool,
    quiet: bool,
) -> None:
    # A name in a foreign encoding has bytes that no font can draw.
    title = title.encode(errors="replace").decode()
    view = LiveView(stream, title, duration)
    inputs = ["reference", "observed"] if hears_reference else ["observed"]
    checks = {name: InputCheck(f"the {name} input", stream.samplerate, warn) for name in inputs}
    failure: BaseException | None = None

    with RunOutputs(request, stream.samplerate, warn) as outputs, _stopping(stream) as signals:
        writer = BlockWriter(stream, outputs, request.interval_frames(stream.samplerate))
        try:
            with stream, Screen(view, stderr=True, quiet=quiet) as screen:
                _follow(stream, writer, checks, view, screen)
        except FileError:
            raise
        except (Exception, KeyboardInterrupt) as error:  # a lost device, or a lost terminal
            failure = error
            with suppress(DeviceError):
                for block in stream:
                    writer.add(block)
        failure = failure or (KeyboardInterrupt() if signals else None)
        if failure and not writer.frames:
            raise failure  # there is nothing to put in place of the older files
        writer.close()
        outputs.finish(stream, title)

    for check in checks.values():
        check.close()
    _summarise(stream, as_json, quiet)
    if failure:
        raise failure


class BlockWriter:
    """Passes blocks to the outputs, with silence for dropped frames, so that time stays true."""

    def __init__(self, stream: LiveStream, outputs: RunOutputs, interval_frames: int) -> None:
        self.frames = 0
        self._outputs, self._first = outputs, stream.metrics.frames
        self._intervals = LiveIntervals(stream, interval_frames)

    def add(self, block: LiveBlock) -> None:
        while (missing := block.start - self._first - self.frames) > 0:
            silence = np.zeros(min(missing, 1 << 16), block.observed.dtype)
            self._write(silence, silence, silence, silence)
        self._write(block.reference, block.observed, block.estimate, block.residual)
        if interval := self._intervals.add(block):
            self._outputs.log(interval)

    def close(self) -> None:
        if interval := self._intervals.close():
            self._outputs.log(interval)

    def _write(
        self, reference: Signal, observed: Signal, estimate: Signal, residual: Signal
    ) -> None:
        self._outputs.record(reference, observed)
        self._outputs.write(estimate, residual)
        self.frames += len(observed)


def _follow(
    stream: LiveStream,
    writer: BlockWriter,
    checks: dict[str, InputCheck],
    view: LiveView,
    screen: Screen,
) -> None:
    for block in stream:
        writer.add(block)
        for name, check in checks.items():
            check.add(getattr(block, name))
        if not screen.obey_keys(stream):
            stream.stop()
        view.add(block)
        screen.show(view.seconds)
    view.close()
    screen.show(view.seconds, last=True)


@contextmanager
def _stopping(stream: LiveStream) -> Iterator[list[int]]:
    """Make a signal fade the stream out, and never cut a write short. Yields those that came."""
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        received.append(number)
        stream.stop()
        if len(received) > 2:  # the user insists
            raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
    # `nohup` asks for a signal to be ignored.
    before = {n: signal.signal(n, stop) for n in numbers if signal.getsignal(n) != signal.SIG_IGN}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _summarise(stream: LiveStream, as_json: bool, quiet: bool) -> None:
    metrics, status = stream.metrics, stream.status
    for message in advice(metrics):
        warn(message)
    if status.dropped_frames:
        warn(
            f"{status.dropped_frames:,} frames were filtered but not collected in time; "
            "the audio files hold silence in their place"
        )
    print_summary(
        metrics,
        samplerate=stream.samplerate,
        taps=stream.taps,
        algorithm=stream.algorithm,
        realtime_factor=status.realtime_factor,
        as_json=as_json,
        quiet=quiet,
        xruns=status.xruns,
        dropped_frames=status.dropped_frames,
    )
