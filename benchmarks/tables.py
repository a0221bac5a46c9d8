"""Markdown tables, and a tally of the targets that a run meets."""

from collections.abc import Iterable, Sequence


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    print(f"| {' | '.join(header)} |")
    print(f"|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.1f}").replace("-", "−")


class Targets:
    def __init__(self) -> None:
        self._rows: list[tuple[str, str, str, str]] = []

    def at_least(self, name: str, measured: float, target: float, unit: str) -> None:
        self._add(name, measured, f"≥ {target:g}{unit}", unit, measured >= target)

    def at_most(self, name: str, measured: float, target: float, unit: str) -> None:
        self._add(name, measured, f"≤ {target:g}{unit}", unit, measured <= target)

    def unmeasured(self, name: str, reason: str) -> None:
        """A target that could not be measured has not been met."""
        self._rows.append((name, reason, "", "NOT MEASURED"))

    def _add(self, name: str, measured: float, target: str, unit: str, met: bool) -> None:
        shown = f"{measured:,.0f}" if abs(measured) >= 100 else f"{measured:.2f}"
        shown, target = (text.replace("-", "−") for text in (shown + unit, target))
        self._rows.append((name, shown, target, "met" if met else "MISSED"))

    def report(self) -> int:
        """Print them, and return an exit code."""
        table("Targets", ("Target", "Measured", "Wanted", "Result"), self._rows)
        return int(any(row[-1] != "met" for row in self._rows))
