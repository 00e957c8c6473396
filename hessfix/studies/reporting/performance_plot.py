"""Performance measures across the cells of a design, with a line for each estimator."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hessfix.studies.arms import describe
from hessfix.studies.reporting.text import HEADINGS, SHARES
from hessfix.support.figures import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#b0307f", "#56b4e9", "#d55e00", "#555555")
_MARKERS = "osD^vP"
_IDEAL = {"bias": 0.0, "coverage": 0.95}
_MOST_ACROSS = 4
_LETTERS_PER_INCH = 14
# A value this many times the typical one, as under separation, would flatten the rest on a linear axis.
_DWARFING = 20.0


def performance_plot(
    rows: pd.DataFrame, factors: list[str], names: list[str], measures: list[str], ax: Any
) -> "Figure":
    """Draw a panel for each parameter and measure. `rows` are a summary's "keep all", with its index as columns."""
    varying = [factor for factor in factors if rows[factor].nunique() > 1]
    rows = _placed(rows if "estimator" in rows else rows.assign(estimator=""), varying)
    count = len(names) * len(measures)
    across = min(len(measures) if len(measures) > 1 else count, _MOST_ACROSS)
    width = float(np.clip(0.42 * (rows["place"].max() + 3), 3.6, 20 / across))
    height = 3.0 + 0.2 * len(varying)
    drawn = panels(ax, max(5.5, width * across), height * -(-count // across) + 0.5, count, across)
    pairs = ((name, measure) for name in names for measure in measures)
    for axes, (name, measure) in zip(drawn.axes, pairs, strict=True):
        _panel(axes, rows, name, measure)
        _label_cells(axes, rows, varying)
    if varying:
        drawn.legend(6, title="Bars: 2 Monte Carlo errors", title_fontsize="small")
    return drawn.figure


def _placed(rows: pd.DataFrame, varying: list[str]) -> pd.DataFrame:
    """Place the cells on the axis: the first factor's levels, in a block for each combination of the others."""
    if not varying:
        return rows.assign(block=0, place=pd.factorize(rows["estimator"])[0])
    level = pd.factorize(rows[varying[0]])[0]
    block = rows.groupby(varying[1:], sort=False).ngroup().to_numpy() if varying[1:] else 0
    return rows.assign(block=block, place=pd.factorize(block * (level.max() + 1) + level, sort=True)[0] + 0.6 * block)


def _panel(axes: Any, rows: pd.DataFrame, name: str, measure: str) -> None:
    estimators = list(rows["estimator"].unique())
    shared = rows.groupby("place")["estimator"].nunique().max() > 1
    rows = rows[rows["parameter"] == name].sort_values("place", kind="stable")
    for k, estimator in enumerate(estimators):
        style = {"color": _COLOURS[k % len(_COLOURS)], "marker": _MARKERS[k % len(_MARKERS)], "markersize": 4}
        dodge = 0.35 * (k - (len(estimators) - 1) / 2) / len(estimators) * shared
        for _, own in rows[rows["estimator"] == estimator].groupby("block"):
            bars = 2 * own[f"{measure}_mcse"]
            axes.errorbar(
                own["place"] + dodge, own[measure], bars, linewidth=1.2, label=estimator or "keep all", **style
            )
    if measure in _IDEAL:
        axes.axhline(_IDEAL[measure], color="black", linewidth=0.8, linestyle="--", zorder=0)
    axes.set_ylabel(HEADINGS[measure][0].upper() + HEADINGS[measure][1:])
    if rows[measure].isna().all():
        axes.set_yticks([])
        axes.text(0.5, 0.7, "not available", ha="center", transform=axes.transAxes, color="0.4")
    elif measure in SHARES:
        axes.set_ylim(np.clip(axes.get_ylim(), -0.01, 1.01))
    else:
        _fit_scale(axes, rows, measure)
    axes.set_title(name, fontsize=10, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)


def _fit_scale(axes: Any, rows: pd.DataFrame, measure: str) -> None:
    reach = rows[measure].abs() + 2 * rows[f"{measure}_mcse"].fillna(0)
    typical = reach.groupby(rows["estimator"]).max().min()  # the best estimator at its worst
    if 0 < typical < reach.max() / _DWARFING:
        linear = 10 ** np.floor(np.log10(typical))
        axes.set_yscale("symlog", linthresh=linear, linscale=1.5)
        axes.set_ylabel(f"{axes.get_ylabel()} (log scale beyond {linear:g})")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.autoscale_view()
    if measure not in ("mean", "bias"):
        axes.set_ylim(bottom=0)


def _label_cells(axes: Any, rows: pd.DataFrame, varying: list[str]) -> None:
    cells, along = rows.drop_duplicates("place"), varying[0] if varying else "estimator"
    labels = [str(label) for label in cells[along]]
    is_crowded = sum(len(label) + 2 for label in labels) > _LETTERS_PER_INCH * axes.bbox.width / axes.figure.dpi
    axes.set_xticks(cells["place"], labels, parse_math=False, fontsize=9, rotation=90 * is_crowded)
    axes.set_xlim(-0.6, cells["place"].max() + 0.6)
    axes.set_xlabel(along, parse_math=False)
    if varying[1:]:
        blocks = [own for _, own in cells.groupby("block")]
        top = axes.secondary_xaxis("top")
        texts = ["\n".join(describe({name: own[name].iloc[0]}) for name in varying[1:]) for own in blocks]
        top.set_xticks([own["place"].mean() for own in blocks], texts, parse_math=False, fontsize=8)
        top.tick_params(length=0)
        top.spines["top"].set_visible(False)
        for own in blocks[1:]:
            axes.axvline(own["place"].min() - 0.8, color="0.85", linewidth=0.8, zorder=0)
