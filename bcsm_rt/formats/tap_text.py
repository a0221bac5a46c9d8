"""Parses taps from text, as people, spreadsheets, pandas and MATLAB save it."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple

from ..errors import FileError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_DASHES = dict.fromkeys(map(ord, "−–‐"), "-")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_COMMA_NUMBER = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# What a spreadsheet or a program leaves in place of a number is neither comment nor heading.
_FAILED_CELL = r"#(?:N/?A|NV|[A-Z/0]+[!?]|#{2,}$)"
_COMMENT = re.compile(rf"^(?:%|```).*|(?<!\S)(?!{_FAILED_CELL})(?:#|//|%(?=.)).*")
# Above the first tap a line is a heading, unless it looks like a tap. A tap that is
# mistyped must be refused, since skipping it would shift every tap.
_DATE_OR_COUNT = r"\d+[-/.]\d+[-/.]\d|\d+[ -]?[^\W\d]{2}"
_MISSING = r"(?i:[+-]?(?:nan|inf|infinity)|n/?a|null|none)\b|[-?]$"
_WORD_AND_DECIMAL = r"[^\W\d]+ [+-]?\d+[.,]\d+\"?$"
_MEANT_AS_TAP = re.compile(
    r"[\s\"',;(\[~]*"
    rf"(?:(?!{_DATE_OR_COUNT})[+-]?[.,]?\d|{_MISSING}|{_FAILED_CELL}|{_WORD_AND_DECIMAL})"
)


class _Line(NamedTuple):
    number: int
    text: str


def decode_text(data: bytes) -> str | None:
    """The text in `data`, or None if it is something else."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Whichever code page it is, its digits are ASCII.
        text = data.decode(encoding or "cp1252", errors="replace")
    return None if _CONTROL.search(text.rstrip("\0")) else text.rstrip("\0")


def parse_taps(name: str, text: str, warn: Callable[[str], None]) -> list[float]:
    """One row of numbers, or one column, beside which an index and notes may stand."""
    heading, lines, gaps = _split_heading(text)
    if not lines:
        raise FileError(f"{name} holds no numbers; write one tap a line")
    delimiter = _delimiter(name, heading, lines)
    rows = [_cells(line.text, delimiter) for line in lines]
    if len(rows) == 1:
        return [_number(name, lines[0], cell) for cell in rows[0]]

    columns = [
        [_number(name, line, cell) for line, cell in zip(lines, cells, strict=True)]
        for cells in zip_longest(*rows, fillvalue="")
        # After a mere space, a word is a unit such as dB, which cannot be left out.
        if delimiter == " " or any(_MEANT_AS_TAP.match(cell) for cell in cells)
    ]
    if len(columns) > 1 and (index := next(filter(_is_index, columns), None)):
        columns.remove(index)
    if len(columns) != 1:
        raise _refusal(name, lines[0], f"holds {len(columns)} values; write one tap a line")
    if gaps:
        warn(f"{name}, line {gaps[0]} is empty and was skipped; if it is a tap, write 0 there")
    if len(lines) > 2 and _is_index(columns[0]):
        warn(f"the taps in {name} merely count its lines; is their column missing?")
    return columns[0]


def _split_heading(text: str) -> tuple[str, list[_Line], list[int]]:
    """The last line above the taps, the lines of taps, and the numbers of gaps among them."""
    text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE | _DASHES)
    heading, lines, empty = "", list[_Line](), list[int]()
    for number, whole in enumerate(text.replace("\r\r\n", "\n").splitlines(), 1):
        line = _COMMENT.sub("", whole.strip()).strip()
        if not line.strip("\"',; \t[]"):
            if line == '""' or (lines and line == whole.strip()):
                empty.append(number)
        elif lines or (_MEANT_AS_TAP.match(line) and line != ",0"):  # pandas heads a column ",0"
            lines.append(_Line(number, line.strip("[]").rstrip(",; \t")))
        else:
            heading = line
    return heading, lines, [number for number in empty if lines and number < lines[-1].number]


def _delimiter(name: str, heading: str, lines: list[_Line]) -> str:
    """What parts the cells. Unless that is a comma, a comma is a decimal mark."""
    texts = [line.text for line in lines]
    for delimiter in ";\t|":
        if any(delimiter in text for text in texts):
            return delimiter
    with_comma = [line for line in lines if "," in line.text]
    if not with_comma:
        return " "
    if not all(_COMMA_NUMBER.fullmatch(cell) for _, text in with_comma for cell in _commas(text)):
        return ","
    first = with_comma[0]
    if len(with_comma) == len(lines) and all('"' not in t and " " not in t for t in texts):
        before_comma = [float(text.split(",")[0].strip("+-") or 0) for text in texts]
        if len(lines) == 1 or _is_index(before_comma):
            if len(lines) > 1 and heading.rstrip(",").count(",") == 1:
                return ","
            raise _refusal(name, first, "may be one number or two; write decimals with a point")
    if all(_THOUSANDS.fullmatch(cell) for _, text in with_comma for cell in _commas(text)):
        raise _refusal(name, first, "may mark decimals or thousands; write decimals with a point")
    if any("." in text for text in texts):
        raise _refusal(name, first, "has a comma, but other lines have decimal points")
    return " "


def _commas(text: str) -> list[str]:
    return [cell.strip("\"'") for cell in text.split() if "," in cell]


def _cells(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return text.split()
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]


def _number(name: str, line: _Line, cell: str) -> float:
    plain = cell.strip("\"' ").replace(",", ".")
    if not plain:
        raise _refusal(name, line, "lacks a value that is needed; write one tap a line")
    if not _NUMBER.fullmatch(plain):
        raise _refusal(name, line._replace(text=cell), "is not a finite, plain number")
    return float(plain.lower().replace("d", "e"))


def _is_index(values: list[float]) -> bool:
    return values[0] in (0, 1) and all(v == values[0] + n for n, v in enumerate(values))


def _refusal(name: str, line: _Line, cause: str) -> FileError:
    shown = line.text if len(line.text) <= 40 else line.text[:40] + "…"
    return FileError(f"{name}, line {line.number}: {shown!r} {cause}")
