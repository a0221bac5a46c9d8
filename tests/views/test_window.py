"""The live window, on a real X server."""

import os
import signal
import sys
import time

import numpy as np
import pytest

from bcsm_rt import BcsmError
from bcsm_rt.views.window import remote
from bcsm_rt.views.window.messages import Frame, Setup
from bcsm_rt.views.window.remote import Window

from ..audio_files import ROOT, run_python
from ..measurements import measured
from .display import PATIENCE_S, press, running_display

FRAME = Frame(True, (), (), "")


@pytest.fixture(scope="module")
def _server():
    with running_display() as variables:
        yield variables


@pytest.fixture
def display(_server, monkeypatch):
    for name, value in _server.items():
        monkeypatch.setenv(name, value)
    return _server


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


def test_it_draws_what_it_is_given_and_every_button_works(display, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    code, out, err = run_python("-m", "tests.views.window_user", tmp_path)
    assert (code, out) == (0, "done\n"), err
    assert "Traceback" not in err  # Qt prints what a button raises, and goes on


def test_a_stalled_window_holds_nothing_up_and_then_its_keys_arrive(display):
    with Window(Setup("a room"), pytest.fail) as window:
        os.kill(window._process.pid, signal.SIGSTOP)
        for _ in range(50):  # far more than a pipe holds
            window.show(FRAME, measured(np.ones(48_000)))
            time.sleep(0.001)
        os.kill(window._process.pid, signal.SIGCONT)
        for key in "frq":
            press(display, key)
            assert wait_until(window.pressed) == key


def test_a_window_that_dies_does_not_end_the_run(display):
    notes, keys = [], []
    with Window(Setup("a room"), notes.append) as window:
        window._process.kill()
        wait_until(lambda: window.show(FRAME, None) or keys.append(window.pressed()) or notes)
    assert "the run goes on" in notes[0]
    assert not any(keys)


def test_a_platform_that_qt_cannot_start_is_named_in_one_line(display, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
    with pytest.raises(BcsmError, match=r"^cannot open a window \(.*absent.*\): .*--window$"):
        Window(Setup(""), pytest.fail).__enter__()


def test_without_the_extra_one_line_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyqtgraph", None)
    with pytest.raises(BcsmError, match=r'pip install "bcsm-rt\[window\]"'):
        Window(Setup(""), pytest.fail).__enter__()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
def test_without_a_display_one_line_says_so(display, monkeypatch):
    for name in remote._DISPLAY_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(BcsmError, match="--window needs a display"):
        Window(Setup(""), pytest.fail).__enter__()
