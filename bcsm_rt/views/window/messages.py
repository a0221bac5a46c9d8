"""What a run tells its window. The window answers with the dashboard's keys."""

from dataclasses import dataclass
from typing import NamedTuple

from ...analysis.spectrum import Calibration
from ...metrics import Interval, Signal

READY = "ready"


@dataclass(frozen=True, eq=False)
class Setup:
    """Sent once, first."""

    title: str
    truth: Signal | None = None
    smoothing: float | None = None
    calibration: Calibration | None = None
    gate_ms: float | None = None


class Level(NamedTuple):
    name: str
    peak_db: float
    clipped: bool


@dataclass(frozen=True)
class Frame:
    """The run as it stands. Measurements are large and seldom new, so they travel apart."""

    adapting: bool
    intervals: tuple[Interval, ...]
    levels: tuple[Level, ...]
    status: str
    rival: tuple[Interval, ...] = ()
    """The demo's NLMS."""
