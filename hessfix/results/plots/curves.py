"""Average predictions against one variable, with their bands."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.models.prediction import Response, Sample
from hessfix.models.prediction.comparisons import groups_of, levels_of
from hessfix.results.base import interval_ends
from hessfix.results.plots import canvas
from hessfix.results.plots.canvas import GREY, PALETTE, PLAIN, UNDETERMINED
from hessfix.results.quantities.curves import read_settings
from hessfix.results.quantities.quantities import Predictions
from hessfix.results.record import Record
from hessfix.support.arrays import Array, Mask
from hessfix.support.tables.labels import Labels, Relabeling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EVEN_POINTS = 21
_QUANTILES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75)  # more points, where a skewed variable has its rows and its bend
_MOST_LEVELS = 60  # that can be read along an axis
_MOST_UPRIGHT = 50  # characters in all the levels' names, beyond which they are turned
_MARKERS = "os^Dv"


@dataclass(frozen=True, eq=False)
class Curve:
    """What to predict and draw."""

    name: str
    points: list[Any]
    is_factor: bool
    groups: pd.Index | None
    response: Response
    alpha: float


def plan(sample: Sample, response: Response, variable: Any, by: Any, alpha: float) -> Curve:
    interval_ends(alpha)
    groups = groups_of(sample, by)[0]
    if groups is not None and len(groups) > len(PALETTE):
        raise InputError(f"`by` gives {len(groups):,} groups, and {len(PALETTE)} can be told apart. Merge some.")
    return Curve(*_points(sample, variable), groups, response, alpha)


def draw(record: Record, curve: Curve, found: Predictions, which: str | None, ax: Any, labels: Labels) -> "Figure":
    points, groups, classes = curve.points, curve.groups, curve.response.classes
    label = Relabeling(labels).name
    frame, is_mean = found.summary_frame(curve.alpha), found.mean.notna().all()
    columns = ["mean" if is_mean else "median", "mean_ci_lower", "mean_ci_upper", "determined"]
    # Panels, lines, columns, points. The classes are the lines, unless the groups are.
    table = frame[columns].to_numpy(float).reshape(len(points), -1, len(classes or [0]), 4).transpose(2, 1, 3, 0)
    lines, titles = [f"{label(record.outcome_name)}={one}" for one in classes or []] or [""], [""]
    if groups is None:
        table = table.swapaxes(0, 1)
    else:
        lines, titles = list(map(label, _group_labels(groups))), lines
    drawn = canvas.panel_grid(record, ax, len(table), *((5.5, 3.4) if len(table) == 1 else (3.2, 2.8)))
    subject = (
        "probability"
        if classes and curve.response.bounded
        else label(record.outcome_name) + f" ({which})" * bool(which)
    )
    for axes, curves, title in zip(drawn.axes, table, titles, strict=True):
        _panel(axes, points, curves, lines, curve.is_factor)
        axes.set_xlabel(canvas.wrapped(label(curve.name), 60), fontsize=9, **PLAIN)
        axes.set_ylabel(canvas.wrapped(f"Average predicted {subject}", 45), fontsize=9, **PLAIN)
        if title:
            axes.set_title(canvas.wrapped(title, 35), fontsize=9, **PLAIN)
    note = f"Posterior {'mean' if is_mean else 'median'} and {100 * (1 - curve.alpha):g}% interval"
    if not found.determined.all():
        drawn.axes[-1].plot([], [], "o", color=GREY, markerfacecolor="white", markersize=5, label=UNDETERMINED)
    canvas.legend(drawn, note, entry_width=1.3 if found.determined.all() else 1.8)
    return drawn.figure


def _points(sample: Sample, variable: Any) -> tuple[str, list[Any], bool]:
    """Return the variable, the values at which to predict, and whether they are a factor's levels."""
    is_given = isinstance(variable, Mapping)
    if len(variable) != 1 if is_given else pd.api.types.is_list_like(variable):
        raise InputError("`variable` must be one name, or a dict from one name to its values. For a second, use `by`.")
    name = sample.name_of(next(iter(variable)) if is_given else variable, "variable")
    levels, values = levels_of(sample, name), sample.values(name).dropna()
    if is_given:
        (points,) = read_settings(sample, variable).values()
    elif levels is not None:
        points = levels
    elif values.nunique() <= _EVEN_POINTS + len(_QUANTILES):
        points = values.unique().tolist()
    else:
        ends = np.linspace(values.min(), values.max(), _EVEN_POINTS)
        points = np.union1d(ends, np.quantile(values.to_numpy(float), _QUANTILES)).tolist()
    if levels is not None and len(points) > _MOST_LEVELS:
        raise InputError(f"{name} has {len(points):,} levels, too many to draw. Choose some, as {{{name!r}: [...]}}.")
    if levels is None and not all(map(pd.api.types.is_number, points)):
        raise InputError(f"The values of {name} must be numbers.")
    return name, points if levels is not None else sorted(points), levels is not None


def _group_labels(groups: pd.Index) -> list[str]:
    rows = groups.to_frame().itertuples(index=False)
    return [", ".join(f"{name}={value}" for name, value in zip(groups.names, row, strict=True)) for row in rows]


def _panel(axes: Any, points: list[Any], curves: Array, labels: list[str], is_factor: bool) -> None:
    for k, ((centre, low, high, determined), label) in enumerate(zip(curves, labels, strict=True)):
        style = {"color": PALETTE[k % len(PALETTE)]}
        label = (
            canvas.wrapped(label, 40).lstrip("_") or "over the sample"
        )  # matplotlib hides a label that begins with _
        if is_factor or len(points) == 1:
            at = np.arange(len(points)) + 0.6 * ((k + 0.5) / len(curves) - 0.5)
            axes.vlines(at, low, high, linewidth=1.5, **style)
            axes.plot(at, centre, _MARKERS[k % len(_MARKERS)], markersize=5, label=label, **style)
        else:
            at = np.array(points, dtype=float)
            axes.fill_between(at, low, high, alpha=0.18, linewidth=0, **style)
            axes.plot(at, centre, linewidth=1.6, label=label, **style)
        loose: Mask = determined == 0
        if loose.any():
            marker = _MARKERS[k % len(_MARKERS) * is_factor]
            axes.plot(at[loose], centre[loose], marker, markerfacecolor="white", markersize=5, **style)
    if is_factor or len(points) == 1:
        names = [canvas.wrapped(str(point), 20) for point in points]
        turned = {"rotation": 45, "ha": "right"} if sum(map(len, names)) > _MOST_UPRIGHT else {}
        axes.set_xticks(range(len(points)), names, **turned, **PLAIN)
        axes.set_xlim(-0.5, len(points) - 0.5)
