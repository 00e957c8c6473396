"""The heat map of a repair."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hessfix.support.arrays import Array
from hessfix.support.extras import require
from hessfix.support.figures import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ANNOTATED = 10  # variables; beyond this a number does not fit in its cell
_MOST_LABELS = 50  # along one side; the others are skipped evenly
_LONGEST_LABEL = 28  # characters
_LONGEST_UPRIGHT = 6  # characters that fit under a cell
_WORTH_A_NUMBER = 5e-3  # of the largest change
_DARK = 0.6  # of the largest change; a darker cell needs white text


def heat_map(change: Array, labels: pd.Index, method: str, correlation: bool, ax: Any) -> "Figure":
    """Draw `change`, which is NaN where there was no entry before."""
    matplotlib = require("matplotlib", "plot")
    n = len(change)
    ticks = range(0, n, -(-n // _MOST_LABELS))
    names = [_shortened(str(labels[i])) for i in ticks]
    side = min(max(3.2, 0.62 * n), 6.2 if n <= 35 else 8.0) + 0.07 * max(map(len, names))
    drawn = panels(ax, side + 1.6, side + 0.5, layout="compressed")
    (axes,) = drawn.axes
    limit = float(np.nanmax(np.abs(change))) or 1.0
    colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad="0.6")
    image = axes.imshow(change, cmap=colours, vmin=-limit, vmax=limit, origin="upper", aspect="equal")
    text: dict[str, Any] = {"fontsize": 10 if n <= 15 else 8, "parse_math": False}
    upright = n <= _MOST_ANNOTATED and max(map(len, names)) <= _LONGEST_UPRIGHT
    axes.set_xticks(ticks, names, rotation=0 if upright else 90, **text)
    axes.set_yticks(ticks, names, **text)
    axes.tick_params(length=0)
    axes.grid(visible=False)
    missing = "\nGrey: missing, and filled in" if np.isnan(change).any() else ""
    what = "Pooled minus mean of parts" if method == "pool" else f"Changes made by {method!r}"
    axes.set_title(what + missing, fontsize=11)
    unit = "Change in correlation" if correlation else "Change / product of standard deviations"
    axes.figure.colorbar(image, ax=axes, label=unit)
    if n <= _MOST_ANNOTATED:
        for (i, j), value in np.ndenumerate(change):
            if abs(value) > _WORTH_A_NUMBER * limit:
                shown = f"{value:+.3f}" if 0.01 <= limit < 10 else f"{value:+.1e}".replace("e-0", "e-")
                colour = "white" if abs(value) > _DARK * limit else "black"
                axes.text(j, i, shown, ha="center", va="center", color=colour, fontsize=9 if n <= 5 else 8)
    return drawn.figure


def _shortened(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"
