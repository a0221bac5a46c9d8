"""All that a run writes, from files or a device: checked first, and put in place at the end."""

import math
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from ..errors import SettingError
from ..formats.audio.reader import STDIN
from ..formats.audio.writer import AudioWriter, audio_format
from ..formats.logs import MetricLog, log_format
from ..formats.responses import check_response_name, write_response
from ..interrupts import uninterrupted
from ..metrics import History, Interval, Metrics, Signal
from ..staging import StrPath, check_writable, in_place, is_device, staged

DEFAULT_LOG_INTERVAL = 0.1

_AUDIO_CHANNELS = {"residual": 1, "estimate": 1, "record": 2}
_ROLES = {
    "residual": "the residual",
    "estimate": "the estimate",
    "record": "the recording",
    "ir": "the impulse response",
    "plot": "the plot",
    "save_state": "the state",
    "log": "the log",
}


class Learner(Protocol):
    """What the outputs need of a processor at the end of its run."""

    @property
    def impulse_response(self) -> Signal: ...
    @property
    def true_response(self) -> Signal | None: ...
    @property
    def delay(self) -> int: ...
    def save(self, path: StrPath) -> None: ...


@dataclass(frozen=True)
class OutputRequest:
    """Where each output goes. `record` holds the reference and the observed signal."""

    residual: StrPath | None = None
    estimate: StrPath | None = None
    record: StrPath | None = None
    ir: StrPath | None = None
    plot: StrPath | None = None
    log: StrPath | None = None
    save_state: StrPath | None = None
    log_interval: float = DEFAULT_LOG_INTERVAL
    subtype: str | None = None

    @property
    def paths(self) -> dict[str, StrPath]:
        return {role: path for role in _ROLES if (path := getattr(self, role)) is not None}

    def interval_frames(self, samplerate: int) -> int:
        return max(1, round(min(self.log_interval * samplerate, 2**62)))

    def check(self, inputs: Iterable[object] = (), load_state: StrPath | None = None) -> None:
        """Refuse outputs that cannot be written, or would overwrite an input or one another.

        Only the paths among `inputs` count. A new state may replace the one that was loaded.
        """
        if not (isinstance(self.log_interval, Real) and 0 < self.log_interval < math.inf):
            raise SettingError(f"log_interval must be above 0 seconds, not {self.log_interval!r}")
        read = {_identity(path) for path in inputs if isinstance(path, str | os.PathLike)}
        loaded = None if load_state is None else _identity(load_state)
        taken: dict[object, str] = {}
        for role, path in self.paths.items():
            check_writable(path)
            if is_device(path):
                continue
            identity = _identity(path)
            if identity in read or (identity == loaded and role != "save_state"):
                raise SettingError(f"{path} is an input: write {_ROLES[role]} to another file")
            if (first := taken.setdefault(identity, role)) != role:
                raise SettingError(f"{path} cannot hold both {_ROLES[first]} and {_ROLES[role]}")
        self._check_formats()

    def _check_formats(self) -> None:
        for role in _AUDIO_CHANNELS.keys() & self.paths.keys():
            audio_format(self.paths[role], self.subtype)
        if self.ir is not None:
            check_response_name(self.ir, self.subtype)
        if self.log is not None:
            log_format(self.log)
        if self.plot is not None:
            from ..views.page import plot_format  # matplotlib is slow to load, and large

            plot_format(self.plot)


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
        self._drafts: dict[str, Path] = {}
        self._audio: dict[str, AudioWriter] = {}
        self._log: MetricLog | None = None
        self._open = ExitStack()

    def __enter__(self) -> Self:
        request = self._request
        with ExitStack() as stack:
            if request.log is not None:
                stack.enter_context(in_place(request.log))
                self._log = stack.enter_context(closing(MetricLog(request.log)))
            for role, path in request.paths.items():
                if role != "log":
                    self._drafts[role] = stack.enter_context(staged(path))
                if role in _AUDIO_CHANNELS:
                    self._audio[role] = self._open_audio(role)
                    stack.callback(self._audio[role].abandon)
            self._open = stack.pop_all()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        # Any error rolls the staged files back. After `finish` there are none left.
        error = error or RuntimeError("the run did not finish")
        self._open.__exit__(type(error), error, error.__traceback__)

    def write(self, estimate: Signal, residual: Signal) -> None:
        for role, block in (("estimate", estimate), ("residual", residual)):
            if role in self._audio:
                self._audio[role].write(block)

    def record(self, reference: Signal, observed: Signal) -> None:
        if "record" in self._audio:
            self._audio["record"].write(np.column_stack([reference, observed]))

    def log(self, interval: Interval) -> None:
        """Add a row to the log and a point to the plot."""
        self._history.add(interval)
        if self._log:
            self._log.write(interval)

    def finish(self, learner: Learner, title: str) -> None:
        """Write what was learned, and then put every output in place. Ctrl-C waits for it."""
        with uninterrupted():
            for writer in self._audio.values():
                writer.close()
            if "save_state" in self._drafts:
                learner.save(self._drafts["save_state"])
            if self._drafts.keys() & {"ir", "plot"}:
                response = learner.impulse_response
                self._write_response(response, learner.delay)
                self._draw(response, learner, title)
            self._open.close()

    def _open_audio(self, role: str) -> AudioWriter:
        return AudioWriter(
            self._request.paths[role],
            self._drafts[role],
            self._samplerate,
            channels=_AUDIO_CHANNELS[role],
            subtype=self._request.subtype,
            warn=self._warn,
        )

    def _write_response(self, response: Signal, delay: int) -> None:
        path = self._request.ir
        if path is None:
            return
        if delay < 0:
            self._warn(f"{path} starts at lag {delay:,}, not 0, since the observed signal leads")
        from_lag_0 = np.pad(response, (max(delay, 0), 0))
        write_response(
            path,
            self._drafts["ir"],
            from_lag_0,
            self._samplerate,
            self._request.subtype,
            self._warn,
        )

    def _draw(self, response: Signal, learner: Learner, title: str) -> None:
        if "plot" not in self._drafts:
            return
        from ..views.report import draw_report

        draw_report(
            self._drafts["plot"],
            intervals=self._history.intervals,
            response=response,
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


def _identity(path: StrPath) -> object:
    """The same for every name of one file: through links, or in another letter case."""
    try:
        status = os.fstat(0) if path == STDIN else Path(path).stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
