"""The terminal's charts: that marks land where their values say."""

import re
import threading
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from rich.console import Console

from bcsm_rt import Finding, LiveBlock, LiveStatus, Metrics
from bcsm_rt.simulate.race import Race, endless_speech
from bcsm_rt.views.terminal.colours import BAD, OURS, TRUTH
from bcsm_rt.views.terminal.curves import Curve, CurveChart
from bcsm_rt.views.terminal.levels import LevelMeter
from bcsm_rt.views.terminal.live import LiveView
from bcsm_rt.views.terminal.race import RaceView
from bcsm_rt.views.terminal.taps import TapChart

from ..measurements import CLIPPED, measured, room


def segments(renderable, width, height):
    console = Console(width=width, height=height)
    return console.render_lines(renderable, console.options.update(height=height))


def lines(renderable, width, height):
    return ["".join(part.text for part in row) for row in segments(renderable, width, height)]


def test_a_curve_lies_on_the_row_that_bears_its_value_and_ends_at_its_time():
    chart = CurveChart([Curve([0, 5], [-20, -20], OURS)], (0, 10), {10: "10 s"}, (-40, 0))
    *rows, axis = lines(chart, 45, 10)
    (drawn,) = [row for row in rows if row[5:].strip()]
    assert drawn.startswith(" -20┤")
    assert len(drawn[5:].rstrip()) == 20
    assert axis.endswith("10 s")


def test_taps_are_coloured_found_missed_or_false_at_their_true_lags():
    truth, from_lag_1 = np.array([0, 1.0, 1, 0, -1]), np.array([1.0, 0, 1, -1])
    top_row = segments(TapChart(from_lag_1, 1, 1000, truth, OURS), 4, 5)[0]
    cells = [(cell, part.style.color.name) for part in top_row for cell in part.text]
    assert cells[:3] == [("█", OURS), ("█", TRUTH), ("█", BAD)]
    assert cells[3][0] == " "


def test_a_meter_shows_the_peak_and_marks_clipping_for_a_while():
    meter = LevelMeter("Observed", 100)
    meter.add(np.array([0.01, -0.1]))
    assert lines(meter, 60, 1)[0].rstrip().endswith("-20 dBFS")
    meter.add(np.array([1.0]))
    meter.add(np.zeros(100))
    assert "CLIP" in lines(meter, 60, 1)[0]
    meter.add(np.zeros(200))
    assert "CLIP" not in lines(meter, 60, 1)[0]


@pytest.mark.parametrize(("width", "height"), [(72, 19), (80, 23), (160, 44)])
def test_the_demo_fits_its_terminal_with_nothing_cut_short(width, height):
    race = Race()
    for blocks in (1, 250):  # before and after the verdict changes
        race.feed(np.concatenate(list(islice(endless_speech(), blocks))))
        race.judge()
        shown = lines(RaceView(race, 10, None).dashboard(height), width, height)
        assert "hidden path" in shown[0]
        assert "NLMS" in shown[-1]
        assert not any("…" in line for line in shown)


@pytest.mark.parametrize("size", [(1, 1), (12, 3), (40, 8)])
def test_a_terminal_that_shrinks_does_not_end_the_demo(size):
    race = Race()
    race.judge()
    shown = lines(RaceView(race, None, LevelMeter("Microphone", 100)).dashboard(size[1]), *size)
    assert [len(line) for line in shown] == [size[0]] * size[1]


def watched(measurement, solve=None, xruns_known=True):
    """The view of a stream that stands still at `measurement`, after a second of audio."""

    class Stream(SimpleNamespace):
        measurement = property(lambda _: solve() if solve else measurement)

    stream = Stream(
        samplerate=48_000,
        taps=4000,
        algorithm="auto",
        adapting=True,
        true_response=None,
        metrics=Metrics(0, None, 0.5, 20, 0, 0, 0, 0, False, 12.5, -30.0),
        status=LiveStatus(0, 0, 0.1, 100, xruns_known=xruns_known),
    )
    view, signal = LiveView(stream, "Listening to a room", 10), np.full(4800, 0.1)
    reference = np.full((4800, *measurement.impulse_response.shape[1:]), 0.5)
    for start in range(0, 48_000, 4800):
        view.add(LiveBlock(start, reference, signal, signal, signal / 10, 100))
    return view


@pytest.mark.parametrize(("width", "height"), [(72, 19), (80, 23), (160, 44)])
def test_the_live_dashboard_shows_verdict_findings_estimate_and_both_paths(width, height):
    view = watched(measured(np.column_stack([room(), room(seed=1)]), CLIPPED))
    view.measurement()
    view.close()
    shown = lines(view.dashboard(height), width, height)
    assert "In doubt (clipped): at best ±0.3 dB from 45 Hz to 14 kHz" in shown[1]
    assert CLIPPED.message[:50] in shown[2]
    for text in ("-6 dBFS", "Estimated NMSD, dB", "-30.0 dB", "Left path", "Right path", "q quit"):
        assert any(text in line for line in shown), text


@pytest.mark.parametrize(("known", "count"), [(True, "0"), (False, "n/a")])
def test_xruns_are_counted_only_where_the_host_api_flags_them(known, count):
    view = watched(measured(room()), xruns_known=known)
    view.close()
    assert re.search(f"Xruns, dropped +{count}, 0", "".join(lines(view.dashboard(19), 72, 19)))
    assert view.line().endswith(f"xruns {count}")


def test_drawing_never_waits_for_a_solve():
    measurement, release, solves = measured(room()), threading.Event(), []

    def solve():
        solves.append(threading.current_thread())
        release.wait(10)
        return measurement

    view = watched(measurement, solve)
    for _ in range(3):
        assert "Listening…" in lines(view.dashboard(23), 80, 23)[1]
    assert len(solves) == 1
    assert solves[0] is not threading.current_thread()
    release.set()
    solves[0].join()
    view.add(LiveBlock(48_000, *[np.zeros(4 * 48_000)] * 4, 0))
    assert "Good to ±0.3 dB" in lines(view.dashboard(23), 80, 23)[1]


def test_no_path_is_not_announced_before_one_could_have_arrived():
    nothing = measured(room(), Finding("no_path", "Check the cable"), nmsd_db=None, band=None)
    view, silence = watched(nothing), np.zeros(4 * 48_000)
    assert "Listening…" in lines(view.dashboard(23), 80, 23)[1]
    view.add(LiveBlock(48_000, silence, silence, silence, silence, 0))
    assert "No answer: no path was found" in lines(view.dashboard(23), 80, 23)[1]
