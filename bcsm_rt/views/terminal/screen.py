"""Where a run is watched: a window or a terminal's dashboard, or else a line a second."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Protocol, Self

from rich.console import Console, RenderableType
from rich.live import Live
from rich.padding import Padding

from ...measurement import Measurement
from ..window.messages import Frame
from ..window.remote import Window
from .keys import key_presses

_FRAME_SECONDS = 0.08
_SMALLEST, _LARGEST = (72, 20), (160, 44)


class View(Protocol):
    def heading(self) -> str: ...
    def line(self) -> str: ...
    def dashboard(self, height: int) -> RenderableType: ...
    def frame(self) -> Frame: ...
    def measurement(self) -> Measurement | None: ...


class Controls(Protocol):
    """What the keys act on."""

    adapting: bool

    def reset(self) -> None: ...


class Screen:
    """The last frame stays on the terminal, and warnings appear above it.

    An open `window` takes the dashboard's place.
    """

    def __init__(
        self, view: View, *, stderr: bool, quiet: bool = False, window: Window | None = None
    ) -> None:
        self._view, self._quiet, self._window = view, quiet, window
        self._console = Console(stderr=stderr, highlight=False, markup=False, emoji=False)
        self._live: Live | None = None
        self._pressed: Callable[[], str] = lambda: ""
        self._next_frame = 0.0
        self._lines = 0
        self._open = ExitStack()

    def __enter__(self) -> Self:
        console = self._console
        if self._quiet:
            return self
        roomy = console.width >= _SMALLEST[0] and console.height >= _SMALLEST[1]
        drawable = console.is_interactive and roomy and console.encoding.startswith("utf")
        if drawable:
            self._pressed = self._open.enter_context(key_presses())
        if drawable and not self._window:
            # stdout may be carrying JSON.
            live = Live(console=console, auto_refresh=False, redirect_stdout=False)
            self._live = self._open.enter_context(live)
        else:
            self._print(self._view.heading())
        return self

    def __exit__(self, *exception: object) -> None:
        self._open.close()

    @property
    def has_dashboard(self) -> bool:
        return self._live is not None

    def obey_keys(self, controls: Controls) -> bool:
        """Freeze and reset as asked. False if the user wants to quit."""
        keys = self._pressed().lower() + (self._window.pressed() if self._window else "")
        for key in keys:
            if key in "f ":
                controls.adapting = not controls.adapting
            elif key == "r":
                controls.reset()
        return "q" not in keys

    def show(self, seconds: float, last: bool = False) -> None:
        """Bring the screen up to `seconds` of audio, if it is time to."""
        if self._window and time.monotonic() >= self._next_frame:
            self._next_frame = time.monotonic() + _FRAME_SECONDS
            self._window.show(self._view.frame(), self._view.measurement())
        if self._live:
            self._draw(self._live, last)
        elif not self._quiet and int(seconds) > self._lines:
            self._lines = int(seconds)
            self._print(self._view.line())

    def _draw(self, live: Live, last: bool) -> None:
        began = time.monotonic()
        if began < self._next_frame and not last:
            return
        columns, rows = self._console.size
        # One row is left for the prompt, so that the heading does not scroll away at the end.
        width, height = min(columns, _LARGEST[0]), max(min(rows - 1, _LARGEST[1]), 1)
        frame = Padding(self._view.dashboard(height), (0, columns - width, 0, 0))
        live.update(frame, refresh=True)
        # A slow terminal gets fewer frames, and never most of the time.
        self._next_frame = began + max(_FRAME_SECONDS, 3 * (time.monotonic() - began))

    def _print(self, text: str) -> None:
        print(text, file=self._console.file, flush=True)
