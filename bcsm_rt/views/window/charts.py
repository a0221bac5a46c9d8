"""The window's plots."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
import PySide6.QtWidgets  # noqa: F401  # pyqtgraph takes whichever Qt is already loaded

from ...analysis.impulse import Array, decay_db, envelope_db, paths
from ...analysis.spectrum import Calibration
from ...analysis.verdict import is_judged
from ...measurement import Measurement
from ...metrics import DB_LIMIT, Interval, Signal
from ..bode import LOWEST_HZ, Bode, bodes, gain_range_db, treatment, true_gains, trusted_band_hz
from .messages import Frame

BACKGROUND, INK, GREY = "#15181C", "#D5D9DE", "#7C838C"
SIDE_COLOURS = ("#4DB8FF", "#FF9F45")
_HELD_COLOURS = ("#5FD38D", "#E58BE0", "#F2E15B", "#B39DFF")
_HERTZ_TICKS = [
    (math.log10(hz), f"{hz // 1000}k" if hz >= 1000 else str(hz))
    for hz in (step * 10**power for power in range(1, 6) for step in (1, 2, 5))
]
_AXIS_STEP_DB = 6
_SHAPE_POINTS = 1000
_DECAY_RANGE_DB = 90


class Chart:
    """A plot whose curves are kept by name. Its axes follow the data until someone zooms."""

    def __init__(self, plot: Any, title: str, legend: bool = False) -> None:
        self.plot, self.zoomed = plot, False
        self.curves: dict[str, Any] = {}
        self._legend = plot.addLegend(offset=(-6, 2), colCount=4) if legend else None
        plot.showGrid(x=True, y=True, alpha=0.15)
        plot.setMenuEnabled(False)
        plot.hideButtons()
        plot.disableAutoRange()
        plot.getAxis("left").setWidth(42)
        plot.vb.sigRangeChangedManually.connect(lambda: setattr(self, "zoomed", True))
        self.name(title)

    def name(self, title: str) -> None:
        self.plot.setTitle(title.replace("<", "&lt;"), justify="left", size="10pt", color=INK)

    def draw(self, key: str, x: Array, y: Signal, colour: Any, label: str = "", z: int = 0) -> None:
        if key not in self.curves:
            self.curves[key] = curve = pg.PlotCurveItem(pen=pg.mkPen(colour), connect="finite")
            curve.setZValue(z)
            self.plot.addItem(curve)
            if label and self._legend is not None:
                self._legend.addItem(curve, label)
        self.curves[key].setData(x, y)

    def erase(self, prefix: str = "") -> None:
        for key in [key for key in self.curves if key.startswith(prefix)]:
            self.plot.removeItem(self.curves.pop(key))

    def fit(self, x: tuple[float, float], y: tuple[float, float]) -> None:
        if not self.zoomed:
            self.plot.setRange(xRange=x, yRange=y, padding=0)


class Charts:
    def __init__(self, truth: Signal | None, calibration: Calibration | None) -> None:
        pg.setConfigOptions(background=BACKGROUND, foreground=INK, antialias=True)
        self._truth, self._calibration = truth, calibration
        self.widget = grid = pg.GraphicsLayoutWidget()
        self.gain = Chart(grid.addPlot(0, 0, colspan=3), "Frequency response", legend=True)
        self.phase = Chart(grid.addPlot(1, 0, colspan=3), "Phase, degrees over Hz")
        self.time = Chart(grid.addPlot(2, 0), "Impulse response, over ms")
        self.nmsd = Chart(grid.addPlot(2, 1), "NMSD, dB over s", legend=True)
        self.updates = Chart(grid.addPlot(2, 2), "Update ratio, % over s")
        for row, share in enumerate((5, 2, 3)):
            grid.ci.layout.setRowStretchFactor(row, share)
        self.phase.plot.setXLink(self.gain.plot)
        self.phase.plot.setMouseEnabled(x=False, y=False)
        self.phase.plot.setYRange(-225, 225, padding=0)
        self.phase.plot.getAxis("left").setTicks([[(deg, str(deg)) for deg in (-180, 0, 180)]])
        self.gain.fit((math.log10(LOWEST_HZ), math.log10(20_000)), (-30, 6))
        self._unknown = []
        for chart in (self.gain, self.phase):
            chart.plot.getAxis("bottom").setTicks([_HERTZ_TICKS])
            for _ in ("below", "above"):
                shade = pg.LinearRegionItem(brush=_faint(GREY, 45), pen=(0,) * 4, movable=False)
                chart.plot.addItem(shade, ignoreBounds=True)
                self._unknown.append(shade)
        self._error_bands: dict[str, Any] = {}

    def fit(self) -> None:
        for chart in (self.gain, self.time, self.nmsd, self.updates):
            chart.zoomed = False

    def draw_spectrum(
        self,
        measurement: Measurement,
        held: Sequence[tuple[str, Measurement]],
        smoothing: float,
        gate_ms: float | None,
    ) -> None:
        rate, treated = measurement.samplerate, (smoothing, self._calibration, gate_ms)
        curves = bodes(measurement, *treated)
        others = []
        for index, (hz, gain_db) in enumerate(true_gains(self._truth, rate, *treated)):
            self.gain.draw(f"truth {index}", np.log10(hz), gain_db, INK, "" if index else "truth")
            others.append(gain_db[hz >= LOWEST_HZ])
        if not held:
            self.gain.erase("held")
            self.phase.erase("held")
        for number, (name, earlier) in enumerate(held):
            colour = _HELD_COLOURS[number % len(_HELD_COLOURS)]
            for index, curve in enumerate(bodes(earlier, *treated)):
                self._draw_trusted(f"held {number} {index}", curve, colour, "" if index else name)
                others.append(curve.gain_db[curve.trusted])
        for curve, colour in zip(curves, SIDE_COLOURS, strict=False):
            x = np.log10(curve.hz)
            self.gain.draw(f"grey {curve.side}", x, curve.gain_db, GREY)
            self.phase.draw(f"grey {curve.side}", x, curve.broken_phase_deg, GREY)
            self._draw_trusted(f"found {curve.side}", curve, colour, curve.side or "found", z=1)
            self._draw_error_band(curve, colour)

        low, high = np.log10(np.maximum(trusted_band_hz(measurement, gate_ms), 1))
        for shade, region in zip(self._unknown, [(0, low), (high, 6)] * 2, strict=True):
            shade.setRegion(region)
            shade.setVisible(is_judged(measurement) or gate_ms is not None)
        band = ", with the estimated error" if is_judged(measurement) else ""
        self.gain.name(f"Frequency response, dB over Hz, {treatment(*treated)}{band}")
        span = (math.log10(LOWEST_HZ), math.log10(rate / 2))
        self.gain.fit(span, _steady(*gain_range_db(curves, others)))

    def _draw_trusted(self, key: str, curve: Bode, colour: str, label: str, z: int = 0) -> None:
        for chart, values in ((self.gain, curve.gain_db), (self.phase, curve.broken_phase_deg)):
            shown = np.where(curve.trusted, values, np.nan)
            chart.draw(key, np.log10(curve.hz), shown, colour, label, z)

    def _draw_error_band(self, curve: Bode, colour: str) -> None:
        if curve.side not in self._error_bands:
            edges = pg.PlotCurveItem(), pg.PlotCurveItem()
            self._error_bands[curve.side] = pg.FillBetweenItem(*edges, brush=_faint(colour, 70))
            self.gain.plot.addItem(self._error_bands[curve.side])
        fill, shown = self._error_bands[curve.side], np.flatnonzero(curve.trusted)
        fill.setVisible(bool(curve.error_band_db and len(shown)))
        if curve.error_band_db and len(shown):
            # Filling is slow, so an unsmoothed curve is thinned, evenly along the axis.
            spaced = np.geomspace(curve.hz[shown[0]], curve.hz[shown[-1]], _SHAPE_POINTS)
            kept = np.unique(np.searchsorted(curve.hz, spaced).clip(shown[0], shown[-1]))
            for edge, values in zip(fill.curves, curve.error_band_db, strict=True):
                edge.setData(np.log10(curve.hz[kept]), values[kept])

    def draw_time(self, measurement: Measurement, as_decay: bool) -> None:
        response, tap_ms = measurement.impulse_response, 1000 / measurement.samplerate
        lags = (measurement.delay + np.arange(len(response), dtype=float)) * tap_ms
        self.time.erase()
        for path, colour in zip(paths(response), SIDE_COLOURS, strict=False):
            starts, peaks_db = envelope_db(path, _SHAPE_POINTS // 2)
            if as_decay:
                self.time.draw(f"peaks {colour}", lags[starts], peaks_db, _faint(colour, 110))
                self.time.draw(f"decay {colour}", lags[starts], decay_db(path)[starts], colour)
            else:
                ends = [extreme.reduceat(path, starts) for extreme in (np.minimum, np.maximum)]
                zigzag = np.column_stack(ends).ravel()
                self.time.draw(f"taps {colour}", lags[starts].repeat(2), zigzag, colour)
        reach = 1.1 * float(np.abs(response).max()) or 1
        self.time.name("Decay, dB over ms" if as_decay else "Impulse response, over ms")
        span = (lags[0] - 0.02 * (lags[-1] - lags[0]), lags[-1] + tap_ms)
        self.time.fit(span, (-_DECAY_RANGE_DB, 3) if as_decay else (-reach, reach))

    def draw_run(self, frame: Frame) -> None:
        if not frame.intervals:
            return
        lowest = -20.0
        for label, intervals, field, colour in (
            ("estimated", frame.intervals, "estimated_nmsd_db", SIDE_COLOURS[0]),
            ("true", frame.intervals, "nmsd_db", INK),
            ("NLMS", frame.rival, "nmsd_db", SIDE_COLOURS[1]),
        ):
            values = _column(intervals, field)
            if np.isfinite(values).any():
                self.nmsd.draw(label, _column(intervals, "time_s"), values, colour, label)
                lowest = min(lowest, np.nanmin(values))
        for label, intervals, colour in zip(
            ("ours", "NLMS"), (frame.intervals, frame.rival), SIDE_COLOURS, strict=True
        ):
            ratios = 100 * _column(intervals, "update_ratio")
            self.updates.draw(label, _column(intervals, "time_s"), ratios, colour)
        start = frame.intervals[0].time_s
        span = (math.floor(start), max(frame.intervals[-1].time_s, start + 10))
        self.nmsd.fit(span, _steady(lowest - 1, 1))
        self.updates.fit(span, (-3, 103))


def _column(intervals: Sequence[Interval], field: str) -> Array:
    values = np.array([getattr(interval, field) for interval in intervals], dtype=float)
    return np.where(values == -DB_LIMIT, np.nan, values)


def _steady(low_db: float, high_db: float) -> tuple[float, float]:
    """In whole steps, so that the axis does not twitch with each new curve."""
    step = _AXIS_STEP_DB
    return step * math.floor(low_db / step), step * math.ceil(high_db / step)


def _faint(colour: str, alpha: int) -> Any:
    return pg.mkColor(f"{colour}{alpha:02X}")
