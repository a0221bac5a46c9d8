"""Where the outputs of a run are to go, checked before any work starts."""

import math
import os
import stat
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path

from ..analysis.gate import checked_gate
from ..analysis.spectrum import Calibration, checked_smoothing
from ..errors import SettingError
from ..formats.audio.reader import STDIN
from ..formats.audio.writer import FORMATS, audio_format
from ..formats.calibration import read_calibration
from ..formats.frd import right_path
from ..formats.logs import log_format
from ..formats.responses import check_response_name
from ..system.staging import STDOUT, StrPath, check_writable, descriptor, is_device

DEFAULT_LOG_INTERVAL = 0.1

AUDIO_ROLES = {"residual", "estimate", "record"}
ROLES = {
    "record": "the recording",
    "residual": "the residual",
    "estimate": "the estimate",
    "ir": "the impulse response",
    "frd": "the frequency response",
    "frd_right": "the right frequency response",
    "plot": "the plot",
    "save_state": "the state",
    "log": "the log",
}


@dataclass(frozen=True)
class OutputRequest:
    """Where each output goes. `record` holds the references and then the observed signal.

    "-" is standard output.
    """

    residual: StrPath | None = None
    estimate: StrPath | None = None
    record: StrPath | None = None
    ir: StrPath | None = None
    plot: StrPath | None = None
    log: StrPath | None = None
    save_state: StrPath | None = None
    log_interval: float = DEFAULT_LOG_INTERVAL
    subtype: str | None = None
    frd: StrPath | None = None
    smoothing: float | None = None
    calibration: StrPath | None = None
    trim_ir: bool = False
    gate_ms: float | None = None
    calibration_warnings: list[str] = field(default_factory=list, init=False, compare=False)

    def __post_init__(self) -> None:
        for role, path in self.paths.items():
            if os.fspath(path) == "-":
                object.__setattr__(self, role, STDOUT)

    @property
    def takes_stdout(self) -> bool:
        """Whether an output goes there, under any name, so that nothing else may."""
        stdout = _identity(STDOUT)
        return any(
            descriptor(path) == 1 or (_identity(path) == stdout and not _is_sink(path))
            for path in self.paths.values()
        )

    @property
    def paths(self) -> dict[str, StrPath]:
        """Those that were named."""
        return {role: path for role in ROLES if (path := getattr(self, role, None)) is not None}

    def paths_for(self, references: int) -> dict[str, StrPath]:
        """Every file that a run writes: those named, and with two references a second FRD."""
        if references == 1 or self.frd is None or is_device(self.frd):
            return self.paths
        return self.paths | {"frd_right": right_path(self.frd)}

    @cached_property
    def microphone(self) -> Calibration | None:
        keep = self.calibration_warnings.append
        return None if self.calibration is None else read_calibration(self.calibration, keep)

    def audio_channels(self, role: str, references: int = 1) -> int:
        """0 for an output that is not audio."""
        if role == "ir":
            return references * (Path(self.paths[role]).suffix.lower() in FORMATS)
        return references + 1 if role == "record" else int(role in AUDIO_ROLES)

    def interval_frames(self, samplerate: int) -> int:
        return max(1, round(min(self.log_interval * samplerate, 2**62)))

    def check(
        self, inputs: Iterable[object] = (), load_state: StrPath | None = None, references: int = 1
    ) -> None:
        """Refuse outputs that cannot be written, or would overwrite an input or one another.

        Only the paths among `inputs` count. A new state may replace the one that was loaded.
        A second reference adds an output, so check again once `references` is known.
        """
        if not (isinstance(self.log_interval, Real) and 0 < self.log_interval < math.inf):
            raise SettingError(f"log_interval must be above 0 seconds, not {self.log_interval!r}")
        if self.trim_ir and self.ir is None:
            raise SettingError("trim_ir has nothing to trim, since no impulse response is written")
        checked_smoothing(self.smoothing)
        checked_gate(self.gate_ms)
        inputs = [*inputs, self.microphone and self.calibration]  # a bad one fails now
        read = {_identity(path) for path in inputs if isinstance(path, str | os.PathLike)}
        loaded = None if load_state is None else _identity(load_state)
        taken: dict[object, str] = {}
        paths = self.paths_for(references)
        for role, path in paths.items():
            check_writable(path)
            if role != "log" and (number := descriptor(path)) is not None and os.isatty(number):
                raise SettingError(f"{path} is a terminal: send {ROLES[role]} to a pipe or a file")
            if _is_sink(path):
                continue
            identity = _identity(path)
            # A socket may carry standard input one way and standard output the other.
            if _is_socket(path):
                read.discard(identity)
            if identity in read or (identity == loaded and role != "save_state"):
                raise SettingError(f"{path} is an input: write {ROLES[role]} to another file")
            if (first := taken.setdefault(identity, role)) != role:
                raise SettingError(f"{path} cannot hold both {ROLES[first]} and {ROLES[role]}")
        if self.frd is not None and "frd_right" not in paths:
            right = right_path(self.frd)
            if _identity(right) in {*read, *taken}:
                raise SettingError(
                    f"{right} is in use, but a second path's response would go there"
                )
        self._check_formats()

    def _check_formats(self) -> None:
        for role in AUDIO_ROLES & self.paths.keys():
            audio_format(self.paths[role], self.subtype)
        if self.ir is not None:
            check_response_name(self.ir, self.subtype)
        if self.frd is not None and Path(self.frd).suffix.lower() in FORMATS:
            raise SettingError(f"cannot write text to {self.frd}: end its name in .frd or .txt")
        if self.log is not None:
            log_format(self.log)
        if self.plot is not None and Path(self.plot).suffix not in (".png", ".svg", ".pdf"):
            from ..views.page import plot_format  # matplotlib would add to the run's peak memory

            plot_format(self.plot)


def _identity(path: StrPath) -> object:
    """The same for every name of one file: through links, or in another letter case."""
    status = _status(path)
    if status is not None and status.st_ino != 0:
        return status.st_dev, status.st_ino
    # The file is yet to be made, or has no number: Windows gives none to pipes and some drives.
    number = _descriptor(path)
    return os.path.normcase(os.path.realpath(path)) if number is None else number


def _is_sink(path: StrPath) -> bool:
    """True of /dev/null and of a terminal, which any number of outputs may share."""
    status = _status(path)
    return status is not None and stat.S_ISCHR(status.st_mode)


def _is_socket(path: StrPath) -> bool:
    status = _status(path)
    return status is not None and stat.S_ISSOCK(status.st_mode)


def _descriptor(path: StrPath) -> int | None:
    return 0 if path == STDIN else descriptor(path)


def _status(path: StrPath) -> os.stat_result | None:
    number = _descriptor(path)
    try:
        return Path(path).stat() if number is None else os.fstat(number)
    except OSError:
        return None
