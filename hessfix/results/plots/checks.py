"""The likelihood along each problem direction, and the importance weights."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hessfix.errors import InputError
from hessfix.results.plots import canvas
from hessfix.results.plots.canvas import BLUE, GREY, ORANGE, PLAIN
from hessfix.results.profiles import Curve
from hessfix.results.record import Record
from hessfix.results.source import Source
from hessfix.support.arrays import Array
from hessfix.support.tables.labels import Labels, Relabeling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HALF_CHI_SQUARED = 1.92  # at 95%, on one degree of freedom
_SHALLOWEST_FLOOR = -8.0  # in log-likelihood: four standard errors out, where there are any


def likelihood(source: Source, chosen: list[int] | None, ax: Any, labels: Labels) -> "Figure":
    record = source.record
    curves, left_out = source.curves(chosen)
    drawn = canvas.panel_grid(record, ax, len(curves), 3.0, 2.3)
    interval, names = (
        source.marginals.quantiles(source.every, np.array([0.025, 0.975])),
        canvas.marked_names(record, labels),
    )
    for axes, curve in zip(drawn.axes, curves, strict=True):
        j = curve.parameter
        floor, shown = _window(curve, interval[j])
        axes.plot(curve.values[shown], curve.heights[shown], color="black", linewidth=1.6, label="log-likelihood")
        axes.axhline(-_HALF_CHI_SQUARED, color=GREY, linestyle=":", linewidth=1, label="95% likelihood limit")
        if not curve.is_reduced and record.names[j] not in record.collinear:
            loose = record.names[j] in record.diagnosis.unidentified
            label = "95% posterior interval" + ", which rests on the prior" * loose
            axes.axvspan(*interval[j], color=ORANGE if loose else BLUE, alpha=0.15, linewidth=0, label=label)
        axes.set_ylim(floor, -floor / 10)
        axes.set_title(
            canvas.wrapped(Relabeling(labels).name(curve.title), 38 if len(curves) > 1 else 70), fontsize=9, **PLAIN
        )
        axes.set_xlabel(canvas.wrapped(names[j], 40), fontsize=9, **PLAIN)
        axes.locator_params(axis="x", nbins=5)
        if drawn.borrowed or axes.get_subplotspec().is_first_col():
            axes.set_ylabel("Log-likelihood less its maximum", fontsize=8)
    canvas.legend(drawn, f"{left_out} more are not shown; choose them with params=" * bool(left_out))
    return drawn.figure


def _window(curve: Curve, interval: Array) -> tuple[float, slice]:
    """Return the lowest height to show, at which the curve spans the interval, and the points above it."""
    inside = curve.heights[(curve.values >= interval[0]) & (curve.values <= interval[1]) & np.isfinite(curve.heights)]
    floor = min(_SHALLOWEST_FLOOR, 1.5 * inside.max() + _SHALLOWEST_FLOOR / 2) if len(inside) else _SHALLOWEST_FLOOR
    above = np.flatnonzero(curve.heights > floor)
    return floor, slice(max(above[0] - 1, 0), above[-1] + 2) if len(above) else slice(None)


def weights(record: Record, ax: Any) -> "Figure":
    if record.method == "mcmc":
        raise InputError("This result comes from MCMC, which has no importance weights. Its checks are in `summary()`.")
    ordered = np.sort(record.weights)[::-1]
    count, drawn = len(ordered), canvas.new_panels(record, ax, 7.4, 3.2, 2, 2)
    left, right = drawn.axes
    ranks = np.unique(np.geomspace(1, count, 400).round().astype(int))
    left.plot(ranks, count * ordered[ranks - 1], color=BLUE, marker=".", markersize=3, label="importance weights")
    left.axhline(1, color=GREY, linestyle=":", label="equal weights")
    left.set(xscale="log", ylim=(0, None))
    left.set_title(f"Pareto k = {record.pareto_k:.2f}", fontsize=9)
    left.set_xlabel("Rank of the draw, heaviest first", fontsize=9)
    left.set_ylabel("Weight over the mean weight", fontsize=9)
    right.plot(np.append(0, ranks / count), np.append(0, ordered.cumsum()[ranks - 1]), color=BLUE)
    right.plot([0, 1], [0, 1], color=GREY, linestyle=":")
    right.set_title(f"Effective sample size {record.ess:,.0f} of {count:,}", fontsize=9)
    right.set_xlabel("Share of the draws, heaviest first", fontsize=9)
    right.set_ylabel("Share of the weight", fontsize=9)
    canvas.legend(drawn)
    return drawn.figure
