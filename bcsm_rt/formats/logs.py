"""The metric log: a row per interval, as CSV or JSON lines, flushed as it goes."""

import json
import math
from contextlib import suppress
from pathlib import Path

from ..errors import SettingError
from ..metrics import Interval
from ..system.staging import StrPath, is_device, open_target, write_all, writing

# Programs read these by position, so a new one goes last.
COLUMNS = (
    "time_s",
    "nmsd_db",
    "update_ratio",
    "attenuation_db",
    "reference_noise_var",
    "delay",
    "drift_ppm",
    "estimated_nmsd_db",
)


def log_format(path: StrPath) -> str:
    """Either "csv" or "jsonl". A device or a pipe, which has no suffix, gets CSV."""
    suffix = Path(path).suffix.lower()
    if suffix in (".jsonl", ".ndjson"):
        return "jsonl"
    if suffix == ".csv" or is_device(path):
        return "csv"
    raise SettingError(f"cannot log to {path}: end its name in .csv or .jsonl")


class MetricLog:
    def __init__(self, path: StrPath) -> None:
        self._path = path
        self._is_csv = log_format(path) == "csv"
        with writing(path):
            self._file = open_target(path)
        if self._is_csv:
            self._write_line(",".join(COLUMNS))

    def write(self, interval: Interval) -> None:
        values = [getattr(interval, column) for column in COLUMNS]
        values = [None if value is None or not math.isfinite(value) else value for value in values]
        if self._is_csv:
            self._write_line(",".join("" if value is None else str(value) for value in values))
        else:
            self._write_line(json.dumps(dict(zip(COLUMNS, values, strict=True))))

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()

    def _write_line(self, line: str) -> None:
        with writing(self._path):
            try:
                write_all(self._file, f"{line}\n".encode())
            except OSError:
                self.close()
                raise
