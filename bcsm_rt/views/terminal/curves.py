"""A line chart in braille characters, which hold 2 × 4 dots each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from rich.console import Console, ConsoleOptions, RenderResult
from rich.text import Text

from ...metrics import Signal
from .colours import FAINT

_BRAILLE = 0x2800
_DOT_BITS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_GUTTER = 5
_ROW_STEPS_DB = (1, 1.5, 2.5, 5, 7.5, 10, 15, 20, 30, 50, 100)


@dataclass(frozen=True)
class Curve:
    x: Sequence[float] | Signal
    decibels: Sequence[float] | Signal
    colour: str


@dataclass(frozen=True)
class CurveChart:
    """Fills the space that it is given. Later curves cover earlier ones."""

    curves: Sequence[Curve]
    x_range: tuple[float, float]
    x_labels: dict[float, str]
    db_range: tuple[float, float]
    """The least that the vertical axis covers; values beyond the axis stick to its edge."""

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        rows, columns = (options.height or 10) - 1, options.max_width - _GUTTER
        if rows < 2 or columns < 2:
            return
        top, step = _scale(*self.db_range, rows)
        cells = np.zeros((rows, columns), dtype=int)
        colours = np.full((rows, columns), "", dtype=object)
        for curve in self.curves:
            dots = self._dots(curve, top, step, rows, columns)
            drawn = np.einsum("aibj,ij->ab", dots.reshape(rows, 4, columns, 2), _DOT_BITS)
            cells[drawn > 0], colours[drawn > 0] = drawn[drawn > 0], curve.colour

        for row in range(rows):
            level = top - row * step
            labelled = level % (2 * step) == 0
            line = Text.assemble((f"{level:4.0f}┤" if labelled else "    │", FAINT))
            for cell, colour in zip(cells[row], colours[row], strict=True):
                line.append(chr(_BRAILLE + cell) if cell else " ", colour)
            yield line
        yield Text(" " * _GUTTER + axis_labels(self.x_labels, self.x_range, columns), FAINT)

    def _dots(
        self, curve: Curve, top: float, step: float, rows: int, columns: int
    ) -> NDArray[np.bool_]:
        x, decibels = np.asarray(curve.x, float), np.asarray(curve.decibels, float)
        if not len(x):
            return np.zeros((4 * rows, 2 * columns), dtype=bool)
        across = np.linspace(*self.x_range, 2 * columns)
        height = np.interp(across, x, 1.5 + 4 * (top - decibels) / step)
        height = np.clip(np.round(height), 0, 4 * rows - 1)
        # Each column reaches back towards the one before, so that steep parts have no gaps.
        before = np.concatenate([height[:1], height[:-1]])
        reach = before + np.sign(height - before)
        down = np.arange(4 * rows)[:, np.newaxis]
        on_line = (down >= np.minimum(height, reach)) & (down <= np.maximum(height, reach))
        return np.asarray(on_line & (across >= x[0]) & (across <= x[-1]))


def _scale(low: float, high: float, rows: int) -> tuple[float, float]:
    """The level of the top row and the step between rows, in round numbers."""
    for step in _ROW_STEPS_DB:
        top = math.ceil(high / step - 0.5) * step
        if top - (rows - 0.5) * step <= low:
            break
    return top, step


def axis_labels(labels: dict[float, str], span: tuple[float, float], columns: int) -> str:
    """One line with each label at its place, less those that would touch a neighbour."""
    line = ""
    for value, text in sorted(labels.items()):
        centre = (value - span[0]) / (span[1] - span[0]) * columns
        start = min(max(round(centre - len(text) / 2), 0), columns - len(text))
        if 0 <= centre <= columns and (not line or start > len(line)):
            line = line.ljust(start) + text
    return line
