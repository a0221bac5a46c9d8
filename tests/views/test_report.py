"""The plotted report and the progress bar."""

import re
import sys
from dataclasses import replace

import numpy as np
import pytest

from bcsm_rt.errors import FileError, SettingError
from bcsm_rt.measurement import unjudged
from bcsm_rt.metrics import Interval
from bcsm_rt.views.page import new_page, save_page
from bcsm_rt.views.progress import FileProgress
from bcsm_rt.views.report import report_page
from bcsm_rt.views.wording import figures

from ..measurements import CLIPPED, measured, room

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TRUTH = np.array([0.0, 1.0, -0.5])
JUDGED = [Interval(n / 10, 1600, 400, 10.0, 1.0, -n / 4, 0.01, 0) for n in range(1, 81)]
UNJUDGED = [replace(interval, nmsd_db=None) for interval in JUDGED]


def draw(path, response=0.9 * TRUTH, delay=0, **changes):
    run = {"intervals": JUDGED, "truth": TRUTH, **changes}
    save_page(report_page(unjudged(response, delay, 16_000), title="take $1_$.wav", **run), path)
    return path.read_bytes()


@pytest.mark.parametrize(("name", "magic"), [("r.PNG", b"\x89PNG"), ("r.pdf", b"%PDF")])
def test_the_suffix_picks_the_format(tmp_path, name, magic):
    assert draw(tmp_path / name).startswith(magic)


def test_characters_that_the_font_lacks_are_marked_without_a_warning(tmp_path):
    page = new_page("録音.wav → écho.wav", "", height=2)
    save_page(page, tmp_path / "r.png")
    assert page.texts[0].get_text() == "??.wav → écho.wav"


def test_the_page_states_the_figures_of_the_run(tmp_path):
    page = draw(tmp_path / "r.svg").decode()
    for text in ("take $1_$.wav", "NMSD -20.0 dB", "attenuation 10.0 dB", "25% of samples"):
        assert text in page


def test_without_a_truth_the_page_shows_attenuation_and_no_nmsd(tmp_path):
    page = draw(tmp_path / "r.svg", intervals=UNJUDGED, truth=None, delay=-40).decode()
    assert "higher is better" in page
    assert "-2.5 ms" in page
    assert "NMSD" not in page


@pytest.mark.parametrize(
    ("intervals", "note"),
    [([], "No audio"), ([Interval(1 / 16_000, 1, 0, 0.0, 0.0, None, 0.0, 0)], "Digital silence")],
)
def test_a_run_with_nothing_in_it_says_so(tmp_path, intervals, note):
    page = draw(tmp_path / "r.svg", intervals=intervals, response=np.zeros(1), truth=None)
    assert note in page.decode()


def test_bad_destinations_are_named(tmp_path):
    with pytest.raises(SettingError, match=r"r\.wav"):
        draw(tmp_path / "r.wav")
    with pytest.raises(FileError, match="missing"):
        draw(tmp_path / "missing" / "r.svg")


def panel(page, title):
    (axes,) = [each for each in page.axes if each.get_title("left").startswith(title)]
    return axes


def test_the_verdict_comes_first_and_then_the_findings():
    texts = [text.get_text() for text in measured(room(), CLIPPED).plot().texts]
    assert texts[:2] == [
        "In doubt (clipped): at best ±0.3 dB from 45 Hz to 14 kHz",
        f"clipped: {CLIPPED.message}",
    ]
    assert "drift +12.5 ppm" in texts[2]
    assert "estimated NMSD -30.0 dB" in texts[3]


def test_both_gains_are_in_colour_only_in_the_valid_band_and_within_their_error():
    page = measured(np.array([[1.0, 0.1]]), nmsd_db=-20).plot()
    gain = panel(page, "Frequency response")
    lines = {line.get_label(): line.get_xydata() for line in gain.lines}
    for side, level_db, band in zip(("left", "right"), (0, -20), gain.collections, strict=True):
        hz, gain_db = lines[side][np.isfinite(lines[side][:, 1])].T
        assert (hz[0], hz[-1]) == pytest.approx((45, 14_100), rel=0.02)
        assert gain_db == pytest.approx(level_db, abs=1e-6)
        outline = band.get_paths()[0].vertices
        middle = outline[(outline[:, 0] > 100) & (outline[:, 0] < 10_000), 1] - level_db
        assert (middle.min(), middle.max()) == pytest.approx(20 * np.log10([0.9, 1.1]))
    assert page._repr_png_().startswith(b"\x89PNG")


def test_the_decay_falls_at_the_rate_of_the_response():
    response = np.geomspace(1, 1e-6, 9600)  # 60 dB in 100 ms
    for line in panel(measured(response, delay=480).plot(), "Decay").lines:
        assert np.interp([10, 60, 110], *line.get_data()) == pytest.approx([0, -30, -60], abs=0.2)


def test_the_estimate_is_drawn_and_labelled_as_one():
    run = [replace(each, estimated_nmsd_db=-12.0) for each in UNJUDGED]
    (line,) = panel(report_page(measured(room()), intervals=run), "NMSD").lines
    assert (line.get_label(), set(line.get_ydata())) == ("estimated", {-12})
    assert figures(run[0]).startswith("est. NMSD -12.0 dB")


@pytest.mark.parametrize("total", [None, 0.0, 8.0])
def test_progress_shows_the_figures_on_a_terminal(capsys, monkeypatch, total):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with FileProgress(total) as progress:
        progress.update(JUDGED[-1], 8.0)
    out, err = capsys.readouterr()
    assert not out
    assert "NMSD -20.0 dB  updates  25%  attenuation 10.0 dB" in err


def test_progress_leaves_room_for_the_echo_of_ctrl_c(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    with FileProgress(8.0) as progress:
        progress.update(JUDGED[-1], 8.0)
    shown = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", capsys.readouterr().err)
    assert max(map(len, shown.splitlines())) == 80 - len("^C^C")


def test_progress_is_silent_off_a_terminal(capsys):
    with FileProgress(8.0) as progress:
        progress.update(UNJUDGED[-1], 8.0)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("drift_ppm", [None, 12.5])
def test_a_page_with_unknown_drift_says_that_it_assumes_one_clock(drift_ppm):
    page = report_page(replace(measured(room()), drift_ppm=drift_ppm), title="take")
    said = " ".join(text.get_text() for text in page.texts)
    assert ("assume one clock" in said) == (drift_ppm is None)


def test_a_room_gets_its_reverberation_time_and_a_wire_does_not():
    def panel(response):
        page = report_page(measured(response, nmsd_db=-60.0))
        return {axes.get_title("left"): axes for axes in page.axes}.get("Reverberation time")

    t30 = panel(room(taps=24_300)).lines[0].get_ydata()
    assert np.nanmedian(t30) == pytest.approx(0.5, rel=0.05)
    assert panel(np.eye(1, 24_000, 300)[0]) is None
