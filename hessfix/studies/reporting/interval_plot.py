"""The intervals of a study's replicates, in order of their estimates."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hessfix.support.figures import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"healthy": "#8296a8", "rescued": "#e69f00", "not healthy": "#e69f00", "unreliable": "#b0307f"}
_PANELS_ACROSS = 3


def interval_plot(rows: pd.DataFrame, names: list[str], truth: dict[str, float], ax: Any) -> "Figure":
    """Draw the replicates' intervals, in a panel for each parameter."""
    across = min(len(names), _PANELS_ACROSS)
    down = -(-len(names) // across)
    size = (max(6.5, 3.8 * across), 3.8 * down + 0.5)
    drawn = panels(ax, *size, len(names), across)
    for position, (axes, name) in enumerate(zip(drawn.axes, names, strict=True)):
        _panel(axes, rows[(rows["parameter"] == name) & rows["estimate"].notna()], name, truth.get(name, np.nan))
        axes.set_ylabel("" if position % across else "Replicates, in order of estimate")
    if key := drawn.legend(5):
        for line in key.get_lines():
            line.set(linewidth=2, markersize=7)
    return drawn.figure


def _panel(axes: Any, rows: pd.DataFrame, name: str, truth: float) -> None:
    rows = rows.sort_values("estimate", kind="stable")
    rank, lower, upper = np.arange(1, len(rows) + 1), rows["lower"].to_numpy(), rows["upper"].to_numpy()
    group = np.select(
        [~rows["reliable"], rows["kinds"].isin(["", "not_diagnosed"]), rows["status"] == "rescued"],
        ["unreliable", "healthy", "rescued"],
        "not healthy",
    )
    width = float(np.clip(200 / max(len(rows), 1), 0.3, 2))
    for label, colour in _COLOURS.items():
        if (own := group == label).any():
            axes.hlines(rank[own], lower[own], upper[own], colors=colour, linewidth=width, label=label)
    axes.plot(rows["estimate"], rank, ".", color="0.15", markersize=1.5 + width, label="estimate")
    title = name
    if not np.isnan(truth) and len(rows):
        missed, count = (lower > truth) | (upper < truth), (lower <= upper).sum()
        axes.axvline(truth, color="black", linewidth=1, linestyle="--", label="truth")
        if missed.any():
            axes.plot(rows["estimate"][missed], rank[missed], "x", color="#c1121f", markersize=4, label="misses")
        if count:
            title += f"\n{1 - missed.sum() / count:.1%} of {count:,} intervals cover {truth:.4g}"
    sound = rows[rows["reliable"] & (rows["identified"] | (rows["status"] == "rescued"))]
    if len(sound) > 1 and (len(rows) >= 20 or len(sound) < len(rows)):  # enormous intervals must not flatten the others
        left = np.quantile(np.fmin(sound["lower"], sound["estimate"]), 0.02)
        right = np.quantile(np.fmax(sound["upper"], sound["estimate"]), 0.98)
        left, right = np.nanmin([left, truth]), np.nanmax([right, truth])
        shown = axes.get_xlim()
        axes.set_xlim(max(shown[0], left - (right - left) / 2), min(shown[1], right + (right - left) / 2))
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.set_xlabel("Estimate and 95% interval")
    axes.spines[["top", "right"]].set_visible(False)
