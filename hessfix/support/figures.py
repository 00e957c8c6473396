"""Figures that show as statsmodels' do: pyplot manages them, unless the caller gives the axes to draw on."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hessfix.errors import InputError
from hessfix.support.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Panels:
    """The axes of one plot. If they are `borrowed`, the rest of the figure is the caller's, and is left alone."""

    figure: "Figure"
    axes: list[Any]
    borrowed: bool

    def legend(self, columns: int = 1, **options: Any) -> Any:
        """Add one legend with each entry once: under all the panels, or inside the last if they are borrowed."""
        entries: dict[str, Any] = {}
        for axes in self.axes:
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if not entries:
            return None
        place = {} if self.borrowed else {"loc": "outside lower center", "ncols": columns}
        holder: Any = self.axes[-1] if self.borrowed else self.figure
        legend = holder.legend(entries.values(), entries.keys(), **{"frameon": self.borrowed} | place | options)
        for text in (*legend.get_texts(), legend.get_title()):
            text.set(parse_math=False, usetex=False)  # a name may hold $ or _
        return legend


def panels(
    ax: Any, width: float, height: float, count: int = 1, columns: int = 1, layout: str = "constrained"
) -> Panels:
    """Return `count` axes: those in the caller's `ax`, or a grid on a new figure of this size in inches.

    Check the other arguments first, so that an error leaves no empty figure open.
    """
    if ax is None:
        figure, rows = _new_figure(width, height, layout), -(-count // columns)
        return Panels(figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)], borrowed=False)
    given, kind = list(np.ravel(np.array(ax, dtype=object))), require("matplotlib.axes", "plot").Axes
    if not all(isinstance(axes, kind) for axes in given):
        raise InputError(f"`ax` must be a matplotlib Axes, as from `fig, ax = plt.subplots()`; not {ax!r}.")
    if len(given) != count:
        raise InputError(
            f"This plot has {count} panel{'s' * (count > 1)}, and `ax` has {len(given)}. Pass an Axes for each panel, "
            "choose what to show, or leave `ax` out."
        )
    return Panels(given[0].figure.figure, given, borrowed=True)  # the second step leads out of a subfigure


def _new_figure(width: float, height: float, layout: str) -> "Figure":
    options = {"figsize": (width, height), "layout": layout}
    if threading.current_thread() is not threading.main_thread():  # pyplot is not safe there
        return require("matplotlib.figure", "plot").Figure(**options)
    require("matplotlib", "plot")
    pyplot = require("matplotlib.pyplot", "plot")
    figure = pyplot.figure(**options)
    if "inline" in pyplot.get_backend():
        figure._ipython_display_ = partial(_display_once, figure)
    return figure


def _display_once(figure: Any) -> None:
    """Keep a notebook from showing the figure twice, as the value of its cell and as an open figure."""
    del figure._ipython_display_
    require("IPython.display", "plot").display(figure)
    require("matplotlib.pyplot", "plot").close(figure)
