"""The window itself: the verdict, the buttons, the charts and the meters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QCloseEvent, QShortcut
from PySide6.QtWidgets import (
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from ...analysis.verdict import is_judged, is_sound, verdict
from ...errors import BcsmError
from ...measurement import Measurement
from ...metrics import Interval
from ..bode import drawn_smoothing
from ..wording import LISTENING, clock, latency_text
from .charts import BACKGROUND, INK, Charts
from .messages import Frame, Level, Setup
from .saving import KINDS, save

_GOOD, _DOUBT, _BAD = "#5FD38D", "#FFC14D", "#E5484D"
_SMOOTHINGS = (0, 48, 24, 12, 6, 3, 1)
_GATES_MS = (None, 2, 3, 4, 5, 7, 10, 20, 50)
_METER_FLOOR_DB = -72
_STYLE = f"""
    MainWindow {{ background: {BACKGROUND}; }}
    MainWindow > QLabel {{ color: {INK}; }}
    MainWindow > QPushButton, MainWindow > QComboBox {{
        color: {INK}; background: #2A2F36; border: none; border-radius: 3px; padding: 5px 12px;
    }}
    MainWindow > QPushButton:checked {{ color: black; background: {_DOUBT}; }}
    MainWindow > QPushButton:disabled {{ color: #666C74; }}
    QProgressBar {{ color: white; background: #2A2F36; border: none; text-align: center; }}
    QProgressBar::chunk {{ background: #2B7A4B; }}
"""


class MainWindow(QWidget):
    """`press` gets the dashboard's key for each thing that the run must do."""

    def __init__(self, setup: Setup, press: Callable[[str], None]) -> None:
        super().__init__()
        self._setup, self._press = setup, press
        self._measurement: Measurement | None = None
        self._intervals: tuple[Interval, ...] = ()
        self._held: list[tuple[str, Measurement]] = []
        self.setWindowTitle(f"bcsm-rt: {setup.title}")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.setStyleSheet(_STYLE)
        self.resize(1180, 800)

        self.verdict, self.findings, self.status, self.notice = (_label() for _ in range(4))
        self.latency = QLabel()
        self._show_verdict(LISTENING, INK)
        self.findings.setStyleSheet(f"color: {_DOUBT}")
        self.findings.setWordWrap(True)
        self.findings.hide()
        self.charts = Charts(setup.truth, setup.calibration)
        self.meters: dict[str, QProgressBar] = {}
        self._meter_row = QHBoxLayout()

        column = QVBoxLayout(self)
        heading = QHBoxLayout()
        heading.addWidget(self.verdict, stretch=1)
        heading.addWidget(self.latency)
        column.addLayout(heading)
        column.addWidget(self.findings)
        column.addLayout(self._controls())
        column.addWidget(self.charts.widget, stretch=1)
        column.addLayout(self._meter_row)
        column.addWidget(self.status)
        QShortcut(Qt.Key.Key_Q, self, self.close)

    def _controls(self) -> QHBoxLayout:
        row = QHBoxLayout()
        self.buttons: dict[str, QPushButton] = {}
        for text, key, tip, action in (
            ("Freeze", "F", "Stop adapting", lambda: self._press("f")),
            ("Reset", "R", "Forget the path", lambda: self._press("r")),
            ("Hold", "H", "Keep this curve, to compare", self._hold),
            ("Clear", "C", "Remove the held curves", self._clear),
            ("Decay", "D", "Show the impulse response in dB", self._switch_time_chart),
            ("Fit", "A", "Undo zooming", self._fit),
            ("Save…", "S", "A report, an FRD file or the impulse response", self._ask_to_save),
        ):
            self.buttons[text] = button = QPushButton(text)
            button.setCheckable(text in ("Freeze", "Decay"))
            button.setShortcut(key)
            button.setToolTip(f"{tip} ({key})")
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.clicked.connect(action)
            row.addWidget(button)
        smoothing, gate_ms = drawn_smoothing(self._setup.smoothing), self._setup.gate_ms
        self.smoothing = self._choice(_SMOOTHINGS, smoothing, "1/{:g} octave", "No smoothing")
        self.gate = self._choice(_GATES_MS, gate_ms, "Gate at {:g} ms", "No gate")
        row.addWidget(self.smoothing)
        row.addWidget(self.gate)
        row.addWidget(self.notice, stretch=1)
        return row

    def _choice(
        self, offered: Sequence[float | None], chosen: float | None, form: str, off: str
    ) -> QComboBox:
        box = QComboBox()
        for value in dict.fromkeys([*offered, chosen]):
            box.addItem(form.format(value) if value else off, value)
            if value == chosen:
                box.setCurrentIndex(box.count() - 1)
        box.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        box.currentIndexChanged.connect(self._redraw)
        return box

    def show_frame(self, frame: Frame) -> None:
        self._intervals = frame.intervals
        self.buttons["Freeze"].setChecked(not frame.adapting)
        self.status.setText(frame.status)
        self.charts.draw_run(frame)
        for level in frame.levels:
            self._show_level(level)

    def show_measurement(self, measurement: Measurement) -> None:
        self._measurement = measurement
        colour = _GOOD if is_sound(measurement) else _DOUBT if is_judged(measurement) else INK
        self._show_verdict(verdict(measurement), colour)
        latency = latency_text(measurement)
        self.latency.setText(latency and f"Latency {latency}")
        self.findings.setText("\n".join(f"{f.code}: {f.message}" for f in measurement.findings))
        self.findings.setVisible(bool(measurement.findings))
        self._redraw()

    def closeEvent(self, event: QCloseEvent) -> None:
        self._press("q")
        event.accept()

    def _show_verdict(self, text: str, colour: str) -> None:
        self.verdict.setText(text)
        self.verdict.setStyleSheet(f"color: {colour}; font-size: 15pt; font-weight: bold")

    def _show_level(self, level: Level) -> None:
        if level.name not in self.meters:
            self.meters[level.name] = QProgressBar(minimum=_METER_FLOOR_DB, maximum=0)
            self._meter_row.addWidget(self.meters[level.name])
        meter = self.meters[level.name]
        meter.setValue(round(min(max(level.peak_db, _METER_FLOOR_DB), 0)))
        figure = f"{level.peak_db:z.0f} dBFS" if level.peak_db > -150 else "silent"
        meter.setFormat(f"{level.name}  {figure}{'  CLIP' * level.clipped}")
        style = f"QProgressBar::chunk {{ background: {_BAD}; }}" if level.clipped else ""
        if style != meter.styleSheet():
            meter.setStyleSheet(style)

    def _redraw(self) -> None:
        if self._measurement:
            smoothing, gate_ms = self.smoothing.currentData(), self.gate.currentData()
            self.charts.draw_spectrum(self._measurement, self._held, smoothing, gate_ms)
            self.charts.draw_time(self._measurement, self.buttons["Decay"].isChecked())

    def _hold(self) -> None:
        if self._measurement:
            when = clock(self._intervals[-1].time_s if self._intervals else 0)
            self._held.append((f"held at {when}", self._measurement))
            self._redraw()

    def _clear(self) -> None:
        self._held.clear()
        self._redraw()

    def _switch_time_chart(self) -> None:
        self.charts.time.zoomed = False
        self._redraw()

    def _fit(self) -> None:
        self.charts.fit()
        self._redraw()

    def _ask_to_save(self) -> None:
        """What is saved is what was shown at the click, however long the dialog stays open."""
        measurement, intervals = self._measurement, self._intervals
        if measurement is None:
            self.notice.setText("There is nothing to save yet")
            return
        filters = {f"{kind} (*{' *'.join(ends)})": ends[0] for kind, ends in KINDS.items()}
        dialog = QFileDialog(self, "Save", "", ";;".join(filters))
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(next(iter(filters.values())))
        dialog.filterSelected.connect(lambda chosen: dialog.setDefaultSuffix(filters[chosen]))
        if not dialog.exec():
            return
        path, notes = Path(dialog.selectedFiles()[0]), list[str]()
        smoothing = self.smoothing.currentData()
        setup = replace(self._setup, gate_ms=self.gate.currentData())
        try:
            written = save(path, measurement, intervals, setup, smoothing, notes.append)
            notes.insert(0, f"Saved {' and '.join(file.name for file in written)}")
        except BcsmError as error:
            notes = [f"Error: {error}"]
        self.notice.setText("; ".join(notes))


def _label() -> QLabel:
    """Plain text, since it may hold file names, which never widens the window."""
    label = QLabel(textFormat=Qt.TextFormat.PlainText)
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label
