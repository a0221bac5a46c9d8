"""The run's end of the window. Once the window is open, nothing here waits for it."""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import IO, Self

from ...errors import BcsmError
from ...measurement import Measurement
from .messages import READY, Frame, Setup

_CLOSING_SECONDS = 2.0
_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


class Window:
    """Open it before the audio starts, since that takes a second or two and may fail."""

    def __init__(self, setup: Setup, warn: Callable[[str], None]) -> None:
        self._warn = warn
        # Only the newest message of each kind waits, so a slow window just gets fewer.
        self._unsent: dict[type, object] = {Setup: setup}
        self._posted: Measurement | None = None
        self._changed = threading.Condition()
        self._closing = self._lost = False
        self._keys = deque[str]()

    def __enter__(self) -> Self:
        _check_requirements()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __package__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # Qt's chatter would break up the run's own lines
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        to_window, from_window = self._process.stdin, self._process.stdout
        assert to_window
        assert from_window
        threading.Thread(target=self._send, args=[to_window], daemon=True).start()
        try:
            answer = from_window.readline().decode(errors="replace").strip()
            if answer != READY:
                raise BcsmError(
                    f"cannot open a window ({answer or 'Qt gave no reason'}): check the display "
                    "and Qt's system libraries, or leave out --window"
                )
        except BaseException:
            self._process.kill()
            self.__exit__()
            from_window.close()
            raise
        threading.Thread(target=self._listen, args=[from_window], daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        try:
            self._process.wait(_CLOSING_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def pressed(self) -> str:
        """The keys that its buttons stand for, since the last call. Closing it is `q`."""
        if self._lost:
            self._lost = False
            self._warn("the window has gone, but the run goes on; Ctrl-C ends it")
        return "".join(self._keys.popleft() for _ in range(len(self._keys)))

    def show(self, frame: Frame, measurement: Measurement | None) -> None:
        with self._changed:
            if measurement is not None and measurement is not self._posted:
                self._unsent[Measurement] = self._posted = measurement
            self._unsent[Frame] = frame
            self._changed.notify()

    def _send(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:  # `_listen` notices a window that has gone
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._unsent or self._closing)
                    if self._closing:
                        return
                    messages, self._unsent = self._unsent, {}
                pipe.write(b"".join(map(pickle.dumps, messages.values())))
                pipe.flush()

    def _listen(self, pipe: IO[bytes]) -> None:
        key = ""
        with pipe:
            for line in pipe:
                self._keys.append(key := line.decode(errors="replace").strip())
        self._lost = key != "q"


def _check_requirements() -> None:
    if not (find_spec("pyqtgraph") and find_spec("PySide6")):
        raise BcsmError('--window needs an extra: pip install "bcsm-rt[window]"')
    has_own_display = sys.platform in ("win32", "darwin")
    if not (has_own_display or any(map(os.environ.get, _DISPLAY_VARIABLES))):
        raise BcsmError("--window needs a display: run it on a desktop, or leave it out")
