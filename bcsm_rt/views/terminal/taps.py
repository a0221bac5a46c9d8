"""An impulse response as bars, coloured by how it agrees with the truth."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from rich.console import Console, ConsoleOptions, RenderResult
from rich.text import Text

from ...metrics import Signal
from .colours import BAD, FAINT, TRUTH
from .curves import axis_labels

_EIGHTHS = " ▁▂▃▄▅▆▇█"


@dataclass(frozen=True)
class TapChart:
    """Fills the space that it is given. `response` starts at lag `delay`, `truth` at lag 0."""

    response: Signal
    delay: int
    samplerate: int
    truth: Signal | None
    colour: str

    def legend(self) -> Text:
        if self.truth is None:
            return Text()
        keys = {"found": self.colour, "missed": TRUTH, "false": BAD}
        return Text("  ").join(Text(f"■ {name}", colour) for name, colour in keys.items())

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        rows, columns = (options.height or 9) - 1, options.max_width
        if rows < 2 or columns < 2:
            return
        first, found, truth = self._aligned()
        span_ms = (1000 * first / self.samplerate, 1000 * (first + len(found)) / self.samplerate)
        found_up, found_down, true_up, true_down = (
            _column_peaks(side, columns) for side in (found, -found, truth, -truth)
        )

        # The truth sets the scale, so that two charts of one path can be compared.
        up, down = true_up.max(), true_down.max()
        rows_up = min(max(round(rows * up / (up + down or 1)), 1), rows - 1)
        per_row = max(up / rows_up, down / (rows - rows_up)) or 1.0
        for row in reversed(range(rows_up)):
            yield self._row(found_up / per_row - row, true_up / per_row - row, hanging=False)
        for row in range(rows - rows_up):
            yield self._row(found_down / per_row - row, true_down / per_row - row, hanging=True)
        labels = {ms: f"{ms:.4g} ms" for ms in np.linspace(*span_ms, 3).round(1)[1:2]}
        labels |= {ms: f"{round(ms, 1):g} ms" for ms in span_ms}
        yield Text(axis_labels(labels, span_ms, columns), FAINT)

    def _aligned(self) -> tuple[int, Signal, Signal]:
        """The first lag shown, and the response and the truth from there."""
        if self.truth is None:
            return self.delay, self.response, self.response
        end = self.delay + len(self.response)
        first = min(self.delay, int(np.argmax(self.truth != 0)))
        last = max(end, len(self.truth))
        found = np.pad(self.response, (self.delay - first, last - end))
        truth = np.pad(self.truth, (max(-first, 0), last - len(self.truth)))
        return first, found, truth[max(first, 0) :]

    def _row(self, found: Signal, truth: Signal, hanging: bool) -> Text:
        line = Text()
        for ours, true in np.clip(np.round(8 * np.array([found, truth])), 0, 8).astype(int).T:
            agreed, whole = min(ours, true), max(ours, true)
            fault = TRUTH if true > ours else BAD
            # A cell holds two colours, so the thinnest of agreed, faulty and empty gives way.
            if whole - agreed <= min(agreed, 8 - whole):
                line.append(*_cell(ours, self.colour, None, hanging))
            elif agreed <= 8 - whole:
                line.append(*_cell(whole, fault, None, hanging))
            else:
                line.append(*_cell(agreed, self.colour, fault, hanging))
        return line


def _cell(eighths: int, colour: str, behind: str | None, hanging: bool) -> tuple[str, str]:
    style = f"{colour} on {behind}" if behind else colour
    if hanging and 0 < eighths < 8:  # Unicode's blocks only grow upwards
        return _EIGHTHS[8 - eighths], f"{style} reverse"
    return _EIGHTHS[eighths], style


def _column_peaks(taps: Signal, columns: int) -> NDArray[np.floating]:
    """The highest positive tap of each column. A tap of a short response spans several."""
    return np.maximum.reduceat(np.maximum(taps, 0), np.arange(columns) * len(taps) // columns)
