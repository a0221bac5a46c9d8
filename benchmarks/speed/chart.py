"""Time a sample against the filter's length."""

from pathlib import Path

from matplotlib.figure import Figure

from bcsm_rt._kernel import instruction_set

from .contenders import Times


def draw(path: Path, kernels: Times, supervised: Times) -> None:
    """A panel for each of the two that was measured."""
    others = {name: name for name in ("pyroomacoustics", "adaptfilt", "padasip", "textbook C")}
    ours = {"I, portable": "bcsm-rt, portable", "I": f"bcsm-rt, {instruction_set()}"}
    room = {"SpeexDSP": "SpeexDSP", "auto": "bcsm-rt, auto"}
    panels = [
        ("The kernel, every sample updating", kernels, others | ours),
        ("Music through a room, at 48 kHz", supervised, room),
    ]
    panels = [panel for panel in panels if panel[1]]
    figure = Figure(figsize=(5.5 * len(panels), 4.8), layout="constrained")
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, times, labels) in zip(row, panels, strict=True):
        for name, label in labels.items():
            style, width = ("o-", 2.5) if label.startswith("bcsm-rt") else (".--", 1.2)
            values = [each[name] for each in times.values()]
            axes.loglog(list(times), values, style, label=label, lw=width)
        axes.set_xticks(list(times), [f"{taps:,}" for taps in times], fontsize=9)
        axes.set_xticks([], minor=True)
        axes.set(xlabel="Taps", ylabel="Nanoseconds a sample; lower is faster", title=title)
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False)
    figure.savefig(path, dpi=100)
