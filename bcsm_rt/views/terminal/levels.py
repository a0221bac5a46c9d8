"""Peak level meters."""

from dataclasses import dataclass

import numpy as np
from rich.console import Console, ConsoleOptions, RenderResult
from rich.text import Text

from ...live.meters import CLIP_LEVEL
from ...metrics import Signal, ratio_db
from ..window.messages import Level
from .colours import BAD, FAINT, GOOD, WARNING

_FLOOR_DB = -72.0
_HOT_DB = -6.0
_FALL_DB_PER_SECOND = 30.0
_CLIP_HOLD_SECONDS = 2.0


@dataclass
class LevelMeter:
    """One line: a bar that jumps to a peak and falls slowly, and a mark that follows clipping."""

    name: str
    samplerate: int
    peak_db: float = -np.inf
    _clip_seconds: float = 0.0

    @property
    def level(self) -> Level:
        return Level(self.name, self.peak_db, clipped=self._clip_seconds > 0)

    def add(self, block: Signal) -> None:
        seconds = len(block) / self.samplerate
        peak = float(np.abs(np.nan_to_num(block)).max(initial=0))
        falling = self.peak_db - _FALL_DB_PER_SECOND * seconds
        self.peak_db = max(ratio_db(peak**2, 1), falling)
        clipped = peak >= CLIP_LEVEL
        self._clip_seconds = _CLIP_HOLD_SECONDS if clipped else self._clip_seconds - seconds

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        name = f" {self.name:<11}"
        figure = f"{self.peak_db:z5.0f} dBFS " if self.peak_db > -150 else "    silent "
        mark = ("CLIP", f"bold white on {BAD}") if self._clip_seconds > 0 else ("    ", "")
        line = Text(name)
        width = max(options.max_width - len(name) - len(figure) - len(mark[0]) - 1, 0)
        for level in np.linspace(_FLOOR_DB, 0, width, endpoint=False):
            if level > self.peak_db:
                line.append("─", FAINT)
            else:
                line.append("━", WARNING if level > _HOT_DB else GOOD)
        yield Text.assemble(line, figure, mark)
