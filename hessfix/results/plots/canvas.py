"""Figures that pyplot knows nothing of, and the look that they share."""

import textwrap
from typing import TYPE_CHECKING, Any

from hessfix.results.record import Record
from hessfix.results.tables.content import one_line
from hessfix.results.tables.notes import parameter_marks
from hessfix.support.figures import bare_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY, RED = "#0072b2", "#d55e00", "#555555", "#c62828"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name may hold $ or _


def new_figure(record: Record, width: float, height: float) -> "Figure":
    figure = bare_figure(width, height)
    if record.problems:
        figure.suptitle("NOT RELIABLE: do not report", color=RED, fontweight="bold")
    return figure


def panel_grid(record: Record, count: int, width: float, height: float) -> tuple["Figure", list[Any]]:
    """`count` axes of about this size each."""
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4 if count <= 16 else 5
    rows = -(-count // columns)
    figure = new_figure(record, max(columns * width, 5.5), max(rows * height, 2.6) + 0.5)
    return figure, [tidy(figure.add_subplot(rows, columns, k + 1)) for k in range(count)]


def tidy(axes: Any) -> Any:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    return axes


def legend(figure: "Figure", note: str = "") -> None:
    """One legend under all the panels, with each entry once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    columns = max(1, int(figure.get_figwidth() // 2.6))
    options = {"fontsize": 8, "title_fontsize": 8, "frameon": False, "title": note or None}
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns, **options)


def marked_names(record: Record) -> list[str]:
    return [f"{name} {mark}".rstrip() for name, mark in zip(record.names, parameter_marks(record), strict=True)]


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(one_line(text), width, max_lines=3, placeholder=" ...", break_on_hyphens=False)
