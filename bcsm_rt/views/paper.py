"""The paper's two figures, side by side."""

from os import PathLike

import numpy as np
from matplotlib.axes import Axes

from ..simulate.paper import TAPS, Experiment
from ..simulate.signals import Samples
from .page import BLUE, DARK, GREEN, GREY, ORANGE, label, new_page, save_page

_ENVELOPE_POINTS = 1000


def draw_figures(
    path: str | PathLike[str],
    ar1: Experiment,
    spoken: Experiment,
    speech: Samples,
    samplerate: int,
) -> None:
    page = new_page(
        "BCSM-NLMS against SM-NLMS: the experiments of Yin, Zhao and Lu (2018)",
        f"{TAPS} taps   ·   reference SNR 10 dB   ·   observed SNR 30 dB   ·   "
        "I is told both noises, II one, auto neither",
        height=5.2,
    )
    panels = page.subplot_mosaic([["ar1", "spoken"], ["ar1", "speech"]], height_ratios=[4, 1])
    _draw_curves(panels["ar1"], ar1, ar1.checkpoints, "Fig. 2: AR(1) source", "Samples")
    _draw_curves(panels["spoken"], spoken, spoken.checkpoints / samplerate, "Fig. 3: speech", "")
    _draw_speech(panels["speech"], speech, samplerate)
    save_page(page, path)


def _draw_curves(axes: Axes, experiment: Experiment, x: Samples, title: str, unit: str) -> None:
    label(
        axes,
        f"{title}, {experiment.trials} trial{'s' * (experiment.trials > 1)}",
        unit,
        "NMSD (dB)",
    )
    guarded = [outcome for outcome in experiment.outcomes if not outcome.method.as_printed]
    for outcome, colour in zip(guarded, (ORANGE, BLUE, GREEN, DARK), strict=True):
        method, result = outcome.method, f"{outcome.nmsd_db:.1f} dB"
        name = f"{method.name}: {result}"
        if method.step_size is not None:
            updates = f"{outcome.update_ratio:.0%} update"
            name = f"{method.name}, μ = {method.step_size}: {result}, {updates}"
        # Every filter starts from zero weights, which is 0 dB.
        axes.plot([0, *x], [0, *outcome.curve_db], color=colour, linewidth=1.3, label=name)
    low, high = axes.get_ylim()
    axes.set(xlim=(0, x[-1]), ylim=(low, high + 0.36 * (high - low)))
    axes.legend(loc="upper right", edgecolor="none")


def _draw_speech(axes: Axes, speech: Samples, samplerate: int) -> None:
    starts = np.unique(np.arange(_ENVELOPE_POINTS) * len(speech) // _ENVELOPE_POINTS)
    low, high = np.minimum.reduceat(speech, starts), np.maximum.reduceat(speech, starts)
    axes.fill_between(starts / samplerate, low, high, color=GREY, linewidth=0.4)
    axes.set(xlim=(0, len(speech) / samplerate), yticks=[])
    label(axes, "", "Time (s)", "Speech")
