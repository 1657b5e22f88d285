"""Creating matplotlib figures, and turning them into image files."""

import io
import warnings
from math import ceil
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

DPI = 120
LEGEND_ROWS = 3
ROW_HEIGHT = 0.19
"""A figure's bottom margin has room for so many rows of its legend. Each further row needs so many inches."""
FONTS: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""These settings embed TrueType fonts. Publishers refuse matplotlib's default, Type 3."""


class Sheet(Figure):
    """A figure that Jupyter displays, whether or not pyplot was imported."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with rc_context(FONTS):
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        return image(self, "png", 90)


def image(figure: Figure, kind: str, dpi: float = DPI) -> bytes:
    buffer = io.BytesIO()
    quick: Any = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    with warnings.catch_warnings(), rc_context(FONTS):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=dpi, **quick)
    return buffer.getvalue()


def canvas(count: int, flat: bool, aspect: float = 1.0) -> tuple[Figure, int, int]:
    """Return a figure for so many panels, and its numbers of rows and columns. A `flat` panel shows one variable.

    The margins are fixed, in inches, because automatic layout would draw everything twice.
    """
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = ceil(count / columns)
    width = 4.9 * columns
    height = 2.6 * rows if flat else (0.9 + 3.7 * min(aspect, 1.4)) * rows + 0.85
    left, bottom, wspace, hspace = (1.35, 0.55, 0.42, 0.55) if flat else (0.95, 1.35, 0.28, 0.28)
    figure = Sheet(figsize=(width, height))
    figure.subplots_adjust(left / width, bottom / height, 1 - 0.25 / width, 1 - 0.4 / height, wspace, hspace)
    return figure, rows, columns


def _make_room(figure: Figure, inches: float) -> None:
    """Lengthen the figure at its bottom."""
    old = figure.get_figheight()
    new = old + inches
    margins = figure.subplotpars
    figure.set_figheight(new)
    figure.subplots_adjust(
        bottom=(margins.bottom * old + inches) / new, top=(margins.top * old + inches) / new
    )


def add_legend(panel: Any, handles: list[Any], own_figure: bool) -> None:
    """Put a legend below the whole figure if we made it, and otherwise beside the user's panel."""
    style = {"frameon": False, "fontsize": 9}
    entries = list({handle.get_label(): handle for handle in handles}.values())
    if entries and own_figure:
        columns = 3 if panel.figure.get_figwidth() < 6 else 5 if panel.figure.get_figwidth() < 12 else 8
        _make_room(panel.figure, max(0, ceil(len(entries) / columns) - LEGEND_ROWS) * ROW_HEIGHT)
        panel.figure.legend(handles=entries, loc="lower center", ncols=columns, columnspacing=1, **style)
    elif entries:
        panel.legend(handles=entries, loc="center left", bbox_to_anchor=(1.02, 0.5), **style)
