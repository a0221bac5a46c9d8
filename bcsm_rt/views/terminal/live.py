"""The dashboard of a live measurement."""

import math
from typing import NamedTuple

import numpy as np
from rich.console import RenderableType
from rich.layout import Layout
from rich.table import Table
from rich.text import Text

from ...analysis.impulse import paths, side_names
from ...analysis.spectrum import Calibration
from ...analysis.verdict import is_judged, known_band_hz
from ...live.meters import LiveIntervals
from ...live.pump import LiveStatus
from ...live.stream import LiveBlock, LiveStream
from ...measurement import Measurement
from ...metrics import IntervalHistory
from ..bode import LOWEST_HZ, bodes, gain_range_db, true_gains
from ..solving import BackgroundSolver
from ..window.messages import Frame
from ..wording import LISTENING, clock, figures, latency_text
from .colours import BAD, FAINT, OURS, RIVAL, TRUTH
from .curves import Curve, CurveChart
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
    verdict_rows,
)
from .taps import TapChart

_FIGURES_WIDTH = 34
_POINTS_PER_SECOND = 10
_SMOOTHING = 6  # as fine as characters can show
_LEAST_CHART_ROWS = 6
# A path may be 2.5 s late, and takes a little longer to show.
_PATIENCE_SECONDS = 4
_HERTZ_LABELS = {100: "100", 1_000: "1k", 10_000: "10k"}
_SIDE_COLOURS = (OURS, RIVAL)


class _Readings(NamedTuple):
    """What is worked out once for each measurement, and drawn many times."""

    measurement: Measurement
    spectrum: CurveChart
    latency: str


class LiveView:
    def __init__(
        self,
        stream: LiveStream,
        title: str,
        duration: float | None,
        calibration: Calibration | None = None,
        gate_ms: float | None = None,
    ) -> None:
        self._stream, self._title, self._duration = stream, title, duration
        self._truth, self._calibration = stream.true_response, calibration
        self._gate_ms = gate_ms
        self._start_s = stream.metrics.frames / stream.samplerate
        self._intervals = LiveIntervals(stream, stream.samplerate // _POINTS_PER_SECOND)
        self._history = IntervalHistory(capacity=512)
        self._meters = [
            LevelMeter(name, stream.samplerate) for name in ("Reference", "Observed", "Residual")
        ]
        self._solver = BackgroundSolver(lambda: stream.measurement)
        self._read: _Readings | None = None
        self._closed = False

    @property
    def seconds(self) -> float:
        """Of this run, which may have resumed an earlier one."""
        intervals = self._history.intervals
        return intervals[-1].time_s - self._start_s if intervals else 0.0

    def add(self, block: LiveBlock) -> None:
        signals = block.reference, block.observed, block.residual
        for meter, signal in zip(self._meters, signals, strict=True):
            meter.add(signal)
        if interval := self._intervals.add(block):
            self._history.add(interval)

    def close(self) -> None:
        if interval := self._intervals.close():
            self._history.add(interval)
        self._solver.finish()
        self._closed = True

    def heading(self) -> str:
        return f"{self._title}, {self._stream.samplerate:,} Hz, {self._stream.taps:,} taps"

    def line(self) -> str:
        now = recent(self._history.intervals)
        xruns = _xruns(self._stream.status)
        return f"{clock(self.seconds)}  {figures(now)}  delay {now.delay}  xruns {xruns}"

    def measurement(self) -> Measurement | None:
        """None while it is early and no path has been found, which is no fault to alarm anyone."""
        measurement = self._solver.latest()
        is_early = self.seconds < _PATIENCE_SECONDS and not self._closed
        if is_early and measurement and is_judged(measurement) and not known_band_hz(measurement):
            return None
        return measurement

    def frame(self) -> Frame:
        intervals = tuple(self._history.intervals)
        dropped = self._stream.status.dropped_frames
        status = f"{self.line()}  dropped {dropped:,}  {self._settings()}" if intervals else ""
        levels = tuple(meter.level for meter in self._meters)
        return Frame(self._stream.adapting, intervals, levels, status)

    def dashboard(self, height: int) -> RenderableType:
        stream, measurement = self._stream, self.measurement()
        elapsed = progress(self.seconds, self._duration, stream.adapting)
        top = [
            strip(Text(self._title, "bold"), elapsed),
            *verdict_rows(measurement, roomy=height >= 30),
            *(Layout(meter, size=1) for meter in self._meters),
        ]
        numbers = self._figures(measurement)
        run = beside(self._curve(), panel(numbers, "Now", size=_FIGURES_WIDTH))
        spare = height - sum(row.size or 0 for row in top) - 1 - _LEAST_CHART_ROWS
        run.minimum_size = max(min(numbers.row_count + 2, spare), 1)
        bottom = strip(Text(self._settings(), FAINT), key_hints())
        return Stack([*top, run, self._path(measurement), bottom], height)

    def _settings(self) -> str:
        stream = self._stream
        return f"{stream.algorithm}, {stream.taps:,} taps, {stream.samplerate:,} Hz"

    def _curve(self) -> Layout:
        points, start = self._history.intervals, self._start_s
        true = learning_curve(points, "nmsd_db", start, TRUTH)
        estimated = learning_curve(points, "estimated_nmsd_db", start, OURS)
        curves, note, least = [true, estimated], None, (-20, 0)
        if len(true.x) and len(estimated.x):
            title, note = "NMSD, dB", legend({"true": TRUTH, "estimated": OURS})
        elif len(estimated.x):
            title = "Estimated NMSD, dB"
        elif len(true.x):
            title = "Distance from the true path (NMSD), dB"
            curves = [learning_curve(points, "nmsd_db", start, OURS)]
        else:
            title, least = "Attenuation, dB", (0, 20)
            curves = [learning_curve(points, "attenuation_db", start, OURS)]
        return panel(time_chart(curves, self.seconds, self._duration, least), title, note)

    def _figures(self, measurement: Measurement | None) -> Table:
        """The most needed first, since a low terminal cuts the last off."""
        status = self._stream.status
        table = Table.grid(expand=True, padding=(0, 1), pad_edge=True)
        table.add_column(style=FAINT, no_wrap=True)
        table.add_column(justify="right", no_wrap=True)
        now = recent(self._history.intervals) if self._history.intervals else None
        if now:
            for name, decibels in (
                ("NMSD", now.nmsd_db),
                ("Estimated NMSD", now.estimated_nmsd_db),
                ("Attenuation", now.attenuation_db),
            ):
                if decibels is not None:
                    table.add_row(name, f"{decibels:z.1f} dB", style="bold")
        losses = f"{_xruns(status)}, {status.dropped_frames:,}"
        faulty = status.xruns or status.dropped_frames
        table.add_row("Xruns, dropped", Text(losses, BAD if faulty else ""))
        if measurement and (latency := self._readings(measurement).latency):
            table.add_row("Latency", latency)
        if now:
            table.add_row("Updates", f"{now.update_ratio:.0%}")
            if now.drift_ppm is not None:
                table.add_row("Drift", f"{now.drift_ppm:+z.1f} ppm")
            table.add_row("Reference noise", level(now.reference_noise_var))
        table.add_row("Callback load", f"{status.callback_load:.1%}")
        return table

    def _path(self, measurement: Measurement | None) -> Layout:
        if measurement is None:
            return panel(Text(f" {LISTENING}", FAINT), "Impulse response")
        response, panels = measurement.impulse_response, []
        truths = [None, None] if self._truth is None else paths(self._truth)
        for side, path, truth, colour in zip(
            side_names(response), paths(response), truths, _SIDE_COLOURS, strict=False
        ):
            taps = TapChart(path, measurement.delay, measurement.samplerate, truth, colour)
            title = Text(f"{side.capitalize()} path", colour) if side else "Impulse response"
            panels.append(panel(taps, title, None if side else taps.legend()))
        gate = self._gate_ms and Text(f"gated at {self._gate_ms:g} ms", FAINT)
        chart = self._readings(measurement).spectrum
        spectrum = panel(chart, "Frequency response, dB over Hz", gate or None)
        spectrum.ratio = len(panels)
        return beside(*panels, spectrum)

    def _readings(self, measurement: Measurement) -> _Readings:
        if not (self._read and self._read.measurement is measurement):
            latency = latency_text(measurement, in_samples=False)
            self._read = _Readings(measurement, self._spectrum(measurement), latency)
        return self._read

    def _spectrum(self, measurement: Measurement) -> CurveChart:
        rate, curves, true_levels = measurement.samplerate, [], []
        treated = _SMOOTHING, self._calibration, self._gate_ms
        for hz, gain in true_gains(self._truth, rate, *treated):
            curves.append(Curve(np.log(hz), gain, TRUTH))
            true_levels.append(gain[hz >= LOWEST_HZ])
        span_db = (-12.0, 0.0)
        if measurement.impulse_response.any():
            found = bodes(measurement, *treated)
            curves[:0] = [Curve(np.log(bode.hz), bode.gain_db, FAINT) for bode in found]
            for bode, colour in zip(found, _SIDE_COLOURS, strict=False):
                known = bode.trusted
                curves.append(Curve(np.log(bode.hz[known]), bode.gain_db[known], colour))
            span_db = gain_range_db(found, true_levels)
        labels = {math.log(hertz): text for hertz, text in _HERTZ_LABELS.items()}
        return CurveChart(curves, (math.log(LOWEST_HZ), math.log(rate / 2)), labels, span_db)


def _xruns(status: LiveStatus) -> str:
    return f"{status.xruns:,}" if status.xruns_known else "n/a"
