"""`process_files`: a recorded pair streamed from disk through a processor, into the outputs."""

import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np

from ..config import Options
from ..errors import FileError
from ..formats.audio.reader import display_name
from ..formats.pair import Blocks, Pair, open_pair, with_reference_early
from ..formats.responses import RESPONSE_OPTIONS, with_responses_read
from ..interrupts import uninterrupted
from ..measurement import Measurement
from ..metrics import Interval, IntervalMeter, Metrics, Signal
from ..printable import printable
from ..processor import StreamProcessor
from ..staging import StrPath
from ..starting import LOOK_AHEAD_SECONDS, LookAhead, aligned_processor, resumed_processor
from .outputs import DEFAULT_LOG_INTERVAL, OutputRequest, RunOutputs, advice

# With a true response each snapshot runs a solver, so only a log gets more than this many.
_UNLOGGED_INTERVALS = 300
# Bounds the wait for Ctrl-C, in samples times taps.
_BLOCK_WORK = 1 << 30


@dataclass(frozen=True, eq=False)
class FileResult:
    """What `process_files` found. It is plain data, and pickles."""

    metrics: Metrics
    impulse_response: Signal = field(repr=False)
    """Element 0 is lag `metrics.delay`."""
    samplerate: int
    taps: int
    algorithm: str
    realtime_factor: float
    """Seconds of audio per second of filtering."""
    warnings: tuple[str, ...]
    measurement: Measurement = field(default=cast(Measurement, None), repr=False)
    """The response with its error and findings. Only a result from release 0.1.0 has none."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the result of the audio that came before it."""

    def __init__(self, result: FileResult) -> None:
        super().__init__(result)
        self.result = result


def process_files(
    reference: StrPath,
    observed: StrPath | None = None,
    *,
    reference_channel: int | None = None,
    observed_channel: int | None = None,
    residual: StrPath | None = None,
    estimate: StrPath | None = None,
    ir: StrPath | None = None,
    trim_ir: bool = False,
    frd: StrPath | None = None,
    smoothing: float | None = None,
    calibration: StrPath | None = None,
    plot: StrPath | None = None,
    log: StrPath | None = None,
    log_interval: float = DEFAULT_LOG_INTERVAL,
    subtype: str | None = None,
    save_state: StrPath | None = None,
    load_state: StrPath | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> FileResult:
    """Find the path from a recorded reference to a recorded observed signal.

    The audio is streamed, so memory does not grow with its length. A failed run leaves older
    files as they were. On Ctrl-C the outputs hold the audio so far, and KeyboardInterrupt is
    raised. Anything mended on the way is a `UserWarning`, and is listed in the result.

    Args:
        reference, observed: audio files, or "-" for standard input. The observed one sets the
            rate and the length. One file alone holds the two in channels 1 and 2.
        reference_channel, observed_channel: counted from 1.
        residual, estimate: audio files to write. Any one output may be "-", for standard output.
        ir: the impulse response from lag 0, as audio, .npy, .txt or .csv.
        trim_ir: start it just ahead of its onset instead.
        frd: the frequency response, as text. That of a second path goes to NAME-right.
        smoothing, calibration: for `frd` and `plot`, as in `Measurement.frequency_response`.
        plot: a one-page report, as .png, .svg or .pdf.
        log, log_interval: a .csv or .jsonl file of metrics, and the seconds that a row covers.
        subtype: samples of written audio, such as "PCM_16"; float by default.
        save_state, load_state: a processor's state, to go on from one recording to the next.
        progress: show a bar, if stderr is a terminal.
        options: the keywords of `StreamProcessor`, but for `samplerate`. Here `delay` may be
            negative, and `true_response` and `initial_weights` may name files.

    Raises:
        FileError: a file cannot be read or written, or a signal is all silence.
        SettingError: a setting is out of range, or a channel must be chosen.
    """
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"process_files() got an unexpected keyword argument {min(unknown)!r}")
    request = OutputRequest(
        residual=residual,
        estimate=estimate,
        ir=ir,
        plot=plot,
        log=log,
        save_state=save_state,
        log_interval=log_interval,
        subtype=subtype,
        frd=frd,
        smoothing=smoothing,
        calibration=calibration,
        trim_ir=trim_ir,
    )
    request.check([reference, observed, *map(options.get, RESPONSE_OPTIONS)], load_state)
    noted: list[str] = []

    def warn(message: str) -> None:
        message = printable(message)
        if message not in noted:
            noted.append(message)
            warnings.warn(message, stacklevel=1)

    with ExitStack() as stack:
        pair = stack.enter_context(
            open_pair(reference, observed, reference_channel, observed_channel, warn)
        )
        settings = with_responses_read(options, pair.samplerate, warn)
        outputs = stack.enter_context(RunOutputs(request, pair.samplerate, warn))
        source = _Source(pair)
        processor = _processor_for(source, load_state, settings)
        with ExitStack() as bar:
            show = _progress_bar(bar, pair) if progress else None
            run = _Run(processor, outputs, _interval_frames(request, pair, progress), show)
            lead = processor._lead
            finished = run.feed(with_reference_early(source.blocks(), lead, pair.spare_reference))
        interrupted = source.interrupted or not finished
        if interrupted and not run.frames:
            raise KeyboardInterrupt  # there is nothing to put in place of the older files
        with uninterrupted():
            metrics = run.end()
            if not interrupted:
                source.check_signals(warn, is_continued=load_state is not None)
            for message in advice(metrics) + processor._advice:
                warn(message)
            outputs.finish(processor, _title(reference, observed))

    measurement = outputs.measurement(processor)
    result = FileResult(
        metrics=metrics,
        impulse_response=measurement.impulse_response.copy(),
        samplerate=processor.samplerate,
        taps=processor.taps,
        algorithm=processor.algorithm,
        realtime_factor=run.realtime_factor,
        warnings=tuple(noted),
        measurement=measurement,
    )
    if interrupted:
        raise Interrupted(result)
    return result


class _Source:
    """The blocks of a pair, which can be previewed first even if they come from a pipe."""

    def __init__(self, pair: Pair) -> None:
        self.pair = pair
        self.interrupted = False
        self._previewed = deque[tuple[Signal, Signal]]()
        self._reference_sounds = self._observed_sounds = self._differ = False
        self._unread = self._read()

    def preview(self) -> Blocks:
        for blocks in self._unread:
            self._previewed.append(blocks)
            yield blocks

    def stop(self) -> Blocks:
        """Read no further, and return what has been previewed."""
        self.interrupted, self._unread = True, iter(())
        return iter(self._previewed)

    def blocks(self) -> Blocks:
        while self._previewed:
            yield self._previewed.popleft()
        yield from self._unread

    def check_signals(self, warn: Callable[[str], None], is_continued: bool) -> None:
        """Silence has no path to find, but it may be one stretch of a longer stream."""
        pair = self.pair
        for role, name, sounds in (
            ("reference", pair.reference_name, self._reference_sounds),
            ("observed signal", pair.observed_name, self._observed_sounds),
        ):
            if not sounds:
                message = f"the {role}, {name}, is all silence"
                if not is_continued:
                    raise FileError(f"{message}, so there is no path to find")
                warn(message)
        if self._observed_sounds and not self._differ:
            warn(f"{pair.reference_name} and {pair.observed_name} are the same signal")

    def _read(self) -> Blocks:
        try:
            for reference, observed in self.pair.blocks:
                self._reference_sounds = self._reference_sounds or _sounds(reference)
                self._observed_sounds = self._observed_sounds or _sounds(observed)
                self._differ = self._differ or not np.array_equal(reference, observed)
                yield reference, observed
        except KeyboardInterrupt:
            # Ctrl-C is how a piped recorder is stopped: what has arrived is still processed.
            self.interrupted = True


class _Run:
    """Feeds a processor, and passes on its output and its metrics interval by interval."""

    def __init__(
        self,
        processor: StreamProcessor,
        outputs: RunOutputs,
        interval_frames: int,
        show: Callable[[Interval, float], None] | None,
    ) -> None:
        self.frames = 0
        self._processor, self._outputs, self._show = processor, outputs, show
        self._interval_frames = interval_frames
        self._block_frames = _BLOCK_WORK // processor.taps
        self._latest = processor.metrics
        self._meter = IntervalMeter(processor.samplerate, self._latest)
        self._busy_seconds = 0.0

    @property
    def realtime_factor(self) -> float:
        return self.frames / self._processor.samplerate / max(self._busy_seconds, 1e-9)

    def feed(self, blocks: Blocks) -> bool:
        """Return False if Ctrl-C cut it short, which happens only between whole steps."""
        try:
            for reference, observed in blocks:
                while len(observed):
                    to_next_row = self._interval_frames - self.frames % self._interval_frames
                    size = min(to_next_row, self._block_frames)
                    with uninterrupted():
                        self._step(reference[:size], observed[:size])
                    reference, observed = reference[size:], observed[size:]
        except KeyboardInterrupt:
            return False
        return True

    def end(self) -> Metrics:
        if self.frames % self._interval_frames:
            self._close_interval()
        return self._latest

    def _step(self, reference: Signal, observed: Signal) -> None:
        started = time.perf_counter()
        estimate, residual = self._processor.process(reference, observed)
        self._busy_seconds += time.perf_counter() - started
        self.frames += len(observed)
        self._outputs.write(estimate, residual)
        self._meter.add(estimate, residual)
        if self.frames % self._interval_frames == 0:
            self._close_interval()

    def _close_interval(self) -> None:
        self._latest = self._processor.metrics
        interval = self._meter.close(self._latest)
        self._outputs.log(interval)
        if self._show:
            self._show(interval, self.frames / self._processor.samplerate)


def _processor_for(
    source: _Source, state: StrPath | None, settings: dict[str, Any]
) -> StreamProcessor:
    if state is not None:
        return resumed_processor(state, source.pair.samplerate, **settings)
    try:
        return aligned_processor(
            _ahead(source.preview(), source.pair), source.pair.samplerate, **settings
        )
    except KeyboardInterrupt:
        # It came during the search and not during a read, but what has arrived counts all the same.
        return aligned_processor(
            _ahead(source.stop(), source.pair), source.pair.samplerate, **settings
        )


def _ahead(blocks: Blocks, pair: Pair) -> LookAhead:
    held, frames = [np.zeros((2, 1), np.float32)], 0
    for block in blocks:
        held.append(np.where(np.abs(block) <= 1e30, block, 0).astype(np.float32))
        if (frames := frames + len(block[1])) >= LOOK_AHEAD_SECONDS * pair.samplerate:
            break
    return LookAhead(np.concatenate(held[1:] or held, axis=1), frames, 0, pair.frames)


def _interval_frames(request: OutputRequest, pair: Pair, progress: bool) -> int:
    frames = request.interval_frames(pair.samplerate)
    if request.log is not None:
        return frames
    if request.plot is None and not progress:
        return 1 << 62
    return max(frames, (pair.frames or 0) // _UNLOGGED_INTERVALS)


def _progress_bar(stack: ExitStack, pair: Pair) -> Callable[[Interval, float], None]:
    from ..views.progress import FileProgress

    seconds = None if pair.frames is None else pair.frames / pair.samplerate
    return stack.enter_context(FileProgress(seconds)).update


def _sounds(block: Signal) -> bool:
    return bool(block[np.isfinite(block)].any())


def _title(reference: StrPath, observed: StrPath | None) -> str:
    names = (Path(display_name(path)).name for path in (reference, observed) if path is not None)
    return printable(" → ".join(names))
