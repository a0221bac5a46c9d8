"""What the plotted pages share: colours, axes and saving. No pyplot, so no global state."""

import textwrap
from collections.abc import Sequence
from io import BytesIO
from os import PathLike
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from ..errors import FileError, SettingError

# Told apart with any kind of colour blindness.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#9AA0A6"
DARK = "#202124"

_LINE_CHARACTERS, _LINE_INCHES = 140, 0.23

# pgf needs a TeX installation, and the raw formats have no header for a viewer to read.
FORMATS = sorted(FigureCanvasBase.get_supported_filetypes().keys() - {"pgf", "raw", "rgba"})


def plot_format(path: str | PathLike[str]) -> str:
    """The picture format that a file's name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise SettingError(f"cannot plot to {path}: end its name in .png, .svg or .pdf")
    return suffix


class Page(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been imported."""
        picture = BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_page(
    title: str, *details: str, height: float, colour: str = DARK, warnings: Sequence[str] = ()
) -> Figure:
    """A page with `height` inches for panels, under its lines of text."""
    lines = [(title, FontProperties(size=15, weight="bold"), colour)]
    for texts, ink in ((warnings, ORANGE), (details, "#444444")):
        wrapped = (line for text in texts for line in textwrap.wrap(text, _LINE_CHARACTERS))
        lines += [(line, FontProperties(size=10.5), ink) for line in wrapped]
    whole = height + 0.3 + _LINE_INCHES * len(lines)
    page = Page(figsize=(12, whole), dpi=110)
    page.set_layout_engine("constrained", rect=(0.005, 0, 0.99, height / whole), hspace=0.04)
    for row, (text, font, ink) in enumerate(lines):
        down = 0.4 + _LINE_INCHES * row if row else 0.36
        # The text holds file names, whose dollar signs are not mathematics.
        page.text(
            0.012, 1 - down / whole, _drawable(text, font), font=font, color=ink, parse_math=False
        )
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
    font = FontProperties(size=11, weight="bold")
    axes.set_title(_drawable(title, font), loc="left", font=font, parse_math=False)
    axes.set(xlabel=x, ylabel=y, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#E6E8EB")
    if names := axes.get_legend_handles_labels()[1]:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(names),
            frameon=False,
            handlelength=1.2,
            columnspacing=1.2,
            borderpad=0,
            borderaxespad=0.3,
        )


def note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="#666666")


def save_page(page: Figure, path: str | PathLike[str]) -> None:
    try:
        page.savefig(Path(path), format=plot_format(path))
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}") from error
