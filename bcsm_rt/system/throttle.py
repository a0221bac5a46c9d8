"""Keeps costly work that is repeated, such as a solve for a display, to a share of the time."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

_PAUSE_RATIO = 4  # the work takes at most a fifth of the time, so that estimation has the rest


class Throttle:
    def __init__(self, least_pause_seconds: float = 0.0) -> None:
        self._least_pause, self._due = least_pause_seconds, -math.inf

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    @contextmanager
    def working(self) -> Iterator[None]:
        """Time the work, and so set when it is next due."""
        began = time.monotonic()
        yield
        ended = time.monotonic()
        self._due = ended + max(self._least_pause, _PAUSE_RATIO * (ended - began))
