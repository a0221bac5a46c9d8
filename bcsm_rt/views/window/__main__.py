"""The window's process. Pickled messages come in on stdin, and lines go out on stdout."""

import os
import pickle
import signal
import sys
import threading
from contextlib import suppress
from typing import Any, NoReturn

from ...measurement import Measurement
from .messages import READY, Frame, Setup

_REDRAW_MS = 40


def main() -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the run, which then closes this
    if sys.platform != "win32":
        os.nice(5)
    answers = os.dup(1)
    os.dup2(2, 1)  # whatever a library prints is no answer

    def say(line: str) -> None:
        with suppress(OSError):
            os.write(answers, " ".join(line.split()).encode(errors="replace") + b"\n")

    def give_up(cause: str) -> NoReturn:
        say(cause)
        os._exit(1)

    try:
        from PySide6.QtCore import QTimer, QtMsgType, qInstallMessageHandler
        from PySide6.QtWidgets import QApplication

        from .main_window import MainWindow
    except ImportError as error:
        give_up(str(error))

    complaints: list[str] = []

    def on_complaint(kind: QtMsgType, _: object, text: str) -> None:
        complaints.append(text)
        if kind == QtMsgType.QtFatalMsg:  # Qt would abort, and the first one names the cause
            give_up(complaints[0])

    qInstallMessageHandler(on_complaint)
    application = QApplication(["bcsm-rt"])
    qInstallMessageHandler(None)
    setup: Setup = pickle.load(sys.stdin.buffer)
    window = MainWindow(setup, press=say)
    window.show()
    newest: dict[type, Any] = {}
    receiver = threading.Thread(target=_receive, args=[newest], daemon=True)
    receiver.start()

    def redraw() -> None:
        if not receiver.is_alive():
            os._exit(0)
        if frame := newest.pop(Frame, None):
            window.show_frame(frame)
        if measurement := newest.pop(Measurement, None):
            window.show_measurement(measurement)

    timer = QTimer(interval=_REDRAW_MS)
    timer.timeout.connect(redraw)
    timer.start()
    say(READY)
    # A tidy exit would wait for the receiver to let go of stdin.
    os._exit(application.exec())


def _receive(newest: dict[type, Any]) -> None:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            message = pickle.load(sys.stdin.buffer)
            newest[type(message)] = message


if __name__ == "__main__":
    main()
