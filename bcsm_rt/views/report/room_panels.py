"""The report's panels of a room: reverberation time and clarity, by octave."""

import numpy as np
from matplotlib.axes import Axes

from ...analysis.impulse import paths, side_names
from ...analysis.reverberation import Reverberation
from ..page import label
from ..wording import octave_name
from .path_panels import SIDE_COLOURS

_STYLES = {"T30": "o-", "T20": "s--", "EDT": "^:"}


def draw_room(times: Axes, clarity: Axes, found: Reverberation) -> None:
    at = np.arange(len(found.band_hz))
    for side, (name, colour) in enumerate(zip(side_names(found.t20), SIDE_COLOURS, strict=False)):
        for (figure, style), values in zip(
            _STYLES.items(), (found.t30, found.t20, found.edt), strict=True
        ):
            (line,) = times.plot(at, paths(values)[side], style, label="" if side else figure)
            line.set(color=colour, linewidth=1.1, markersize=4, fillstyle="none")
        clarity.plot(at, paths(found.c50)[side], "o-", color=colour, markersize=4, label=name)
    for axes in (times, clarity):
        axes.set_xticks(at, map(octave_name, found.band_hz))
        axes.set_xlim(-0.4, at[-1] + 0.4)
    times.set_ylim(0, 1.15 * np.nanmax([found.edt, found.t20, found.t30]))
    label(times, "Reverberation time", "Octave (Hz)", "Seconds")
    label(clarity, "Clarity, C50", "Octave (Hz)", "Early over late (dB)")
