"""Taps in a text table. A row that is lost would shift every later tap, so none is guessed at."""

import re
from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from ..errors import FileError
from ..metrics import Signal
from .text_table import FAILED_CELL, Line, cells, find_delimiter, is_index, plain_lines

# Above the first tap a line is a heading, unless it looks like a tap, even a mistyped one.
_DATE_OR_COUNT = r"\d+[-/.]\d+[-/.]\d|\d+[ -]?[^\W\d]{2}"
_MISSING = r"(?i:[+-]?(?:nan|inf|infinity)|n/?a|null|none)\b|[-?]$"
_WORD_AND_DECIMAL = r"[^\W\d]+ [+-]?\d+[.,]\d+\"?$"
_MEANT_AS_TAP = re.compile(
    r"[\s\"',;(\[~]*"
    rf"(?:(?!{_DATE_OR_COUNT})[+-]?[.,]?\d|{_MISSING}|{FAILED_CELL}|{_WORD_AND_DECIMAL})"
)
_PANDAS_HEADINGS = (",0", ",0,1")
_ONE_NUMBER_OR_TWO = re.compile(r"[+-]?(\d*),\d+([eE][+-]?\d+)?")


def parse_taps(name: str, text: str, warn: Callable[[str], None], paths: int = 1) -> Signal:
    """One row of numbers, or a column for each path, beside which an index and notes may stand."""
    heading, lines, gaps = _split_heading(name, text)
    if not lines:
        raise FileError(f"{name} holds no numbers; write one tap a line")
    delimiter = "," if _is_indexed_csv(heading, lines) else find_delimiter(lines)
    rows = [cells(line, delimiter) for line in lines]
    if len(rows) == paths == 1:
        return np.array([lines[0].value(cell) for cell in rows[0]])

    columns = [
        [line.value(cell) for line, cell in zip(lines, column, strict=True)]
        for column in zip_longest(*rows, fillvalue="")
        # After a mere space, a word is a unit such as dB, which cannot be left out.
        if delimiter == " " or any(map(_MEANT_AS_TAP.match, column))
    ]
    if len(columns) > paths and (index := next(filter(is_index, columns), None)):
        columns.remove(index)
    if len(columns) != paths:
        wanted = "one tap a line" if paths == 1 else "two taps a line, one for each reference"
        raise lines[0].refusal(
            f"holds {len(columns)} value{'s' * (len(columns) != 1)}; write {wanted}"
        )
    if gaps:
        warn(f"{name}, line {gaps[0]} is empty and was skipped; if it is a tap, write 0 there")
    if len(lines) > 2 and any(map(is_index, columns)):
        warn(f"the taps in {name} merely count its lines; is their column missing?")
    return np.array(columns[0]) if paths == 1 else np.column_stack(columns)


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
    matches = [match for line in lines if (match := _ONE_NUMBER_OR_TWO.fullmatch(line.text))]
    if len(matches) < len(lines):
        return False
    if len(lines) > 1 and not is_index([float(match[1] or 0) for match in matches]):
        return False
    if len(lines) > 1 and heading.rstrip(",").count(",") == 1:
        return True
    raise lines[0].refusal("may be one number or two; write decimals with a point")
