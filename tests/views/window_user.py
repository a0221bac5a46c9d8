"""Clicks through the window as a user would. Qt stays out of the process that runs the tests.

Run as `python -m tests.views.window_user FOLDER`, with a display.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile
from PySide6.QtCore import Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from bcsm_rt.metrics import Interval
from bcsm_rt.views.window.main_window import MainWindow
from bcsm_rt.views.window.messages import Frame, Level, Setup

from ..measurements import CLIPPED, measured, room

folder, keys = Path(sys.argv[1]), []
application = QApplication([])
window = MainWindow(Setup("a room", smoothing=6), keys.append)
window.show()
assert QTest.qWaitForWindowExposed(window)
charts = window.charts


def click(name):
    QTest.mouseClick(window.buttons[name], Qt.MouseButton.LeftButton)


def save(name):
    def choose():
        dialog = application.activeModalWidget()
        dialog.focusWidget().setText(str(folder / name))
        dialog.accept()

    QTimer.singleShot(0, choose)
    click("Save…")
    return window.notice.text()


def gain_db(key):
    x, y = charts.gain.curves[key].getData()
    return 10 ** x[np.isfinite(y)], y[np.isfinite(y)]


click("Hold")
click("Save…")
assert window.notice.text() == "There is nothing to save yet"

run = tuple(Interval(n / 10, 4800, 1200, 1.0, 0.1, None, 0.0, 0, None, -n) for n in range(1, 31))
window.show_frame(Frame(False, run, (Level("Observed", -0.01, True),), "0:03"))
assert window.buttons["Freeze"].isChecked()
assert window.meters["Observed"].text() == "Observed  0 dBFS  CLIP"
assert charts.nmsd.curves["estimated"].getData()[1][-1] == -30
assert set(charts.updates.curves["ours"].getData()[1]) == {25}

window.show_measurement(measured(np.array([[1.0, 0.5]])))
assert window.verdict.text() == "Good to ±0.3 dB from 45 Hz to 14 kHz"
click("Hold")
window.show_measurement(measured(np.array([[0.1, 0.01]]), CLIPPED))
assert CLIPPED.message in window.findings.text()
for key, level in {"held 0 0": 0, "found left": -20, "found right": -40}.items():
    hz, gain = gain_db(key)
    assert np.allclose(gain, level), key
    assert np.allclose([hz[0], hz[-1]], [45, 14_100], rtol=0.02)

# The curves are on the screen, in their colours.
QTest.qWait(50)
picture = window.screen().grabWindow(window.winId()).toImage()
column = [picture.pixelColor(picture.width() // 2, row) for row in range(120, 400)]
assert any(pixel.blue() > pixel.red() + 60 for pixel in column)
assert any(pixel.red() > pixel.blue() + 60 for pixel in column)

click("Clear")
assert not [key for key in charts.gain.curves if key.startswith("held")]
window.show_measurement(measured(np.column_stack([room(), room(seed=1)])))
smooth = gain_db("found left")[1].std()
window.smoothing.setCurrentText("No smoothing")
assert gain_db("found left")[1].std() > 1.5 * smooth
click("Decay")
assert min(curve.getData()[1].min() for curve in charts.time.curves.values()) < -60

assert window.latency.text() == "Latency 300.0 and 300.0 samples (6.25 and 6.25 ms)", (
    window.latency.text()
)
window.gate.setCurrentText("Gate at 2 ms")
hz, gain = gain_db("found left")
assert np.isclose(hz[0], 500, rtol=0.02)
assert gain.std() < smooth

assert save("a.frd") == "Saved a.frd and a-right.frd"
assert "Gate: 2 ms" in (folder / "a.frd").read_text()
assert "Channel: right" in (folder / "a-right.frd").read_text()
(folder / "b-right.frd").touch()
assert save("b.frd").endswith("an older b-right.frd was replaced")
assert save("a.wav") == "Saved a.wav"
assert soundfile.read(folder / "a.wav")[0].argmax(axis=0).tolist() == [96, 96]
assert save("a") == "Saved a.png"
assert (folder / "a.png").read_bytes().startswith(b"\x89PNG")
assert save("a.doc").startswith("Error: cannot save a.doc")

click("Freeze")
click("Reset")
window.close()
assert keys == ["f", "r", "q"]
print("done")
