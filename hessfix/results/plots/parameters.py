"""The marginal posteriors, and the coefficient plot."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hessfix.results.base import Estimates, interval_ends
from hessfix.results.plots import canvas
from hessfix.results.plots.canvas import BLUE, GREY, ORANGE, PLAIN
from hessfix.sampling.warp import weighted_quantiles
from hessfix.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 40
_UNDETERMINED = "(u) not determined by the data"


def marginals(result: Estimates, chosen: list[int] | None, ax: Any) -> "Figure":
    record, note = result._record, ""
    loose = np.isin(record.names, record.diagnosis.unidentified)
    if chosen is None:
        chosen = sorted(np.argsort(~loose, kind="stable")[:_MOST_PANELS].tolist())
        note = f"{len(chosen)} of {len(loose)} parameters; choose others with params=" * (len(chosen) < len(loose))
    drawn = canvas.panel_grid(record, ax, len(chosen), 2.6, 1.8)
    centres, errors, source = _normal_approximation(result)
    names, ranges = canvas.marked_names(record), weighted_quantiles(record.points, record.weights, interval_ends(0.004))
    for axes, j in zip(drawn.axes, chosen, strict=True):
        low, high = ranges[j] if ranges[j, 1] > ranges[j, 0] else ranges[j, 0] + np.array([-0.5, 0.5])
        mass, edges = np.histogram(record.points[:, j], np.linspace(low, high, 33), weights=record.weights)
        density = mass / np.diff(edges)
        label = f"posterior, {_UNDETERMINED}" if loose[j] else "posterior"
        axes.stairs(density, edges, fill=True, color=ORANGE if loose[j] else BLUE, alpha=0.55, label=label)
        _draw_normal(axes, centres[j], errors[j], (low, high), density.max(), source)
        axes.set_title(canvas.wrapped(names[j], 30), fontsize=9, **PLAIN)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
        axes.locator_params(axis="x", nbins=4)
    canvas.legend(drawn, note)
    return drawn.figure


def _normal_approximation(result: Estimates) -> tuple[Array, Array, str]:
    estimate, error, centre = result._fit()
    if np.isfinite([estimate, error]).all():
        return estimate, error, "normal approximation of the fit"
    pseudo = np.sqrt(np.maximum(result.pseudo_variance.to_numpy().diagonal(), 0))
    return centre, pseudo, "normal with the pseudo-variance"


def _draw_normal(axes: Any, centre: float, error: float, ends: tuple[float, float], top: float, label: str) -> None:
    margin = (ends[1] - ends[0]) / 8
    grid = np.linspace(ends[0] - margin, ends[1] + margin, 300)
    density = np.nan_to_num(np.exp(-(((grid - centre) / error) ** 2) / 2) / (error * np.sqrt(2 * np.pi)))
    axes.plot(
        grid, density, color="black", linestyle="--", linewidth=1.1, label=label, clip_on=bool(density.max() > top)
    )
    height = np.clip(density.max(), top, 2 * top)
    if not top / 5 < density.max() <= 2 * top and np.isfinite([centre, error]).all():  # the curve cannot be read
        text = f"normal: {centre:.3g}, sd {error:.3g}"
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(0.5, 1, text, transform=axes.transAxes, ha="center", va="top", fontsize=8, color=GREY, bbox=box)
        height *= 1.15
    axes.set(xlim=grid[[0, -1]], ylim=(0, 1.05 * height))


def coefficients(result: Estimates, chosen: list[int] | None, alpha: float, ax: Any) -> "Figure":
    record = result._record
    rows = np.arange(len(record.names)) if chosen is None else np.array(chosen)
    outer, inner = (result.conf_int(outside).to_numpy()[rows] for outside in (alpha, 0.5))
    mean, loose = result.params.to_numpy()[rows], np.isin(record.names, record.diagnosis.unidentified)[rows]
    names = [canvas.wrapped(name, 48) for name in np.array(canvas.marked_names(record))[rows]]
    longest = max(len(line) for name in names for line in name.split("\n"))
    heights = np.array([1 + 0.6 * name.count("\n") for name in names])
    drawn = canvas.new_panels(record, ax, 5.2 + 0.065 * longest, min(1.4 + 0.24 * heights.sum(), 200))
    axes, position = drawn.axes[0], heights.cumsum() - heights / 2
    axes.axvline(0, color=GREY, linewidth=0.7, linestyle=":")
    for some, colour, fill, label in (
        (~loose, BLUE, BLUE, "determined by the data"),
        (loose, ORANGE, "white", _UNDETERMINED),
    ):
        if some.any():
            axes.hlines(position[some], *outer[some].T, color=colour, linewidth=1)
            axes.hlines(position[some], *inner[some].T, color=colour, linewidth=3)
            axes.plot(mean[some], position[some], "o", color=colour, markerfacecolor=fill, markersize=6, label=label)
    axes.set_yticks(position, names, fontsize=9, **PLAIN)
    axes.set_ylim(heights.sum() + 0.1, -0.1)
    axes.set_xlabel(f"Posterior mean, with 50% and {100 * (1 - alpha):g}% intervals", fontsize=9, **PLAIN)
    if loose.any():
        canvas.legend(drawn)
    return drawn.figure
