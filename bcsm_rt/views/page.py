"""What the plotted pages share: colours, axes and saving. No pyplot, so no global state."""

from os import PathLike
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from ..errors import FileError, SettingError

# Told apart with any kind of colour blindness.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#9AA0A6"

# pgf needs a TeX installation, and the raw formats have no header for a viewer to read.
FORMATS = sorted(FigureCanvasBase.get_supported_filetypes().keys() - {"pgf", "raw", "rgba"})


def plot_format(path: str | PathLike[str]) -> str:
    """The picture format that a file's name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise SettingError(f"cannot plot to {path}: end its name in .png, .svg or .pdf")
    return suffix


def new_page(title: str, subtitle: str, height: float) -> Figure:
    page = Figure(figsize=(12, height), dpi=110)
    page.set_layout_engine("constrained", rect=(0.005, 0, 0.99, 1 - 0.8 / height), hspace=0.06)
    # A title holds file names, whose dollar signs are not mathematics.
    font = FontProperties(size=15, weight="bold")
    page.text(0.012, 1 - 0.36 / height, _drawable(title, font), font=font, parse_math=False)
    page.text(0.012, 1 - 0.64 / height, subtitle, size=10.5, color="#444444", parse_math=False)
    return page


def _drawable(text: str, font: FontProperties) -> str:
    """`text` with a question mark for each character that none of the font's families has."""
    known: set[int] = set()
    for family in font.get_family():
        face = font.copy()
        face.set_family(family)
        known.update(get_font(findfont(face)).get_charmap())
    return "".join(character if ord(character) in known else "?" for character in text)


def label(axes: Axes, title: str, x: str, y: str) -> None:
    """Finish a panel, with a legend above it if its curves have names."""
    axes.set_title(title, loc="left", size=11, weight="bold")
    axes.set(xlabel=x, ylabel=y, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#E6E8EB")
    if names := axes.get_legend_handles_labels()[1]:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(names),
            frameon=False,
            borderpad=0,
            borderaxespad=0.3,
        )


def save_page(page: Figure, path: str | PathLike[str]) -> None:
    try:
        page.savefig(Path(path), format=plot_format(path))
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error
