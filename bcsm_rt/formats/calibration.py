"""A microphone's calibration file: rows of Hz, dB and perhaps degrees, among lines of words."""

import os
import re
from pathlib import Path

import numpy as np

from ..analysis.spectrum import Calibration
from ..errors import FileError, SettingError
from ..system.staging import StrPath
from .text_table import FAILED_CELL, Line, cells, decode_text, find_delimiter, is_index, plain_lines

_MAX_BYTES = 1 << 25
_LEAST_REACH_HZ = 100
_LARGEST_DB = 200
_UNIT = re.compile(r"(?i)(?<=\d) ?(?:hz|db|deg(?:rees)?|°)(?!\w)")
_STARTS_WITH_NUMBER = re.compile(r"[\s\"',;|]*[+-]?[.,]?\d")
# A heading may start with a number too: a date, a serial number, or "90 degrees".
_STARTS_WITH_TWO = re.compile(
    r"[\s\"',;|]*[+-]?[\d.,]+(?:[eE][+-]?\d+)?[\s\"',;|]+[+-]?(?:[.,]?\d|(?i:nan|inf)\b)"
)
# A row whose frequency is spoilt, as by a spreadsheet's error, must not pass for a heading.
_SPOILT = re.compile(rf"(?:{FAILED_CELL}|(?i:nan|inf|infinity|n/?a))[\s\"',;|]+[+-]?[.,]?\d")
_IS_NOTE = re.compile(r"[^\d]*$")


def read_calibration(path: StrPath) -> Calibration:
    """The curve in a file. A sensitivity in its heading is left out: gains here are relative."""
    if not isinstance(path, str | os.PathLike):
        raise SettingError(f"calibration must be the name of a file, not {path!r}")
    lines = _rows(str(path), _read_text(path))
    delimiter = find_delimiter(lines)
    rows = [_values(line, delimiter) for line in lines]
    if min(map(len, rows)) > 2 and is_index([row[0] for row in rows]) and _ascends(rows, column=1):
        rows = [row[1:] for row in rows]
    for line, row in zip(lines, rows, strict=True):
        if len(row) not in (2, 3):
            raise line.refusal("should hold Hz, dB and perhaps degrees")
        if len(row) != len(rows[0]):
            raise line.refusal(f"holds {len(row)} values, but the first row has {len(rows[0])}")
        if not (np.isfinite(row).all() and abs(row[1]) <= _LARGEST_DB):
            raise line.refusal("is out of range for Hz, dB and degrees")

    table = np.array(rows)
    if (np.diff(table[:, 0]) <= 0).all():
        table = table[::-1]
    # Sorting would hide a thousands mark that was read as a decimal one, or swapped columns.
    if (falls := np.diff(table[:, 0]) < 0).any():
        raise lines[falls.argmax() + 1].refusal(
            "is out of order: frequencies come first, ascending, with no thousands mark"
        )
    if table[-1, 0] < _LEAST_REACH_HZ:
        raise FileError(f"{path} ends at {table[-1, 0]:g} Hz; its first column must be in Hz")
    hz, gain_db, *phase = table[table[:, 0] > 0].T
    return Calibration(Path(path).name, hz, gain_db, phase[0] if phase else np.zeros_like(hz))


def _read_text(path: StrPath) -> str:
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror or error}") from error
    if len(data) > _MAX_BYTES or (text := decode_text(data)) is None:
        raise FileError(f"{path} is not a calibration file, which is text with rows of Hz and dB")
    return text


def _rows(name: str, text: str) -> list[Line]:
    """Each row names its own frequency, so lines of words may stand anywhere."""
    rows: list[Line] = []
    for line in plain_lines(name, text):
        bare = _UNIT.sub("", line.text)
        if (_STARTS_WITH_NUMBER if rows else _STARTS_WITH_TWO).match(bare) or _SPOILT.match(bare):
            rows.append(line._replace(text=bare.strip(";| \t").rstrip(",")))
    if len(rows) < 2:
        raise FileError(f"{name} is not a calibration file: it needs two or more rows of Hz and dB")
    return rows


def _values(line: Line, delimiter: str) -> list[float]:
    """Notes may follow the gain. Spaces part cells even among tabs, as in a file that was typed."""
    words = [word for cell in cells(line, delimiter) for word in cell.split()]
    while len(words) > 2 and _IS_NOTE.match(words[-1]):
        del words[-1]
    return [line.value(word) for word in words]


def _ascends(rows: list[list[float]], column: int) -> bool:
    """True of frequencies. The rows 1 Hz, 2 Hz, 3 Hz look like an index, but gains follow them."""
    values = [row[column] for row in rows]
    return values == sorted(values) and values[-1] >= _LEAST_REACH_HZ
