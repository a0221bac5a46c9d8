"""All that a run writes, from files or a device, put in place together at the end."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from ..formats.audio.writer import AudioWriter, check_encoder
from ..formats.logs import MetricLog
from ..formats.responses import write_response
from ..interrupts import undisturbed, uninterrupted
from ..metrics import History, Interval, Metrics, Signal
from ..staging import Draft, StrPath, commit, is_device
from .request import AUDIO_CHANNELS, DEFAULT_LOG_INTERVAL, OutputRequest

__all__ = ["DEFAULT_LOG_INTERVAL", "Learner", "OutputRequest", "RunOutputs", "advice"]


class Learner(Protocol):
    """What the outputs need of a processor at the end of its run."""

    @property
    def impulse_response(self) -> Signal: ...
    @property
    def true_response(self) -> Signal | None: ...
    @property
    def delay(self) -> int: ...
    def save(self, path: StrPath) -> None: ...


class RunOutputs:
    """The open outputs of one run. Call `request.check` first, before any slow set-up.

    `finish` puts them in place, so call it after Ctrl-C too. Leaving the `with` block without
    it discards them, and older files of the same names stay as they were.
    """

    def __init__(
        self, request: OutputRequest, samplerate: int, warn: Callable[[str], None]
    ) -> None:
        self._request, self._samplerate, self._warn = request, samplerate, warn
        self._history = History()
        self._drafts: dict[str, Draft] = {}
        self._audio: dict[str, AudioWriter] = {}
        self._log: MetricLog | None = None

    def __enter__(self) -> Self:
        try:
            self._open()
        except BaseException:
            self._discard()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._discard()

    def write(self, estimate: Signal, residual: Signal) -> None:
        self._write_audio("estimate", estimate)
        self._write_audio("residual", residual)

    def log(self, interval: Interval) -> None:
        """Add a row to the log and a point to the plot."""
        self._history.add(interval)
        if self._log:
            self._attempt("log", partial(self._log.write, interval))

    def finish(self, learner: Learner, title: str) -> None:
        """Write what was learned, and then put every output in place. Ctrl-C waits for it."""
        with uninterrupted():
            for role in self._audio:
                self._attempt(role, partial(self._close_audio, role))
            if self._log:
                self._log.close()
            results: dict[str, Callable[[Path], None]] = {
                "ir": partial(self._write_response, learner),
                "save_state": learner.save,
                "plot": partial(self._draw, learner, title),
            }
            for role, write in results.items():
                if role in self._drafts:
                    self._attempt(role, partial(self._write_result, role, write))
            self._commit()

    def _open(self) -> None:
        request = self._request
        with undisturbed():
            for role, path in request.paths.items():
                if not (role == "log" and is_device(path)):
                    self._drafts[role] = self._new_draft(role, path)
        for role, draft in self._drafts.items():
            if channels := request.audio_channels(role):
                check_encoder(draft.path, draft.file, self._samplerate, channels, request.subtype)
            if role in AUDIO_CHANNELS:
                self._audio[role] = self._open_audio(role)
        if request.log is not None:
            if "log" in self._drafts:
                with undisturbed():
                    self._drafts["log"].install()  # a log is read as it grows
            self._log = MetricLog(request.log)

    def _new_draft(self, role: str, path: StrPath) -> Draft:
        return Draft(path)

    def _open_audio(self, role: str) -> AudioWriter:
        draft = self._drafts[role]
        return AudioWriter(
            draft.path,
            draft.file,
            self._samplerate,
            channels=AUDIO_CHANNELS[role],
            subtype=self._request.subtype,
            warn=self._warn,
        )

    def _attempt(self, role: str, work: Callable[[], None]) -> None:
        """Do some of one output's work. Here, a failure ends the run."""
        work()

    def _write_audio(self, role: str, block: Signal) -> None:
        if role in self._audio:
            self._attempt(role, partial(self._audio[role].write, block))

    def _close_audio(self, role: str) -> None:
        self._audio[role].close()

    def _write_result(self, role: str, write: Callable[[Path], None]) -> None:
        with self._drafts[role].writing() as file:
            write(file)

    def _commit(self) -> None:
        commit(self._drafts.values())

    def _let_go(self) -> None:
        for writer in self._audio.values():
            writer.abandon()
        if self._log:
            self._log.close()

    def _discard(self) -> None:
        with undisturbed():
            self._let_go()
            for draft in self._drafts.values():
                draft.discard()

    def _write_response(self, learner: Learner, file: Path) -> None:
        path, delay = self._drafts["ir"].path, learner.delay
        if delay < 0:
            self._warn(f"{path} starts at lag {delay:,}, not 0, since the observed signal leads")
        from_lag_0 = np.pad(learner.impulse_response, (max(delay, 0), 0))
        write_response(path, file, from_lag_0, self._samplerate, self._request.subtype, self._warn)

    def _draw(self, learner: Learner, title: str, file: Path) -> None:
        from ..views.report import draw_report

        draw_report(
            file,
            intervals=self._history.intervals,
            response=learner.impulse_response,
            delay=learner.delay,
            samplerate=self._samplerate,
            truth=learner.true_response,
            title=title,
        )


def advice(metrics: Metrics) -> list[str]:
    """What the user should be told, once, about a run that ended with these metrics."""
    notes = []
    if metrics.bad_samples:
        notes.append(f"{metrics.bad_samples:,} NaN or infinite samples were taken as zero")
    if metrics.recoveries:
        notes.append(
            f"the weights ran away {metrics.recoveries:,} time(s), and were restarted from zero"
        )
    if metrics.noise_uncertain:
        notes.append(
            "this audio cannot tell the reference's noise from its signal; "
            "reference_noise_var or observed_noise_var would help"
        )
    return notes
