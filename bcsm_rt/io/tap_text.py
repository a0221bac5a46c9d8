"""Parses taps from text, as people, spreadsheets, pandas and MATLAB save it."""

import codecs
import csv
import re
import unicodedata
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
_COMMENT = re.compile(rf"^%.*|(?<!\S)(?!{_FAILED_CELL})(?:#|//|%(?=.)).*")
# Above the first tap a line is a heading, unless it starts as a number does. One that is
# mistyped must be refused, since skipping it would shift every tap.
_DATE_OR_COUNT = r"\d+[-/.]\d+[-/.]\d|\d+[ -]?[^\W\d]{2}"
_MEANT_AS_TAP = re.compile(
    rf"[\s\"',;(\[]*(?:(?!{_DATE_OR_COUNT})[+-]?[.,]?\d|[+-]?(?i:nan|inf|na)\b|{_FAILED_CELL})"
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


def parse_taps(name: str, text: str) -> list[float]:
    """One column of numbers, which may follow an index column, or one row of them."""
    heading, lines = _split_heading(text)
    if not lines:
        raise FileError(f"{name} holds no numbers; write one tap a line")
    delimiter = _delimiter(name, heading, lines)
    rows = [_numbers(name, line, delimiter) for line in lines]
    if len(rows) == 1:
        return rows[0]
    if all(len(row) == 2 for row in rows) and _is_index([row[0] for row in rows]):
        return [row[1] for row in rows]
    for line, row in zip(lines, rows, strict=True):
        if len(row) != 1:
            raise _refusal(name, line, f"holds {len(row)} values; write one tap a line")
    return [row[0] for row in rows]


def _split_heading(text: str) -> tuple[str, list[_Line]]:
    """The last line above the numbers, and the lines from there on that hold anything."""
    text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE | _DASHES)
    heading, lines = "", list[_Line]()
    for number, line in enumerate(text.splitlines(), 1):
        line = _COMMENT.sub("", line.strip()).strip()
        if not line.strip("\"',; \t[]"):
            continue
        if lines or (_MEANT_AS_TAP.match(line) and line != ",0"):  # pandas heads a column ",0"
            lines.append(_Line(number, line.strip("[]").rstrip(",; \t")))
        else:
            heading = line
    return heading, lines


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


def _numbers(name: str, line: _Line, delimiter: str) -> list[float]:
    cells = line.text.split() if delimiter == " " else _cells(line.text, delimiter)
    while cells and not cells[0].strip():  # the table starts in a later column
        del cells[0]
    values = []
    for cell in cells:
        plain = cell.strip("\"' ").replace(",", ".")
        if not _NUMBER.fullmatch(plain):
            raise _refusal(name, line._replace(text=cell), "is not a finite, plain number")
        values.append(float(plain.lower().replace("d", "e")))
    return values


def _cells(text: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]


def _is_index(values: list[float]) -> bool:
    return values[0] in (0, 1) and all(v == values[0] + n for n, v in enumerate(values))


def _refusal(name: str, line: _Line, cause: str) -> FileError:
    shown = line.text if len(line.text) <= 40 else line.text[:40] + "…"
    return FileError(f"{name}, line {line.number}: {shown!r} {cause}")
