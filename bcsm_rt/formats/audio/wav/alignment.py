"""24 bits belong at the top of their 4 bytes, but ALSA's S24_LE puts them at the bottom."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ....errors import FileError

Words = NDArray[np.int32]


class Alignment:
    """The header does not say which, so the samples decide, and all of them must agree.

    Some never do: 16-bit audio at the bottom has the bytes of audio 48 dB quieter at the top.
    The header's form then decides, since ALSA writes the plain one.
    """

    def __init__(self, name: str, is_extensible: bool) -> None:
        self._name, self._usual = name, "high" if is_extensible else "low"
        self._chosen: str | None = None
        self._is_proven = False

    def look_ahead(self, blocks: Iterable[Words]) -> None:
        for words in blocks:
            if len(fitting := _fitting(words)) == 1:
                (self._chosen,) = fitting
                return

    def high_aligned(self, words: Words) -> Words:
        if not words.any():
            return words
        fitting = _fitting(words)
        self._chosen = self._chosen or (fitting[0] if len(fitting) == 1 else self._usual)
        if self._chosen not in (*fitting, "all 32 bits"):
            raise FileError(
                f"cannot tell where {self._name} keeps its 24 bits in each 4-byte sample; "
                "save it as plain 24-bit or float WAV"
            )
        self._is_proven = self._is_proven or len(fitting) == 1
        return words << 8 if self._chosen == "low" else words

    @property
    def doubt(self) -> str | None:
        """What to tell the user at the end, if the samples never decided."""
        if self._is_proven or self._chosen is None:
            return None
        end, other = ("bottom", "quieter") if self._chosen == "low" else ("top", "louder")
        return (
            f"{self._name} does not show where it keeps its 24 bits in each 4-byte sample: "
            f"taking the {end}; the other end would be 48 dB {other}"
        )


def _fitting(words: Words) -> list[str]:
    top, sign = words >> 24, (words << 8) >> 31
    fits_high = not (words & 0xFF).any()
    # At the bottom, the spare byte is always the sign or always zero.
    fits_low = bool((top == sign).all() or not top.any())
    return ["low"] * fits_low + ["high"] * fits_high or ["all 32 bits"]
