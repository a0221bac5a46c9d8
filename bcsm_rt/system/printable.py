"""Makes text from outside, such as a file's name, safe to show."""

import re

# Control codes, line breaks, marks that reorder a line, and the bytes of a foreign encoding.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """`text` with an escape, as Python writes it, for each character that a terminal would obey."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)
