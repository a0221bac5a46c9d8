"""The pieces that both dashboards are laid out with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.layout import Layout
from rich.padding import Padding
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from ...analysis.verdict import is_judged, is_sound, verdict
from ...measurement import Measurement
from ...metrics import Interval, ratio_db
from ..wording import LISTENING, clock
from .colours import FAINT, GOOD, WARNING
from .curves import Curve, CurveChart

_SHORTEST_AXIS_SECONDS = 10.0


@dataclass(frozen=True)
class Stack:
    """Layouts from top to bottom, in exactly `height` rows."""

    parts: Sequence[Layout]
    height: int

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        whole = Layout()
        whole.split_column(*self.parts)
        lines = console.render_lines(whole, options.update(height=self.height), new_lines=True)
        for line in lines:
            yield from line


def beside(*parts: Layout, ratio: int = 1) -> Layout:
    row = Layout(ratio=ratio)
    row.split_row(*parts)
    return row


def panel(
    content: RenderableType, title: str | Text, note: Text | None = None, size: int | None = None
) -> Layout:
    heading = Text.assemble(title, style="bold default")
    framed = Panel(
        content,
        title=heading,
        title_align="left",
        subtitle=note or None,
        subtitle_align="right",
        border_style=FAINT,
        padding=0,
    )
    return Layout(framed, size=size)


def strip(left: str | Text, right: str | Text = "") -> Layout:
    """One row, with text at either end."""
    row = Table.grid(expand=True, padding=(0, 1), pad_edge=True)
    row.add_column(no_wrap=True, ratio=1)
    row.add_column(no_wrap=True, justify="right")
    row.add_row(Text.assemble(left), Text.assemble(right))
    return Layout(row, size=1)


def verdict_rows(measurement: Measurement | None, roomy: bool) -> list[Layout]:
    """The verdict, which names every finding, and under it as much of them as there is room for."""
    if measurement is None:
        return [strip(Text(LISTENING, FAINT))]
    if not is_judged(measurement):
        return [strip(Text(verdict(measurement), FAINT))]
    rows = [strip(Text(verdict(measurement), f"bold {GOOD if is_sound(measurement) else WARNING}"))]
    for finding in measurement.findings[: 3 if roomy else 1]:
        rows.append(Layout(Padding(Text(finding.message, WARNING), (0, 1)), size=2))
    return rows


def legend(colours: dict[str, str]) -> Text:
    return Text("  ").join(Text(f"━ {name}", colour) for name, colour in colours.items())


def learning_curve(points: Sequence[Interval], field: str, start_s: float, colour: str) -> Curve:
    """One figure of each interval that has it."""
    known = [point for point in points if getattr(point, field) is not None]
    return Curve([p.time_s - start_s for p in known], [getattr(p, field) for p in known], colour)


def progress(seconds: float, duration: float | None, adapting: bool) -> Text:
    total = "" if duration is None else f" / {clock(math.ceil(duration))}"
    frozen = ("" if adapting else " FROZEN ", f"bold black on {WARNING}")
    return Text.assemble(frozen, f" {clock(seconds)}{total}")


def key_hints() -> Text:
    hints = {"f": "freeze", "r": "reset", "q": "quit"}
    return Text("  ").join(
        Text.assemble((key, "bold"), (f" {action}", FAINT)) for key, action in hints.items()
    )


def level(variance: float) -> str:
    return f"{ratio_db(variance, 1):.0f} dB" if variance > 0 else "none"


def recent(intervals: Sequence[Interval], seconds: float = 1.0) -> Interval:
    """The last intervals as one, which is steady enough to read."""
    joined = intervals[-1]
    for earlier in reversed(intervals[:-1]):
        if earlier.time_s <= joined.time_s - seconds + 1e-6:
            break
        joined = earlier.joined(joined)
    return joined


def time_chart(
    curves: Sequence[Curve], now: float, duration: float | None, least_db: tuple[float, float]
) -> CurveChart:
    """Curves over the whole run, on an axis that grows to hold them."""
    end = duration or _SHORTEST_AXIS_SECONDS * 2 ** max(
        math.ceil(math.log2(max(now, 1) / _SHORTEST_AXIS_SECONDS)), 0
    )
    values = [value for curve in curves for value in curve.decibels]
    low, high = min([least_db[0], *values]), max([least_db[1], *values])
    labels = {at: f"{at:.4g} s" if end < 600 else clock(at) for at in (0, end / 2, end)}
    # Past these lies only digital silence, or a filter about to be restarted.
    return CurveChart(curves, (0, end), labels, (max(low, -100), min(high, least_db[1] + 80)))
