"""Taps in a text table. A row that is lost would shift every later tap, so none is guessed at."""

import re
from collections.abc import Callable

import numpy as np

from .. import limits
from ..errors import FileError
from ..metrics import Signal
from .text_table import (
    FAILED_CELL,
    Line,
    cells,
    find_delimiter,
    is_index,
    is_oversized,
    plain_lines,
)

# No processor reaches further.
MAX_LENGTH = limits.MAX_DELAY + limits.MAX_TAPS

# Above the first tap a line is a heading, unless it looks like a tap, even a mistyped one.
_DATE_OR_COUNT = r"\d+[-/.]\d+[-/.]\d|\d+[ -]?[^\W\d]{2}"
_MISSING = r"(?i:[+-]?(?:nan|inf|infinity)|n/?a|null|none)\b|[-?]$"
_WORD_AND_DECIMAL = r"[^\W\d]+ [+-]?\d+[.,]\d+\"?$"
_MEANT_AS_TAP = re.compile(
    r"[\s\"',;(\[~]*"
    rf"(?:(?!{_DATE_OR_COUNT})[+-]?[.,]?\d|{_MISSING}|{FAILED_CELL}|{_WORD_AND_DECIMAL})"
)
_PANDAS_HEADINGS = (",0", ",0,1")
_ONE_NUMBER_OR_TWO = re.compile(r"[+-]?(\d*+)(,\d++(?:[eE][+-]?\d+)?)?")
_EMPTY_LAST_CELL = re.compile(r"\d\"? *+[,;\t|][,;\t|\" ]*+(?![^\r\n])")
_BETWEEN_NAMES = re.compile(r"[,;|\s]+")
_INDEX_NAME = re.compile(r"(?i)\W*(?:[ikn]|no|nr|idx|index|lag|row)\W*")
# Fewer values than this rise evenly by chance.
_SHORTEST_AXIS = 3
# Times that were rounded for print still step evenly to within this share.
_STEP_TOLERANCE = 0.05


def parse_taps(name: str, text: str, warn: Callable[[str], None], paths: int = 1) -> Signal:
    """One row of numbers, or a column for each path, beside which an index and notes may stand."""
    if is_oversized(text, MAX_LENGTH):
        raise too_long(name)
    heading, lines, gaps = _split_heading(name, text)
    if not lines:
        raise FileError(f"{name} holds no numbers; write one tap a line")
    if len(lines) > MAX_LENGTH:
        raise too_long(name)
    delimiter = "," if _is_indexed_csv(heading, lines) else find_delimiter(lines)
    if len(lines) == paths == 1 and len(row := cells(lines[0], delimiter)) > 1:
        if len(row) > MAX_LENGTH:
            raise too_long(name)
        if heading in _PANDAS_HEADINGS:
            del row[0]  # its index
        return np.array([lines[0].value(cell) for cell in row])

    columns = _number_columns(lines, delimiter, paths)
    index = next(filter(is_index, columns), None) if len(columns) > paths else None
    if index:
        columns.remove(index)
    if len(columns) != paths:
        raise _wrong_count(lines[0], len(columns), paths)
    width = len(cells(lines[0], delimiter))
    for column in filter(_rises_evenly, columns):
        if not index and _stands_for_missing_taps(column, text, heading, width, paths):
            raise FileError(f"{name} has a column of row numbers or times, but lacks its taps")
        if len(column) >= _SHORTEST_AXIS and is_index(column):
            warn(f"the taps in {name} merely count its lines; is their column missing?")
    if gaps:
        warn(f"{name}, line {gaps[0]} is empty and was skipped; if it is a tap, write 0 there")
    return np.array(columns[0]) if paths == 1 else np.column_stack(columns)


def too_long(name: str) -> FileError:
    return FileError(f"{name} is too long for a response, which has at most {MAX_LENGTH:,} taps")


def _number_columns(lines: list[Line], delimiter: str, paths: int) -> list[list[float]]:
    """The values in each column but the notes. There may be one for each path, and an index."""
    rows, places = list[list[str]](), set[int]()
    for line in lines:
        rows.append(row := cells(line, delimiter))
        for place, cell in enumerate(row):
            # After a mere space, a word is a unit such as dB, which cannot be left out.
            if cell and place not in places and (delimiter == " " or _MEANT_AS_TAP.match(cell)):
                places.add(place)
        if len(places) > paths + 1:
            raise _wrong_count(line, len(places), paths)
    return [
        [
            line.value(row[place] if place < len(row) else "")
            for line, row in zip(lines, rows, strict=True)
        ]
        for place in sorted(places)
    ]


def _wrong_count(line: Line, count: int, paths: int) -> FileError:
    wanted = "one tap a line" if paths == 1 else "two taps a line, one for each reference"
    return line.refusal(f"holds {count} value{'s' * (count != 1)}; write {wanted}")


def _rises_evenly(column: list[float]) -> bool:
    with np.errstate(all="ignore"):  # infinite values are refused later
        steps = np.diff(column)
        return bool((np.abs(steps - steps[:1]) < _STEP_TOLERANCE * steps[:1]).all())


def _stands_for_missing_taps(
    column: list[float], text: str, heading: str, width: int, paths: int
) -> bool:
    """Whether an evenly rising column is a table's index or time, beside which no taps stand.

    The more it looks like an index, the less else is needed to show that it is one.
    """
    names_more_columns = len(_BETWEEN_NAMES.findall(heading.rstrip(",;"))) >= paths
    has_empty_cells = bool(_EMPTY_LAST_CELL.search(text))
    is_long, counts_rows = len(column) >= _SHORTEST_AXIS, is_index(column)
    if is_long and counts_rows:
        is_named_so = bool(_INDEX_NAME.fullmatch(heading))
        return is_named_so or names_more_columns or has_empty_cells or width > 1
    return (is_long or counts_rows) and names_more_columns and has_empty_cells


def _split_heading(name: str, text: str) -> tuple[str, list[Line], list[int]]:
    """The last line above the taps, the lines of taps, and the numbers of gaps among them."""
    heading, lines, empty = "", list[Line](), list[int]()
    for line in plain_lines(name, text):
        if not line.text.strip("\"',; \t[]"):
            if lines or line.text == '""':
                empty.append(line.number)
        elif lines or (_MEANT_AS_TAP.match(line.text) and line.text not in _PANDAS_HEADINGS):
            lines.append(line._replace(text=line.text.strip("[]").rstrip(",; \t")))
        else:
            heading = line.text
    return heading, lines, [number for number in empty if lines and number < lines[-1].number]


def _is_indexed_csv(heading: str, lines: list[Line]) -> bool:
    """Lines such as 0,5 and 1,25 may be an index and whole taps. Only a heading can tell."""
    names_two_columns = len(lines) > 1 and heading.rstrip(",").count(",") == 1
    firsts, pairs = [], 0
    for line in lines:
        if not (match := _ONE_NUMBER_OR_TWO.fullmatch(line.text)):
            return False
        firsts.append(float(match[1] or 0))
        pairs += bool(match[2])
    # Under two headings, a lone number is an index whose tap is missing.
    if pairs < (1 if names_two_columns else len(lines)):
        return False
    if len(lines) > 1 and not is_index(firsts):
        return False
    if names_two_columns:
        return True
    raise lines[0].refusal("may be one number or two; write decimals with a point")
