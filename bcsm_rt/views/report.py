"""The one-page report of a run."""

import math
from collections.abc import Sequence
from functools import reduce
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, PercentFormatter

from ..metrics import DB_LIMIT, Interval, Signal, nmsd_db
from .page import BLUE, GREY, label, new_page, save_page
from .spectrum import LOWEST_HZ, frequency_response

_TIME = "Time (s)"
_TREND_POINTS = 30
_RANGE_DB = 70


def draw_report(
    path: str | PathLike[str],
    *,
    intervals: Sequence[Interval],
    response: Signal,
    delay: int,
    samplerate: int,
    truth: Signal | None,
    title: str,
) -> None:
    """Draw a run in the format of the path's suffix.

    `response` starts at lag `delay`, which may be negative, and `truth` at lag 0.
    """
    intervals = [interval for interval in intervals if interval.frames]
    page = new_page(title, _summary(intervals, response, delay, samplerate, truth), height=9)
    panels = page.subplot_mosaic(
        [["learning", "updates"], ["impulse", "frequency"], ["levels", "levels"]]
    )
    _draw_learning(panels["learning"], intervals)
    _draw_updates(panels["updates"], intervals)
    _draw_impulse(panels["impulse"], response, delay, samplerate, truth)
    _draw_frequency(panels["frequency"], response, samplerate, truth)
    _draw_levels(panels["levels"], intervals)
    for name in ("learning", "updates", "levels"):
        _span_run(panels[name], intervals, samplerate)
    save_page(page, path)


def _summary(
    intervals: list[Interval], response: Signal, delay: int, samplerate: int, truth: Signal | None
) -> str:
    parts = [
        f"{len(response):,} taps at {samplerate:,} Hz",
        f"delay {delay:,} samples ({1000 * delay / samplerate:.1f} ms)",
    ]
    if truth is not None:
        parts.append(f"final NMSD {nmsd_db(response, truth, delay):.1f} dB")
    if intervals:
        run = reduce(Interval.joined, intervals)
        parts.append(f"attenuation {run.attenuation_db:.1f} dB")
        parts.append(f"{run.update_ratio:.0%} of samples updated")
    return "   ·   ".join(parts)


def _draw_learning(axes: Axes, intervals: list[Interval]) -> None:
    judged = [interval for interval in intervals if interval.nmsd_db is not None]
    if judged:
        _draw_curve(axes, judged, "nmsd_db", color=BLUE, linewidth=2)
        label(axes, "Distance from the true path (lower is better)", _TIME, "NMSD (dB)")
    else:
        _draw_with_trend(axes, intervals, "attenuation_db")
        label(axes, "Attenuation (higher is better)", _TIME, "Attenuation (dB)")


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


def _draw_impulse(
    axes: Axes, response: Signal, delay: int, samplerate: int, truth: Signal | None
) -> None:
    tap_ms = 1000 / samplerate
    marker = "o" if len(response) <= 64 else ""
    if truth is not None:
        lags = np.arange(len(truth)) * tap_ms
        axes.plot(lags, truth, color=GREY, linewidth=3, alpha=0.7, marker=marker, label="truth")
    lags = (delay + np.arange(len(response))) * tap_ms
    name = None if truth is None else "found"
    axes.plot(lags, response, color=BLUE, linewidth=0.9, marker=marker, markersize=3, label=name)
    axes.margins(x=0.01)
    label(axes, "Impulse response", "Lag (ms)", "Gain")


def _draw_frequency(axes: Axes, response: Signal, samplerate: int, truth: Signal | None) -> None:
    hertz, gain = frequency_response(response, samplerate, bands=400)
    shown = gain
    if truth is not None:
        true_gain = frequency_response(truth, samplerate, bands=400)[1]
        axes.plot(hertz, true_gain, color=GREY, linewidth=3, alpha=0.7, label="truth")
        shown = np.concatenate([gain, true_gain])
    axes.plot(hertz, gain, color=BLUE, linewidth=1.1, label=None if truth is None else "found")
    top = shown.max()
    axes.set(xscale="log", xlim=(LOWEST_HZ, samplerate / 2))
    axes.set_ylim(max(shown.min(), top - _RANGE_DB) - 3, top + 3)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    if not np.any(response) and truth is None:
        axes.set_yticks([])
        _note(axes, "The response is all zeros")
    label(axes, "Frequency response", "Frequency (Hz)", "Gain (dB)")


def _draw_levels(axes: Axes, intervals: list[Interval]) -> None:
    times = [interval.time_s for interval in intervals]
    observed = [_level_db(i.observed_energy / i.frames) for i in intervals]
    residual = [_level_db(i.residual_energy / i.frames) for i in intervals]
    marker = "o" if len(times) < 10 else ""
    axes.fill_between(times, residual, observed, color=GREY, alpha=0.2, linewidth=0)
    axes.plot(times, observed, color=GREY, linewidth=1.2, marker=marker, label="observed")
    axes.plot(times, residual, color=BLUE, linewidth=1.2, marker=marker, label="residual")
    if intervals and np.isnan(observed + residual).all():
        _note(axes, "Digital silence")
    label(axes, "Observed against residual", _TIME, "Level (dBFS)")


def _level_db(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else math.nan


def _span_run(axes: Axes, intervals: list[Interval], samplerate: int) -> None:
    if not intervals:
        _note(axes, "No audio")
        return
    start, end = intervals[0].time_s - intervals[0].frames / samplerate, intervals[-1].time_s
    axes.set_xlim(start, end + 0.01 * (end - start))


def _note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="#666666")
