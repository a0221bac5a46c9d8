"""The report's panels of the path: gain, phase, impulse response and decay."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from ...analysis.impulse import Array, decay_db, envelope_db, paths, side_names
from ...analysis.record import MeasurementRecord
from ...analysis.spectrum import Calibration
from ...metrics import Signal
from ..bode import LOWEST_HZ, bodes, gain_range_db, treatment, true_gains, trusted_band_hz
from ..page import BLUE, GREY, ORANGE, label, note

SIDE_COLOURS = (BLUE, ORANGE)
_TRUTH_STYLE = {"color": GREY, "linewidth": 3, "alpha": 0.7}
_ENVELOPE_POINTS = 500
_DECAY_RANGE_DB = 90


def draw_spectrum(
    gain: Axes,
    phase: Axes,
    measurement: MeasurementRecord,
    truth: Signal | None,
    smoothing: float,
    calibration: Calibration | None,
    gate_ms: float | None,
) -> None:
    curves, true_levels = bodes(measurement, smoothing, calibration, gate_ms), list[Array]()
    for hz, true_db in true_gains(truth, measurement.samplerate, smoothing, calibration, gate_ms):
        gain.plot(hz, true_db, label=None if true_levels else "truth")[0].set(**_TRUTH_STYLE)
        true_levels.append(true_db[hz >= LOWEST_HZ])
    for curve, colour in zip(curves, SIDE_COLOURS, strict=False):
        name = _name(curve.side, truth)
        for axes, values in ((gain, curve.gain_db), (phase, curve.broken_phase_deg)):
            if not curve.trusted.all():
                axes.plot(curve.hz, values, color=GREY, linewidth=0.8)
            trusted = np.where(curve.trusted, values, np.nan)
            axes.plot(
                curve.hz, trusted, color=colour, linewidth=1.2, label=name if axes is gain else None
            )
        if curve.error_band_db:
            band = gain.fill_between(curve.hz, *curve.error_band_db, where=curve.trusted.tolist())
            band.set(color=colour, alpha=0.25, linewidth=0)
            band.set_label("estimated error" if curve is curves[-1] else "")

    for axes in (gain, phase):
        trusted_hz = trusted_band_hz(measurement, gate_ms)
        _frequency_axis(axes, measurement.samplerate / 2, trusted_hz, named=axes is gain)
    gain.set_ylim(*gain_range_db(curves, true_levels))
    phase.set(ylim=(-190, 190), yticks=[-180, -90, 0, 90, 180])
    if not measurement.impulse_response.any() and truth is None:
        gain.set_yticks([])
        note(gain, "The response is all zeros")
    title = f"Frequency response, {treatment(smoothing, calibration, gate_ms)}"
    label(gain, title, "", "Gain (dB)")
    label(phase, "Phase, with the delay to the peak taken out", "Frequency (Hz)", "Degrees")


def _frequency_axis(axes: Axes, top: float, trusted_hz: tuple[float, float], named: bool) -> None:
    axes.set(xscale="log", xlim=(LOWEST_HZ, top))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    low, high = np.minimum(trusted_hz, top)
    spans = [span for span in ((LOWEST_HZ, low), (high, top)) if span[0] < span[1]]
    for span in spans:
        name = "not known" if named and span is spans[0] else None
        axes.axvspan(*span, color=GREY, alpha=0.2, linewidth=0, label=name)


def draw_impulse(axes: Axes, measurement: MeasurementRecord, truth: Signal | None) -> None:
    response, tap_ms = measurement.impulse_response, 1000 / measurement.samplerate
    marker = "o" if len(response) <= 64 else ""
    if truth is not None:
        # The silence ahead of a late path would squeeze it into a corner.
        first = max(min(int(np.nonzero(truth)[0].min()), measurement.delay), 0)
        lines = axes.plot(np.arange(first, len(truth)) * tap_ms, truth[first:], marker=marker)
        for line in lines:
            line.set(label="truth" if line is lines[0] else "", **_TRUTH_STYLE)
    lags = (measurement.delay + np.arange(len(response))) * tap_ms
    for side, path, colour in zip(
        side_names(response), paths(response), SIDE_COLOURS, strict=False
    ):
        (line,) = axes.plot(lags, path, color=colour, label=_name(side, truth))
        line.set(linewidth=0.9, marker=marker, markersize=3, alpha=0.75 if side else 1)
    axes.margins(x=0.01)
    label(axes, "Impulse response", "Lag (ms)", "Gain")


def draw_decay(axes: Axes, measurement: MeasurementRecord) -> None:
    tap_ms = 1000 / measurement.samplerate
    for path, colour in zip(paths(measurement.impulse_response), SIDE_COLOURS, strict=False):
        starts, peaks_db = envelope_db(path, _ENVELOPE_POINTS)
        lags, named = (measurement.delay + starts) * tap_ms, colour == SIDE_COLOURS[0]
        axes.plot(lags, peaks_db, color=colour, alpha=0.35, linewidth=0.8, label="peaks" * named)
        axes.plot(lags, decay_db(path)[starts], color=colour, label="energy to come" * named)
    axes.margins(x=0.01)
    axes.set_ylim(-_DECAY_RANGE_DB, 3)
    label(axes, "Decay", "Lag (ms)", "Level (dB)")


def _name(side: str, truth: Signal | None) -> str:
    return side or ("" if truth is None else "found")
