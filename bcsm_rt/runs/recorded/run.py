"""Streams a pair through its processor, into the outputs."""

import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...driven import DrivenProcessor
from ...errors import BcsmError, FileError
from ...formats.pair import Blocks, Pair, Reading, Warn, with_reference_early
from ...measurement import Measurement
from ...metrics import Interval, IntervalMeter, Metrics, Signal
from ...system.interrupts import uninterrupted
from ...system.memory import release_freed_memory
from ...system.printable import printable
from ...system.staging import StrPath
from ..outputs import OutputRequest, RunOutputs, advice
from .shortfall import Shortfall
from .start import processor_for, settings_for

# With a true response each snapshot runs a solver, so only a log gets more than this many.
_UNLOGGED_INTERVALS = 300
# Bounds the wait for Ctrl-C, in samples times taps.
_BLOCK_WORK = 1 << 30


class Notes:
    """Each is raised as a warning once, and kept."""

    def __init__(self) -> None:
        self.given: list[str] = []

    def warn(self, message: str) -> None:
        message = printable(message)
        if message not in self.given:
            self.given.append(message)
            warnings.warn(message, stacklevel=1)


class Outcome(NamedTuple):
    processor: DrivenProcessor
    measurement: Measurement
    metrics: Metrics
    realtime_factor: float
    was_interrupted: bool


def run_pair(
    pair: Pair,
    options: Mapping[str, Any],
    warn: Warn,
    request: OutputRequest,
    state: StrPath | None = None,
    title: str = "",
    progress: bool = False,
    silence_error: type[BcsmError] = FileError,
    only_measures: bool = False,
) -> Outcome:
    """Ctrl-C ends it early, and is raised only if no audio came before it.

    If it `only_measures`, no residual is made, and of the outcome only the measurement holds.
    """
    settings = settings_for(pair, options, state, warn)
    request.check(load_state=state, references=pair.references)
    with ExitStack() as stack:
        outputs = stack.enter_context(RunOutputs(request, pair.samplerate, warn, pair.references))
        with ExitStack() as bar:
            show = _progress_bar(bar, pair) if progress else None
            processor = processor_for(pair, settings, state)
            if processor.first_pass and processor.first_pass.is_repeated:
                warn(
                    f"{pair.observed.name} holds the sweep more than once, and the response is "
                    "that of the first: a reference with all that was played would tell them apart"
                )
            if only_measures:
                processor.skip_residual()
            run = _Run(pair, processor, outputs, _interval_frames(request, pair, progress), show)
            run.feed()
            if run.was_interrupted and not run.frames:
                raise KeyboardInterrupt  # there is nothing to put in place of the older files
            stack.enter_context(uninterrupted())
            release_freed_memory()
            metrics = run.end()
        if not run.was_interrupted:
            # Silence has no path to find, but it may be one stretch of a longer stream.
            run.check_signals(warn, silence_error if state is None else None)
        for message in advice(metrics) + processor.advice:
            warn(message)
        outputs.finish(processor, title)
    measurement = outputs.measurement(processor)
    return Outcome(processor, measurement, metrics, run.realtime_factor, run.was_interrupted)


class _Run:
    """Feeds a processor, and passes on its output and its metrics interval by interval."""

    def __init__(
        self,
        pair: Pair,
        processor: DrivenProcessor,
        outputs: RunOutputs,
        interval_frames: int,
        show: Callable[[Interval, float], None] | None,
    ) -> None:
        self.frames = 0
        self.was_interrupted = pair.is_stopped
        self._pair, self._reading = pair, pair.read()
        self._processor, self._outputs, self._show = processor, outputs, show
        self._interval_frames = interval_frames
        self._meter = IntervalMeter(processor.samplerate, processor.metrics)
        self._shortfall = Shortfall(processor.samplerate)
        self._earlier_residual = processor.residual_energy
        self._differs = np.zeros(pair.references, bool)
        self._busy_seconds = 0.0

    @property
    def realtime_factor(self) -> float:
        return self.frames / self._processor.samplerate / max(self._busy_seconds, 1e-9)

    def feed(self) -> None:
        """Ctrl-C cuts it short, but only between whole steps."""
        reading = Reading(self._arriving(), self._reading.spare_reference)
        try:
            for reference, observed in with_reference_early(reading, self._processor.lead):
                while len(observed):
                    to_next_row = self._interval_frames - self.frames % self._interval_frames
                    size = min(to_next_row, _BLOCK_WORK // self._processor.taps)
                    self._whole_step(reference[:size], observed[:size])
                    reference, observed = reference[size:], observed[size:]
        except KeyboardInterrupt:
            self.was_interrupted = True

    def end(self) -> Metrics:
        """Close the last interval, with the final solve in place of the running estimates."""
        self._processor.conclude()
        found = self._outputs.measurement(self._processor)
        metrics = replace(
            self._processor.metrics,
            drift_ppm=found.drift_ppm,
            estimated_nmsd_db=found.estimated_nmsd_db,
            noise_uncertain=bool(self._processor.advice),
        )
        self._close_interval(metrics)
        return metrics

    def check_signals(self, warn: Warn, silence_error: type[BcsmError] | None) -> None:
        reference, observed = self._pair.reference, self._pair.observed
        for role, side in (("reference", reference), ("observed signal", observed)):
            if not side.sounds:
                # An array is named for its role.
                subject = side.name if side.name.endswith(" array") else f"the {role}, {side.name},"
                message = f"{subject} is all silence"
                if silence_error is not None:
                    raise silence_error(f"{message}, so there is no path to find")
                warn(message)
        if observed.sounds and not self._differs.all():
            part = "a channel of " * (self._pair.references == 2)
            warn(f"{part}{reference.name} and {observed.name} are the same signal")
        # With no path there is no offset, and so no telling where the reference should end.
        findings = self._outputs.measurement(self._processor).findings
        has_path = all(finding.code != "no_path" for finding in findings)
        if has_path and (seconds := self._shortfall.seconds) is not None:
            warn(
                f"{reference.recording.reader.name} ends {seconds:,.2f} s before "
                f"{observed.recording.reader.name}; the rest of the reference is taken as silence"
            )

    def _arriving(self) -> Blocks:
        try:
            for reference, observed in self._reading.blocks:
                if not self._differs.all():
                    self._differs |= (observed != reference.T).any(axis=-1)
                yield reference, observed
        except KeyboardInterrupt:
            self._stop_reading()

    def _stop_reading(self) -> None:
        """Ctrl-C is how a piped recorder is stopped: what has arrived is still processed."""
        self.was_interrupted = True
        self._pair.stop(0)

    def _whole_step(self, reference: Signal, observed: Signal) -> None:
        is_whole = False
        try:
            with uninterrupted():
                self._step(reference, observed)
                is_whole = True
        except KeyboardInterrupt:
            if self.was_interrupted or not (is_whole and self._pair.has_pipe):
                raise
            self._stop_reading()

    def _step(self, reference: Signal, observed: Signal) -> None:
        processor = self._processor
        # A row waits for the next sample, since only that shows that it is not the last.
        if self.frames and self.frames % self._interval_frames == 0:
            self._close_interval(processor.metrics)
        started = time.perf_counter()
        estimate, residual = processor.process(reference, observed)
        self._busy_seconds += time.perf_counter() - started
        self.frames += len(observed)
        self._outputs.write(estimate, residual)
        observed = estimate + residual  # with no bad samples
        self._meter.add(observed, residual)
        length = self._reading.spare_reference.length
        end = None if length is None or self._pair.is_one_file else length + processor.delay
        left = processor.residual_energy - self._earlier_residual
        self._shortfall.add(observed, left, end, processor.taps)

    def _close_interval(self, metrics: Metrics) -> None:
        interval = self._meter.close(metrics)
        self._outputs.log(interval)
        if self._show:
            self._show(interval, self.frames / self._processor.samplerate)


def _interval_frames(request: OutputRequest, pair: Pair, progress: bool) -> int:
    frames = request.interval_frames(pair.samplerate)
    if request.log is not None:
        return frames
    if request.plot is None and not progress:
        return 1 << 62
    return max(frames, (pair.frames or 0) // _UNLOGGED_INTERVALS)


def _progress_bar(stack: ExitStack, pair: Pair) -> Callable[[Interval, float], None]:
    from ...views.progress import FileProgress

    seconds = None if pair.frames is None else pair.frames / pair.samplerate
    return stack.enter_context(FileProgress(seconds)).update
