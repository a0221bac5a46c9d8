"""`bcsm-rt paper`: the two experiments of the BCSM-NLMS paper."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..system.printable import printable
from . import messages
from .options import file_option

if TYPE_CHECKING:
    from ..simulate.signals import Samples

_AR1_TRIALS, _SPEECH_TRIALS = 100, 20
_SYNTHETIC_SECONDS = 10
_LONGEST_SPEECH_SECONDS = 120


@click.command("paper")
@click.option(
    "--trials",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help=f"Trials of each experiment.  [default: {_AR1_TRIALS} and {_SPEECH_TRIALS}]",
)
@file_option("--speech", help="Clean speech for the second experiment.  [default: synthetic]")
@file_option("--plot", help="Draw the paper's two figures, as .png, .svg or .pdf.")
def command(trials: int | None, speech: Path | None, plot: Path | None) -> None:
    """Run the experiments of Yin, Zhao and Lu (2018) with the paper's parameters.

    BCSM-NLMS I is told the variance of the reference's noise, and II estimates it. Each also
    runs as printed, without the two guards that keep it stable. The row for auto is bcsm-rt's own
    method, which is told neither noise.
    """
    from ..runs.request import OutputRequest
    from ..simulate.paper import TAPS, ar1_experiment, speech_experiment
    from ..system.staging import staged
    from ..views.experiments import results_table, trial_counter

    OutputRequest(plot=plot).check([speech])
    samples, samplerate = _synthetic() if speech is None else _read(speech)
    counts = trials or _AR1_TRIALS, trials or _SPEECH_TRIALS
    with trial_counter(sum(counts)) as count:
        spoken = speech_experiment(samples, samplerate, counts[1], count)
        ar1 = ar1_experiment(counts[0], count)

    source = printable(f"{len(samples) / samplerate:.1f} s of {speech or 'synthetic speech'}")
    click.echo(
        f"{TAPS} taps, reference SNR 10 dB, observed SNR 30 dB. NMSD is of the last quarter."
    )
    click.echo(results_table("Experiment 1: AR(1) source", ar1))
    click.echo(results_table(f"Experiment 2: {source}", spoken))
    if plot is not None:
        from ..views.paper import draw_figures

        with staged(plot) as draft:
            draw_figures(draft, ar1, spoken, samples, samplerate)


def _synthetic() -> tuple["Samples", int]:
    import numpy as np

    from ..simulate import speech_like
    from ..simulate.paper import SAMPLERATE

    return speech_like(_SYNTHETIC_SECONDS * SAMPLERATE, np.random.default_rng(0)), SAMPLERATE


def _read(path: Path) -> tuple["Samples", int]:
    from ..formats.clips import read_clip

    samples, samplerate = read_clip(path, _LONGEST_SPEECH_SECONDS, messages.warn)
    return samples.astype("float64"), samplerate
