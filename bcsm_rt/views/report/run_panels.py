"""The report's panels of the run: the learning curve, the update ratio and the levels."""

import math
from functools import reduce

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ...metrics import DB_LIMIT, Interval
from ..page import BLUE, GREY, label, note

_TIME = "Time (s)"
_TREND_POINTS = 30


def draw_run(
    learning: Axes, updates: Axes, levels: Axes, intervals: list[Interval], samplerate: int
) -> None:
    _draw_learning(learning, intervals)
    _draw_updates(updates, intervals)
    _draw_levels(levels, intervals)
    for axes in (learning, updates, levels):
        _span_run(axes, intervals, samplerate)


def _draw_learning(axes: Axes, intervals: list[Interval]) -> None:
    for field, name, colour in (
        ("nmsd_db", "true", GREY),
        ("estimated_nmsd_db", "estimated", BLUE),
    ):
        if any(getattr(interval, field) is not None for interval in intervals):
            _draw_curve(axes, intervals, field, color=colour, linewidth=2, label=name)
    if axes.lines:
        label(axes, "NMSD", _TIME, "dB (lower is better)")
    else:
        _draw_with_trend(axes, intervals, "attenuation_db")
        label(axes, "Attenuation", _TIME, "dB (higher is better)")


def _draw_updates(axes: Axes, intervals: list[Interval]) -> None:
    _draw_with_trend(axes, intervals, "update_ratio")
    axes.set_ylim(-0.02, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    label(axes, "Update ratio", _TIME, "Samples that update")


def _draw_with_trend(axes: Axes, intervals: list[Interval], field: str) -> None:
    """Every interval faintly, under a running figure that the eye can follow."""
    reach = len(intervals) // (2 * _TREND_POINTS)
    if reach:
        _draw_curve(axes, intervals, field, color=BLUE, alpha=0.25, linewidth=0.8)
    trend = [
        reduce(Interval.joined, intervals[max(0, end - 2 * reach) : end + 1])
        for end in range(len(intervals))
    ]
    _draw_curve(axes, trend, field, color=BLUE, linewidth=2)


def _draw_curve(axes: Axes, intervals: list[Interval], field: str, **style: str | float) -> None:
    values = np.array([getattr(interval, field) for interval in intervals], dtype=float)
    values[np.abs(values) >= DB_LIMIT] = np.nan  # one side was digital silence
    (line,) = axes.plot([interval.time_s for interval in intervals], values)
    line.set(marker="o" if len(values) < 10 else "", **style)


def _draw_levels(axes: Axes, intervals: list[Interval]) -> None:
    times = [interval.time_s for interval in intervals]
    observed = [_level_db(i.observed_energy / i.frames) for i in intervals]
    residual = [_level_db(i.residual_energy / i.frames) for i in intervals]
    marker = "o" if len(times) < 10 else ""
    axes.fill_between(times, residual, observed, color=GREY, alpha=0.2, linewidth=0)
    axes.plot(times, observed, color=GREY, linewidth=1.2, marker=marker, label="observed")
    axes.plot(times, residual, color=BLUE, linewidth=1.2, marker=marker, label="residual")
    if intervals and np.isnan(observed + residual).all():
        note(axes, "Digital silence")
    label(axes, "Level", _TIME, "dBFS")


def _level_db(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else math.nan


def _span_run(axes: Axes, intervals: list[Interval], samplerate: int) -> None:
    if not intervals:
        note(axes, "No audio")
        return
    start, end = intervals[0].time_s - intervals[0].frames / samplerate, intervals[-1].time_s
    axes.set_xlim(start, end + 0.01 * (end - start))
