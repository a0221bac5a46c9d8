"""The demo's dashboard: two filters against a path that only the viewer can see."""

from rich.console import Group, RenderableType
from rich.layout import Layout
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ...measurement import Measurement
from ...metrics import Signal
from ...simulate.race import REFERENCE_SNR_DB, SAMPLERATE, Race, Runner
from ..window.messages import Frame
from .colours import FAINT, GOOD, OURS, RIVAL
from .curves import Curve
from .levels import LevelMeter
from .panels import (
    Stack,
    beside,
    key_hints,
    learning_curve,
    legend,
    level,
    panel,
    progress,
    recent,
    strip,
    time_chart,
)
from .taps import TapChart

_FIGURES_WIDTH = 33
_CLEAR_LEAD_DB = 3
_ROOMY_HEIGHT = 30
_NOTE = (
    "NLMS shrinks its taps to keep the noise out. "
    "That leaves a little less residual, but the wrong path."
)


class RaceView:
    """`voice` meters the microphone, where one is the source."""

    def __init__(self, race: Race, duration: float | None, voice: LevelMeter | None) -> None:
        self._race, self._duration, self._voice = race, duration, voice
        self._colours = {race.ours: OURS, race.nlms: RIVAL}
        self._source = "Your voice" if voice else "Speech"
        self._meters = [LevelMeter(name, SAMPLERATE) for name in ("Reference", "Observed")]

    def add(self, reference: Signal, observed: Signal) -> None:
        for meter, signal in zip(self._meters, (reference, observed), strict=True):
            meter.add(signal)

    def measurement(self) -> Measurement:
        return self._race.ours.measurement

    def frame(self) -> Frame:
        ours, nlms = (tuple(runner.history.intervals) for runner in self._race.runners)
        levels = tuple(meter.level for meter in [self._voice, *self._meters] if meter)
        status = f"{self.line()}   {self.verdict()}"
        return Frame(self._race.adapting, ours, levels, status, rival=nlms)

    def heading(self) -> str:
        return (
            f"{self._source} crosses a hidden path, and two filters try to find that path.\n"
            f"Their copy of the speech is noisy: about {REFERENCE_SNR_DB} dB SNR.\n"
            "NMSD is the distance from the true path, so lower is better.\n"
            "bcsm-rt also estimates its own, without seeing that path."
        )

    def line(self) -> str:
        race = self._race
        both = "   ".join(
            f"{runner.name} NMSD {runner.latest.nmsd_db:z5.1f} dB{_estimate(runner)}, "
            f"updates {recent(runner.history.intervals).update_ratio:4.0%}"
            for runner in race.runners
        )
        return f"{race.seconds:3.0f} s  {both}"

    def verdict(self) -> str:
        ours, nlms = (runner.latest.nmsd_db or 0.0 for runner in self._race.runners)
        if nlms - ours >= _CLEAR_LEAD_DB:
            return f"Noise biases NLMS. bcsm-rt is {nlms - ours:.0f} dB closer."
        if self._voice:
            return "Speak: the path shows only while you do."
        return f"No clear lead: {ours:z.0f} dB against {nlms:z.0f} dB for NLMS."

    def dashboard(self, height: int) -> RenderableType:
        race = self._race
        title = Text.assemble(
            (f"{self._source} crosses a hidden path.", "bold"), " Find it from a noisy copy."
        )
        figures = panel(
            self._figures(explained=height >= _ROOMY_HEIGHT), "Now", size=_FIGURES_WIDTH
        )
        return Stack(
            [
                strip(title, progress(race.seconds, self._duration, race.adapting)),
                *([Layout(self._voice, size=1)] if self._voice else []),
                beside(self._curves(), figures, ratio=11),
                beside(*map(self._taps, race.runners), ratio=10),
                strip(Text(self.verdict(), "bold"), key_hints()),
            ],
            height,
        )

    def _curves(self) -> Layout:
        curves = [
            Curve(
                [0, *(point.time_s for point in runner.history.intervals)],
                [0, *(point.nmsd_db or 0 for point in runner.history.intervals)],
                self._colours[runner],
            )
            for runner in reversed(self._race.runners)
        ]
        estimate = learning_curve(self._race.ours.history.intervals, "estimated_nmsd_db", 0, GOOD)
        chart = time_chart([estimate, *curves], self._race.seconds, self._duration, (-20, 0))
        keys = legend(
            {self._race.ours.name: OURS, "its estimate": GOOD, self._race.nlms.name: RIVAL}
        )
        return panel(chart, "Distance from the true path (NMSD), dB", keys)

    def _figures(self, explained: bool) -> RenderableType:
        race = self._race
        table = Table(box=None, padding=(0, 0, 0, 1), width=_FIGURES_WIDTH - 3)
        table.add_column(style=FAINT, no_wrap=True)
        for runner, colour in self._colours.items():
            table.add_column(runner.name, justify="right", header_style=f"bold {colour}")
        now = [recent(runner.history.intervals) for runner in race.runners]
        table.add_row("NMSD", *(f"{each.nmsd_db:z.1f} dB" for each in now), style="bold")
        estimates = (each.estimated_nmsd_db for each in now)
        table.add_row(" estimated", *("-" if db is None else f"{db:z.1f} dB" for db in estimates))
        table.add_row("Updates", *(f"{each.update_ratio:.0%}" for each in now))
        table.add_row("Attenuation", *(f"{each.attenuation_db:z.1f} dB" for each in now))
        if explained:
            table.add_row()
        table.add_row("Noise found", *(level(each.reference_noise_var) for each in now))
        table.add_row("True noise", *[level(race.path.reference_noise_var)] * 2)
        return Group(table, Padding(Text(_NOTE, FAINT), (1, 1, 0, 1))) if explained else table

    def _taps(self, runner: Runner) -> Layout:
        colour = self._colours[runner]
        chart = TapChart(
            runner.measurement.impulse_response, 0, SAMPLERATE, self._race.path.truth, colour
        )
        return panel(chart, Text.assemble("The path by ", (runner.name, colour)), chart.legend())


def _estimate(runner: Runner) -> str:
    estimate = runner.latest.estimated_nmsd_db
    return "" if estimate is None else f" (estimated {estimate:z5.1f})"
