"""The paper's experiments on the terminal: a progress bar, then a table for each."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

from ..simulate.paper import Experiment


@contextmanager
def trial_counter(total: int) -> Iterator[Callable[[], None]]:
    """Yields a function to call after each trial. Off a terminal nothing is shown."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield lambda: None
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("Trials", total=total)
        yield lambda: progress.advance(task)


def results_table(title: str, experiment: Experiment) -> str:
    lines = [
        f"\n{title}, {experiment.trials} trial{'s' * (experiment.trials > 1)}",
        f"  {'':14}{'Step':>8}{'NMSD, mean':>13}{'median':>11}{'Updates':>10}{'Diverged':>10}",
    ]
    lines += [
        f"  {outcome.method.name:14}{outcome.method.step_size or '':>8}"
        f"{outcome.nmsd_db:10.1f} dB"
        f"{outcome.median_nmsd_db:8.1f} dB{outcome.update_ratio:10.1%}{outcome.diverged:10}"
        for outcome in experiment.outcomes
    ]
    return "\n".join(lines)
