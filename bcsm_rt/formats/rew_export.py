"""An impulse response as REW (Room EQ Wizard) exports it to text.

Lines that start with * come first, then settings such as `65536 // Response length`, and then one
sample a line. Its `Data offset` turns levels into dB SPL, which is no part of a path's gain.
"""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from .. import limits
from ..errors import FileError
from ..metrics import Signal
from .tap_text import MAX_LENGTH, parse_taps, too_long
from .text_table import Line

_PEAK, _LENGTH = "Peak value before normalisation", "Response length"
_INTERVAL, _START = "Sample interval", "Start time"
_LABELS = (_PEAK, "Peak index", _LENGTH, _INTERVAL, _START, "Data offset")
_SETTING = re.compile(rf"//\s*({'|'.join(_LABELS)})")
_HEADER_CHARACTERS = 1 << 16
# REW finds the peak between samples, so a normalised one may lie a little under 1.
_NORMALISED_PEAK_TOLERANCE = 0.1
_NEGLIGIBLE_SHIFT = 1e-3  # of a sample
# With this share of its energy gone, a truth cannot show an NMSD under -30 dB.
_NOTABLE_LOSS = 1e-3


def is_rew_export(text: str) -> bool:
    """True if it has REW's settings. An export without them is a plain list of taps."""
    return bool(_settings("", text[:_HEADER_CHARACTERS].splitlines()))


class RewExport:
    """The response from REW's time 0 on, at its measured level, as a decoder of audio."""

    def __init__(self, name: str, text: str, warn: Callable[[str], None]) -> None:
        self.name, self._warn = name, warn
        self.channels, self.resolution = 1, 0.0
        lines = text[:_HEADER_CHARACTERS].splitlines(keepends=True)
        self._settings = _settings(name, lines)
        header_lines = max(line.number for line in self._settings.values())
        self._header = "".join(lines[:header_lines])
        self.samplerate = self._samplerate()

        # Comments stand in for the header, so that errors keep their line numbers.
        samples = parse_taps(name, "#\n" * header_lines + text[len(self._header) :], warn)
        if not np.isfinite(samples).all():
            raise FileError(f"{name} holds NaN or infinity")
        if _LENGTH in self._settings and (length := self._value(_LENGTH)) != len(samples):
            raise FileError(
                f"{name} is truncated or was edited: it holds {len(samples):,} samples, "
                f"but its {_LENGTH} is {length:,.0f}"
            )
        if "IR is the min phase version" in self._header:
            warn(f"{name} is REW's minimum-phase version, which lacks the path's delay and phase")
        self._taps = self._from_time_zero(samples) * self._gain(samples)
        self.frames: int | None = len(self._taps)

    def blocks(self) -> Iterator[Signal]:
        yield self._taps[:, None]

    def _value(self, label: str) -> float:
        if (line := self._settings.get(label)) is None:
            raise FileError(f"{self.name} is an export from REW, but lacks its {label} line")
        if not math.isfinite(value := line.value(line.text)):
            raise line.refusal("is not a finite, plain number")
        return value

    def _samplerate(self) -> int:
        interval = self._value(_INTERVAL)
        if not 1 / (limits.MAX_SAMPLERATE + 1) < interval < 1 / (limits.MIN_SAMPLERATE - 1):
            raise self._settings[_INTERVAL].refusal("is out of range for a sample interval")
        return round(1 / interval)

    def _gain(self, samples: Signal) -> float:
        """What undoes the normalisation, if there was one."""
        if "IR is not normalised" in self._header:
            return 1
        peaks_at_one = abs(np.abs(samples).max() - 1) < _NORMALISED_PEAK_TOLERANCE
        if not (peaks_at_one or "IR is normalised" in self._header):
            return 1
        if not (peak := abs(self._value(_PEAK))):
            raise self._settings[_PEAK].refusal("cannot be the peak of a normalised response")
        return peak

    def _from_time_zero(self, samples: Signal) -> Signal:
        """REW starts about a second early, and its time 0 may fall between two samples."""
        start = self._value(_START) * self.samplerate
        if start + len(samples) > MAX_LENGTH:
            raise too_long(self.name)
        if start + len(samples) < 1:
            raise self._settings[_START].refusal("puts the whole response before time 0")
        whole = round(start)
        if abs(start - whole) > _NEGLIGIBLE_SHIFT:
            samples = _delayed(samples, start - whole)
        if whole >= 0:
            return np.pad(samples, (whole, 0))
        early, kept = np.split(samples, [-whole])
        if early @ early > _NOTABLE_LOSS * (samples @ samples):
            self._warn(
                f"{self.name} has {early @ early / (samples @ samples):.1%} of its energy before "
                "time 0, which was left out; in REW, set t=0 ahead of the first arrival"
            )
        return kept


def _settings(name: str, lines: list[str]) -> dict[str, Line]:
    """The value of each setting that is there, by its label."""
    settings = {}
    for number, line in enumerate(lines, 1):
        if found := _SETTING.search(line):
            value = line[: found.start()].strip("\"', ;\t")
            if value and not value.startswith(("*", "#", "%")):
                settings[found[1]] = Line(name, number, value)
    return settings


def _delayed(samples: Signal, fraction: float) -> Signal:
    """The samples later by a fraction of one. Padding keeps the end from wrapping to the start."""
    size = 1 << (2 * len(samples) - 1).bit_length()
    turn = np.exp(-2j * np.pi * fraction * np.fft.rfftfreq(size))
    return np.fft.irfft(np.fft.rfft(samples, size) * turn, size)[: len(samples)]
