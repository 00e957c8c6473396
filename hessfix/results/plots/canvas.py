"""The look that a result's figures share."""

import textwrap
from collections.abc import Iterable
from typing import Any

from hessfix.results.record import Record
from hessfix.results.tables.notes import cause_marks
from hessfix.support.figures import Panels, panels
from hessfix.support.tables.content import COLLINEAR, MARK, SEPARATED, one_line
from hessfix.support.tables.labels import Labels, Relabeling

BLUE, ORANGE, GREY, RED = "#0072b2", "#d55e00", "#555555", "#c62828"
PALETTE = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999933", "#882255", "#888888")
UNDETERMINED = "(u) not determined by the data"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name may hold $ or _


def new_panels(record: Record, ax: Any, width: float, height: float, count: int = 1, columns: int = 1) -> Panels:
    """Return the caller's axes or a new figure of this size, with a warning if the result is not reliable."""
    drawn = panels(ax, width, height, count, columns)
    for axes in [] if drawn.borrowed else drawn.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
    if record.problems:
        text, style = "NOT RELIABLE: do not report", dict[str, Any](color=RED, fontweight="bold")
        if not drawn.borrowed:
            drawn.figure.suptitle(text, **style)
        for axes in drawn.axes if drawn.borrowed else []:
            axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", zorder=10, **style)
    return drawn


def panel_grid(record: Record, ax: Any, count: int, width: float, height: float) -> Panels:
    """Return `count` axes of about this size each."""
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4 if count <= 16 else 5
    rows = -(-count // columns)
    return new_panels(record, ax, max(columns * width, 5.5), max(rows * height, 2.6) + 0.5, count, columns)


def legend(drawn: Panels, note: str = "", entry_width: float = 2.6) -> None:
    """Add a legend with as many columns as fit. `entry_width` is in inches."""
    columns = max(1, int(drawn.figure.get_figwidth() // entry_width))
    drawn.legend(columns, fontsize=8, title_fontsize=8, title=note or None)


def marked_names(record: Record, labels: Labels = None) -> list[str]:
    """Return each parameter's label, with the mark that it has in the tables."""
    names = map(Relabeling(labels).name, record.names)
    return [f"{name} {mark}".rstrip() for name, mark in zip(names, cause_marks(record), strict=True)]


def mark_key(record: Record, shown: Iterable[int]) -> str:
    """Return the legend's words for the marks of these parameters."""
    marks = cause_marks(record)
    present = {marks[j] for j in shown}
    causes = [
        f"{mark} {word}" for mark, word in ((SEPARATED, "separated"), (COLLINEAR, "collinear")) if mark in present
    ]
    return ": ".join(
        filter(None, [UNDETERMINED if MARK in present else "not determined by the data", ", ".join(causes)])
    )


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(one_line(text), width, max_lines=3, placeholder=" ...", break_on_hyphens=False)
