"""The one-page report: the verdict, the path, and how the run went."""

from collections.abc import Sequence
from functools import reduce

from matplotlib.figure import Figure

from ...analysis.gate import checked_gate
from ...analysis.record import MeasurementRecord
from ...analysis.reverberation import is_room, reverberation
from ...analysis.spectrum import Calibration
from ...analysis.verdict import clock_caveat, is_judged, is_sound, verdict
from ...metrics import Interval, Signal, nmsd_db
from ..bode import drawn_smoothing
from ..page import DARK, GREEN, ORANGE, new_page
from ..wording import delay_text, latency_text
from .path_panels import draw_decay, draw_impulse, draw_spectrum
from .room_panels import draw_room
from .run_panels import draw_run

# The rows of the page, and their heights in inches.
_PATH_ROWS = {"gggggg": 3.3, "pppppp": 1.9, "iiiddd": 2.5}
_ROOM_ROWS = {"tttccc": 2.3}
_RUN_ROWS = {"nnuull": 2.5}


def report_page(
    measurement: MeasurementRecord,
    *,
    title: str = "",
    intervals: Sequence[Interval] | None = None,
    truth: Signal | None = None,
    smoothing: float | None = None,
    calibration: Calibration | None = None,
    gate_ms: float | None = None,
) -> Figure:
    """`truth` starts at lag 0. Without `intervals` the page shows the path alone."""
    run = [interval for interval in intervals or () if interval.frames]
    room, gate_ms = reverberation(measurement), checked_gate(gate_ms)
    rows = _PATH_ROWS | (_ROOM_ROWS if is_room(room) else {})
    rows |= {} if intervals is None else _RUN_ROWS
    page = new_page(
        verdict(measurement),
        *filter(None, [title, *_figures(measurement, run, truth)]),
        height=sum(rows.values()),
        colour=GREEN if is_sound(measurement) else ORANGE if is_judged(measurement) else DARK,
        warnings=[f"{finding.code}: {finding.message}" for finding in measurement.findings],
    )
    panels = page.subplot_mosaic(";".join(rows), height_ratios=[h - 0.8 for h in rows.values()])
    treated = drawn_smoothing(smoothing), calibration, gate_ms
    draw_spectrum(panels["g"], panels["p"], measurement, truth, *treated)
    draw_impulse(panels["i"], measurement, truth)
    draw_decay(panels["d"], measurement)
    if is_room(room):
        draw_room(panels["t"], panels["c"], room)
    if intervals is not None:
        draw_run(panels["n"], panels["u"], panels["l"], run, measurement.samplerate)
    return page


def _figures(
    measurement: MeasurementRecord, run: list[Interval], truth: Signal | None
) -> list[str]:
    response, rate = measurement.impulse_response, measurement.samplerate
    setup = [
        f"{len(response):,} taps at {rate:,} Hz",
        f"delay {delay_text(measurement.delay, rate)}",
    ]
    if latency := latency_text(measurement):
        setup.append(f"latency {latency}")
    if measurement.drift_ppm is not None:
        setup.append(f"drift {measurement.drift_ppm:+z.1f} ppm")
    elif caveat := clock_caveat(measurement):
        setup.append(f"drift unknown, so {caveat}")
    outcome = []
    if measurement.estimated_nmsd_db is not None:
        outcome.append(f"estimated NMSD {measurement.estimated_nmsd_db:z.1f} dB in the valid band")
    if truth is not None:
        outcome.append(f"true NMSD {nmsd_db(response, truth, measurement.delay):z.1f} dB")
    if run:
        whole = reduce(Interval.joined, run)
        outcome.append(f"attenuation {whole.attenuation_db:z.1f} dB")
        outcome.append(f"{whole.update_ratio:.0%} of samples updated")
    return ["   ·   ".join(parts) for parts in (setup, outcome)]
