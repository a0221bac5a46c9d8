"""The dashboard of a live measurement."""

import math

import numpy as np
from rich.console import RenderableType
from rich.layout import Layout
from rich.table import Table
from rich.text import Text

from ...live.meters import CostlyReading, LiveIntervals
from ...live.stream import LiveBlock, LiveStream
from ...metrics import History, Signal
from ..spectrum import LOWEST_HZ, frequency_response
from ..wording import clock, figures
from .colours import BAD, FAINT, OURS, TRUTH
from .curves import Curve, CurveChart
from .levels import LevelMeter
from .panels import Stack, beside, key_hints, level, panel, progress, recent, strip, time_chart
from .taps import TapChart

_FIGURES_WIDTH = 32
_POINTS_PER_SECOND = 10
_SPECTRUM_RANGE_DB = 50
_HERTZ_LABELS = {100: "100", 1_000: "1k", 10_000: "10k"}


class LiveView:
    def __init__(self, stream: LiveStream, title: str, duration: float | None) -> None:
        self._stream, self._title, self._duration = stream, title, duration
        self._truth = stream.true_response
        self._start_s = stream.metrics.frames / stream.samplerate
        self._intervals = LiveIntervals(stream, stream.samplerate // _POINTS_PER_SECOND)
        self._history = History(capacity=512)
        self._meters = [
            LevelMeter(name, stream.samplerate) for name in ("Reference", "Observed", "Residual")
        ]
        self._response = CostlyReading(lambda: (stream.delay, stream.impulse_response))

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

    def heading(self) -> str:
        return f"{self._title}, {self._stream.samplerate:,} Hz, {self._stream.taps:,} taps"

    def line(self) -> str:
        now = recent(self._history.intervals)
        xruns = self._stream.status.xruns
        return f"{clock(self.seconds)}  {figures(now)}  delay {now.delay}  xruns {xruns}"

    def dashboard(self, height: int) -> RenderableType:
        stream = self._stream
        delay, response = self._response.read()
        taps = TapChart(response, delay, stream.samplerate, self._truth, OURS)
        numbers = panel(self._figures(delay, response), "Now", size=_FIGURES_WIDTH)
        settings = f"{stream.algorithm}, {stream.taps:,} taps, {stream.samplerate:,} Hz"
        elapsed = progress(self.seconds, self._duration, stream.adapting)
        return Stack(
            [
                strip(Text(self._title, "bold"), elapsed),
                *(Layout(meter, size=1) for meter in self._meters),
                beside(self._curve(), numbers),
                beside(panel(taps, "Impulse response", taps.legend()), self._spectrum(response)),
                strip(Text(settings, FAINT), key_hints()),
            ],
            height,
        )

    def _curve(self) -> Layout:
        points = self._history.intervals
        times = [point.time_s - self._start_s for point in points]
        if self._truth is None:
            title, least = "Attenuation, dB", (0, 20)
            decibels = [point.attenuation_db for point in points]
        else:
            title, least = "Distance from the true path (NMSD), dB", (-20, 0)
            decibels = [point.nmsd_db or 0 for point in points]
        curves = [Curve(times, decibels, OURS)]
        return panel(time_chart(curves, self.seconds, self._duration, least), title)

    def _figures(self, delay: int, response: Signal) -> Table:
        status = self._stream.status
        lags_ms = (
            (delay + np.array([0, np.abs(response).argmax()])) * 1000 / self._stream.samplerate
        )
        table = Table.grid(expand=True, padding=(0, 1), pad_edge=True)
        table.add_column(style=FAINT, no_wrap=True)
        table.add_column(justify="right", no_wrap=True)
        if self._history.intervals:
            now = recent(self._history.intervals)
            if now.nmsd_db is not None:
                table.add_row("NMSD", f"{now.nmsd_db:z.1f} dB", style="bold")
            table.add_row("Attenuation", f"{now.attenuation_db:z.1f} dB", style="bold")
            table.add_row("Updates", f"{now.update_ratio:.0%}")
            table.add_row("Delay, peak", f"{lags_ms[0]:.1f}, {lags_ms[1]:.1f} ms")
            table.add_row("Reference noise", level(now.reference_noise_var))
        table.add_row("Callback load", f"{status.callback_load:.1%}")
        losses = f"{status.xruns:,}, {status.dropped_frames:,}"
        faulty = status.xruns or status.dropped_frames
        table.add_row("Xruns, dropped", Text(losses, BAD if faulty else ""))
        return table

    def _spectrum(self, response: Signal) -> Layout:
        rate = self._stream.samplerate
        curves = []
        for taps, colour in ((self._truth, TRUTH), (response, OURS)):
            if taps is not None and taps.any():
                hertz, gain = frequency_response(taps, rate, bands=160)
                curves.append(Curve(np.log(hertz), gain, colour))
        gains = [gain for curve in curves for gain in curve.decibels] or [0]
        high = max(gains)
        low = min(max(min(gains), high - _SPECTRUM_RANGE_DB), high - 12)
        labels = {math.log(hertz): text for hertz, text in _HERTZ_LABELS.items()}
        chart = CurveChart(curves, (math.log(LOWEST_HZ), math.log(rate / 2)), labels, (low, high))
        return panel(chart, "Frequency response, dB over Hz")
