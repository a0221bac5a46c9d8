"""The progress bar of a run over files."""

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from ..metrics import Interval
from .wording import clock, figures


class FileProgress:
    """A bar on stderr that is gone when the run ends. Off a terminal it prints nothing.

    `total_seconds` is None where the length is unknown, as on a pipe.
    """

    def __init__(self, total_seconds: float | None) -> None:
        console = Console(stderr=True)
        # The terminal echoes "^C" after the bar. If that wrapped, the wrong line would be erased.
        console.width = max(console.width - len("^C^C"), 1)
        ending = [] if total_seconds is None else [TaskProgressColumn(), TimeRemainingColumn(True)]
        self._progress = Progress(
            TextColumn("{task.description}"),
            BarColumn(bar_width=None),
            *ending,
            TextColumn("{task.fields[figures]}"),
            console=console,
            transient=True,
            redirect_stdout=False,  # stdout may be carrying JSON or audio
            disable=not console.is_interactive,
        )
        self._task = self._progress.add_task(clock(0), total=total_seconds, figures="")

    def __enter__(self) -> Self:
        if not self._progress.disable:
            self._progress.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def update(self, interval: Interval, seconds_done: float) -> None:
        self._progress.update(
            self._task,
            completed=seconds_done,
            description=clock(seconds_done),
            figures=figures(interval),
        )
