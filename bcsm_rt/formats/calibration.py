"""A microphone's calibration file: rows of Hz, dB and perhaps degrees, among lines of words."""

import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..analysis.spectrum import Calibration
from ..errors import FileError, SettingError
from ..metrics import Signal
from ..system.printable import printable
from ..system.staging import StrPath
from .text_table import (
    FAILED_CELL,
    Line,
    cells,
    decode_text,
    find_delimiter,
    is_index,
    is_oversized,
    plain_lines,
)

_MAX_BYTES = 1 << 25
# Makers give under a thousand rows, and REW's finest export of a 512k sweep has 262,144.
_MAX_ROWS = 300_000
_MAX_ROW_CHARACTERS = 4096
_LEAST_REACH_HZ = 100
_LARGEST_DB = 200
# No microphone needs so much correction over half of its range.
_ABSOLUTE_LEVEL_DB = 30
# A microphone's phase turns by about 6 degrees for each dB that its gain changes.
_LEAST_DEGREES_PER_DB = 2
_NAMES_PHASE = re.compile(r"(?i)phase|\(deg|\[deg")
_DB = re.compile(r"(?i)(?<![a-z])db")
_UNIT = re.compile(r"(?i)(?<=\d) ?(?:hz|db|deg(?:rees)?|°)(?!\w)")
_STARTS_WITH_NUMBER = re.compile(r"[\s\"',;|]*[+-]?[.,]?\d")
# A heading may start with a number too: a date, a serial number, or "90 degrees".
# The repeats are possessive or bounded, since a comma may both part numbers and lie within one.
_STARTS_WITH_TWO = re.compile(
    r"[\s\"',;|]*+[+-]?[.,]?\d++(?:[.,]\d*+){0,3}(?:[eE][+-]?\d++)?"
    r"[\s\"',;|]++[+-]?(?:[.,]?\d|(?i:nan|inf)\b)"
)
# A row whose frequency is spoilt, as by a spreadsheet's error, must not pass for a heading.
_SPOILT = re.compile(rf"(?:{FAILED_CELL}|(?i:nan|inf|infinity|n/?a))[\s\"',;|]+[+-]?[.,]?\d")
_IS_NOTE = re.compile(r"[^\d]*$")


def _raise_warning(message: str) -> None:
    warnings.warn(printable(message), stacklevel=1)


def read_calibration(path: StrPath, warn: Callable[[str], None] = _raise_warning) -> Calibration:
    """The curve in a file. A sensitivity in its heading is left out: gains here are relative."""
    if not isinstance(path, str | os.PathLike):
        raise SettingError(f"calibration must be the name of a file, not {path!r}")
    lines, captions = _rows(str(path), _read_text(path))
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
    if abs(level := np.median(gain_db)) >= _ABSOLUTE_LEVEL_DB:
        warn(
            f"{path} holds levels near {level:.0f} dB, where a calibration holds corrections "
            f"near 0 dB: the calibrated gain is shifted by {-level:+.0f} dB"
        )
    if phase and _is_second_gain(phase[0], gain_db, captions):
        warn(
            f"the third column of {path} looks like a second gain, but is taken as phase in "
            "degrees; if it is a gain, keep only the column that you need"
        )
    return Calibration(Path(path).name, hz, gain_db, phase[0] if phase else np.zeros_like(hz))


def _read_text(path: StrPath) -> str:
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror or error}") from error
    text = decode_text(data)
    if text is None:
        raise FileError(f"{path} is not a calibration file, which is text with rows of Hz and dB")
    if len(data) > _MAX_BYTES or is_oversized(text, _MAX_ROWS):
        raise FileError(
            f"{path} is too large for a calibration file, which has at most {_MAX_ROWS:,} rows "
            f"and {_MAX_BYTES >> 20} MiB"
        )
    return text


def _rows(name: str, text: str) -> tuple[list[Line], list[str]]:
    """The rows, and the two lines that may name their units: the last heading and the first row.

    Each row names its own frequency, so lines of words may stand anywhere.
    """
    rows: list[Line] = []
    heading = first_row = ""
    for line in plain_lines(name, text):
        bare = _UNIT.sub("", line.text)
        if (_STARTS_WITH_NUMBER if rows else _STARTS_WITH_TWO).match(bare) or _SPOILT.match(bare):
            rows.append(line._replace(text=bare.strip(";| \t").rstrip(",")))
            first_row = first_row or line.text
            if len(rows[-1].text) > _MAX_ROW_CHARACTERS:
                raise line.refusal("is too long for a row of Hz, dB and perhaps degrees")
        elif not rows and line.text.strip(",;") and "=" not in line.text:  # = marks a setting
            heading = line.text
    if len(rows) < 2:
        raise FileError(f"{name} is not a calibration file: it needs two or more rows of Hz and dB")
    return rows, [heading, first_row]


def _is_second_gain(third: Signal, gain_db: Signal, captions: list[str]) -> bool:
    """Whether the third column is named as a gain, or moves too little to be this gain's phase."""
    if not third.any() or any(map(_NAMES_PHASE.search, captions)):
        return False
    if any(len(_DB.findall(caption)) > 1 for caption in captions):
        return True
    return bool(0 < np.ptp(third) < _LEAST_DEGREES_PER_DB * np.ptp(gain_db))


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
