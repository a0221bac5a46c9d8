"""The plotted report and the progress bar."""

import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import freqz

from bcsm_rt.errors import FileError, SettingError
from bcsm_rt.metrics import Interval
from bcsm_rt.views.page import new_page, save_page
from bcsm_rt.views.progress import FileProgress
from bcsm_rt.views.report import draw_report
from bcsm_rt.views.spectrum import frequency_response

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TRUTH = np.array([0.0, 1.0, -0.5])
JUDGED = [Interval(n / 10, 1600, 400, 10.0, 1.0, -n / 4, 0.01, 0) for n in range(1, 81)]
UNJUDGED = [replace(interval, nmsd_db=None) for interval in JUDGED]


def draw(path, **changes):
    run = {"intervals": JUDGED, "response": 0.9 * TRUTH, "delay": 0, "truth": TRUTH, **changes}
    draw_report(path, samplerate=16_000, title="take $1_$.wav", **run)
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
    assert "Attenuation (higher is better)" in page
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


def test_the_frequency_response_agrees_with_scipy():
    hertz, gain_db = frequency_response(TRUTH, 16_000, bands=200)
    expected = 20 * np.log10(np.abs(freqz(TRUTH, worN=hertz, fs=16_000)[1]))
    assert gain_db == pytest.approx(expected, abs=0.05)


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
