"""All that a run writes, from files or a device, put in place together at the end."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from ..analysis.impulse import trim_start
from ..formats.audio.writer import AudioWriter, check_encoder
from ..formats.frd import frd_text
from ..formats.logs import MetricLog
from ..formats.responses import write_response
from ..measurement import Measurement
from ..metrics import Interval, IntervalHistory, Metrics, Signal
from ..system.interrupts import signals_deferred, uninterrupted
from ..system.staging import Draft, StrPath, commit, is_device
from .request import AUDIO_ROLES, DEFAULT_LOG_INTERVAL, OutputRequest

__all__ = ["DEFAULT_LOG_INTERVAL", "Learner", "OutputRequest", "RunOutputs", "advice"]


class Learner(Protocol):
    """What the outputs need of a processor at the end of its run."""

    @property
    def measurement(self) -> Measurement: ...
    @property
    def true_response(self) -> Signal | None: ...
    def save(self, path: StrPath) -> None: ...


class RunOutputs:
    """The open outputs of one run. Call `request.check` first, before any slow set-up.

    `finish` puts them in place, so call it after Ctrl-C too. Leaving the `with` block without
    it discards them, and older files of the same names stay as they were.
    """

    def __init__(
        self,
        request: OutputRequest,
        samplerate: int,
        warn: Callable[[str], None],
        references: int = 1,
    ) -> None:
        self._references, self._paths = references, request.paths_for(references)
        self._measurement: Measurement | None = None
        self._request, self._samplerate, self._warn = request, samplerate, warn
        self._history = IntervalHistory()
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

    def measurement(self, learner: Learner) -> Measurement:
        """The one that the outputs show. It is solved once, so ask only when the run has ended."""
        self._measurement = self._measurement or learner.measurement
        return self._measurement

    def finish(self, learner: Learner, title: str) -> None:
        """Write what was learned, and then put every output in place. Ctrl-C waits for it."""
        with uninterrupted():
            for role in self._audio:
                self._attempt(role, partial(self._close_audio, role))
            if self._log:
                self._log.close()
            results: dict[str, Callable[[Path], None]] = {
                "ir": partial(self._write_response, learner),
                "frd": partial(self._write_frd, learner, title, 0),
                "frd_right": partial(self._write_frd, learner, title, 1),
                "save_state": learner.save,
                "plot": partial(self._draw, learner, title),
            }
            for role, write in results.items():
                if role in self._drafts:
                    self._attempt(role, partial(self._write_result, role, write))
            self._commit()

    def _open(self) -> None:
        request = self._request
        for message in request.calibration_warnings:
            self._warn(message)
        with signals_deferred():
            for role, path in self._paths.items():
                if not (role == "log" and is_device(path)):
                    self._drafts[role] = self._new_draft(role, path)
        for role, draft in self._drafts.items():
            if channels := request.audio_channels(role, self._references):
                check_encoder(draft.path, draft.file, self._samplerate, channels, request.subtype)
            if role in AUDIO_ROLES:
                self._audio[role] = self._open_audio(role)
        if request.log is not None:
            if "log" in self._drafts:
                with signals_deferred():
                    self._drafts["log"].install()  # a log is read as it grows
            self._log = MetricLog(request.log)
        if request.frd is not None and self._references == 2:
            self._announce_right_frd()

    def _new_draft(self, role: str, path: StrPath) -> Draft:
        return Draft(path)

    def _open_audio(self, role: str) -> AudioWriter:
        draft = self._drafts[role]
        return AudioWriter(
            draft.path,
            draft.file,
            self._samplerate,
            channels=self._request.audio_channels(role, self._references),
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
        with signals_deferred():
            self._let_go()
            for draft in self._drafts.values():
                draft.discard()

    def _write_response(self, learner: Learner, file: Path) -> None:
        path, found = self._drafts["ir"].path, self.measurement(learner)
        taps, delay = found.impulse_response, found.delay
        if self._request.trim_ir:
            taps = taps[trim_start(taps, self._samplerate) :]
        elif delay < 0:
            self._warn(
                f"{path} starts at lag {delay:,}, not 0, since the observed signal leads "
                "or the path rings ahead of its peak"
            )
        else:
            taps = np.concatenate([np.zeros((delay, *taps.shape[1:]), taps.dtype), taps])
        write_response(path, file, taps, self._samplerate, self._request.subtype, self._warn)

    def _announce_right_frd(self) -> None:
        """Say where the right path will go, since the user did not name that file."""
        left, right = self._paths["frd"], self._paths.get("frd_right")
        if right is None:
            self._warn(f"{left} gets the left path only; name a file to have the right one too")
            return
        self._warn(f"{left} holds the left path, and {right} the right one")
        if Path(right).is_file():
            self._warn(f"{right} already exists, and will be replaced when the run ends")

    def _write_frd(self, learner: Learner, title: str, side: int, file: Path) -> None:
        request = self._request
        treated = request.smoothing, request.microphone, request.gate_ms
        text = frd_text(self.measurement(learner), side, title, *treated)
        file.write_text(text, encoding="ascii")

    def _draw(self, learner: Learner, title: str, file: Path) -> None:
        from ..views.page import save_page  # matplotlib is slow to load, and large
        from ..views.report import report_page

        page = report_page(
            self.measurement(learner),
            title=title,
            intervals=self._history.intervals,
            truth=learner.true_response,
            smoothing=self._request.smoothing,
            calibration=self._request.microphone,
            gate_ms=self._request.gate_ms,
        )
        save_page(page, file)


def advice(metrics: Metrics) -> list[str]:
    """What the user should be told, once, about a run that ended with these metrics."""
    notes = []
    if metrics.bad_samples:
        notes.append(f"{metrics.bad_samples:,} NaN or infinite samples were taken as zero")
    if metrics.recoveries:
        notes.append(
            f"the weights ran away {metrics.recoveries:,} time(s), and were restarted from zero"
        )
    return notes
