"""Tables of numbers in text, as people, spreadsheets, pandas, MATLAB and REW save them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from ..errors import FileError

# What a spreadsheet leaves in place of a number is neither comment nor heading.
FAILED_CELL = r"#(?:N/?A|NV|[A-Z/0]+[!?]|#{2,}$)"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_PLAIN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")) | str.maketrans("−–‐", "---")
_COMMENT = re.compile(rf"^(?:%|```).*|(?<!\S)(?!{FAILED_CELL})(?:#|//|%(?=.)).*")
# Possessive, since a long run of digits would otherwise be tried at every split.
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eEdD][+-]?\d+)?")
_COMMA_NUMBER = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_LINE_ENDS = "\n\r\v\f\x85\u2028\u2029"
_ROW_OF_NUMBERS = re.compile(r"(?:^|[\n\r])[ \t\"',;|]*+[+-]?\.?\d")
_WORD = re.compile(r"[^\s,;|]+")
# The most that a table may hold for each of its rows: a blank line or a comment may follow a row,
# and it may have an index, decimal commas and a note.
_LINES_PER_ROW = 2
_WORDS_PER_ROW = 8
_HEADING_LINES = 1000


class Line(NamedTuple):
    """A line of the file `name`, or one cell of it."""

    name: str
    number: int
    text: str

    def refusal(self, cause: str) -> FileError:
        shown = self.text if len(self.text) <= 40 else self.text[:40] + "…"
        return FileError(f"{self.name}, line {self.number}: {shown!r} {cause}")

    def value(self, cell: str) -> float:
        plain = cell.strip("\"' ").replace(",", ".")
        if not plain:
            raise self.refusal("lacks a value that is needed")
        if not _NUMBER.fullmatch(plain):
            raise self._replace(text=cell).refusal("is not a finite, plain number")
        return float(plain.lower().replace("d", "e"))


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


def is_oversized(text: str, most_rows: int) -> bool:
    """Whether the text is more than a table of that many rows. It is far quicker than parsing."""
    line_ends = sum(map(text.count, _LINE_ENDS)) - text.count("\r\n") - text.count("\r\r\n")
    return (
        line_ends > _LINES_PER_ROW * most_rows + _HEADING_LINES
        # One more row is allowed for a heading of numbers, as pandas writes it.
        or (line_ends > most_rows and _occurs_over(_ROW_OF_NUMBERS, text, most_rows + 1))
        or _occurs_over(_WORD, text, _WORDS_PER_ROW * most_rows)
    )


def plain_lines(name: str, text: str) -> Iterator[Line]:
    """Every line but those that are all comment, in plain characters and with no comment."""
    text = _in_plain_characters(text).replace("\r\r\n", "\n")
    for number, whole in enumerate(map(str.strip, text.splitlines()), 1):
        if (line := _COMMENT.sub("", whole).strip()) or not whole:
            yield Line(name, number, line)


def find_delimiter(lines: Sequence[Line]) -> str:
    """What parts the cells. Unless that is a comma, a comma is a decimal mark."""
    for delimiter in ";\t|":
        if any(delimiter in line.text for line in lines):
            return delimiter
    words = [word.strip("\"'") for line in lines for word in line.text.split() if "," in word]
    if not words:
        return " "
    if not all(map(_COMMA_NUMBER.fullmatch, words)):
        return ","
    first = next(line for line in lines if "," in line.text)
    if all(map(_THOUSANDS.fullmatch, words)):
        raise first.refusal("may mark decimals or thousands; write decimals with a point")
    if any("." in line.text for line in lines):
        raise first.refusal("has a comma, but other lines have decimal points")
    return " "


def cells(line: Line, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.text.split()
    try:
        return next(csv.reader([line.text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line.text]


def is_index(values: Sequence[float]) -> bool:
    """True of a column that merely counts the rows."""
    return values[0] in (0, 1) and all(v == values[0] + n for n, v in enumerate(values))


def _occurs_over(pattern: re.Pattern[str], text: str, count: int) -> bool:
    return len(text) > count and any(islice(pattern.finditer(text), count, None))


def _in_plain_characters(text: str) -> str:
    if not text.isascii():
        # One by one, since normalising a run of accents takes time by the square of its length.
        text = text.translate({ord(c): unicodedata.normalize("NFKC", c) for c in set(text)})
    return text.translate(_PLAIN)
