"""The marginal posteriors, and the coefficient plot."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hessfix.errors import InputError
from hessfix.results.base import interval_ends
from hessfix.results.plots import canvas
from hessfix.results.plots.canvas import BLUE, GREY, ORANGE, PLAIN
from hessfix.results.plots.scales import Scale
from hessfix.results.plots.selection import by_interest, is_intercept
from hessfix.results.record import LargeFactor, Record
from hessfix.results.source import Source
from hessfix.support.arrays import Array, Mask
from hessfix.support.tables.labels import Labels, Relabeling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_PANELS = 40  # that fit on a screen or two
_MOST_PANELS = 300  # matplotlib's layout takes minutes beyond this
_OUTSIDE = 0.004  # the share of a posterior that its histogram leaves out
_BINS = 32
_PSEUDO = "normal with the pseudo-variance"
_FLATTEST, _TALLEST = 0.2, 2.0  # the peak of a normal curve that can be read, over the histogram's
_TALLEST_FIGURE = 200  # inches; matplotlib's limit is 65,536 pixels


def _default(record: Record, scale: Scale, fold: bool) -> tuple[list[int], list[LargeFactor]]:
    """Return the parameters to show on their own, and the factors to fold."""
    alone = scale.among(record.unfolded if fold else range(len(record.names)))
    return alone, [factor for factor in record.large_factors if fold and scale.among(factor.columns)]


def marginals(source: Source, chosen: list[int] | None, scale: Scale, fold: bool, ax: Any, labels: Labels) -> "Figure":
    record, note, folded = source.record, "", list[LargeFactor]()
    if chosen is None:
        alone, folded = _default(record, scale, fold)
        chosen = by_interest(source, alone, max(1, _USUAL_PANELS - len(folded)) if fold else None)
        if len(chosen) < len(alone) or folded:
            note = (
                f"{len(chosen)} of {len(record.names):,} parameters; choose others with params=, or all with fold=False"
            )
    if len(chosen) > _MOST_PANELS:
        raise InputError(
            f"{len(chosen):,} panels are too many for one figure. Choose some with `params`, or use "
            "`plot_coefficients(fold=False)`, which gives each parameter a line."
        )
    loose, names = np.isin(record.names, record.diagnosis.unidentified), canvas.marked_names(record, labels)
    centres, errors, curve = _normal_approximation(source, chosen)
    key = canvas.mark_key(record, [*chosen, *(j for factor in folded for j in factor.columns)])
    drawn = canvas.panel_grid(record, ax, len(chosen) + len(folded), 2.6, 1.8)
    for axes, j in zip(drawn.axes, chosen, strict=False):
        ends, top = _draw_posterior(axes, source, j, scale, key if loose[j] else "")
        # A flat line shows how far off the fit is, but says nothing when it is the pseudo-variance's.
        if np.isnan(errors[j]) or (curve == _PSEUDO and errors[j] * np.sqrt(2 * np.pi) * _FLATTEST * top > 1):
            axes.set(xlim=scale(ends), ylim=(0, 1.05 * top))
        else:
            _draw_normal(axes, (centres[j], errors[j]), ends, top, curve, scale)
        _finish(axes, names[j], scale, [j])
    for axes, factor in zip(drawn.axes[len(chosen) :], folded, strict=True):
        own = scale.among(factor.columns)
        _draw_levels(axes, source.marginals.moments(np.array(own))[:, 0], loose[own], scale, key)
        _finish(axes, Relabeling(labels).name(str(factor)), scale, own)
        axes.set_xlabel(f"{axes.get_xlabel() or 'Posterior mean'} of each level", fontsize=8)
    canvas.legend(drawn, note)
    return drawn.figure


def _finish(axes: Any, title: str, scale: Scale, shown: list[int]) -> None:
    axes.set_title(canvas.wrapped(title, 30), fontsize=9, **PLAIN)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    scale.finish(axes, ticks=4)
    if scale.ratios:
        axes.set_xlabel(scale.title(shown), fontsize=8)


def _draw_posterior(axes: Any, source: Source, j: int, scale: Scale, key: str) -> tuple[Array, float]:
    """Draw a histogram, and return its ends and its height. `key` is given for an undetermined parameter."""
    column = np.array([j])
    (ends,) = source.marginals.quantiles(column, interval_ends(_OUTSIDE))
    ends = ends if ends[1] > ends[0] else ends[0] + np.array([-0.5, 0.5])
    edges = np.linspace(ends[0], ends[1], _BINS + 1)
    mass, _ = np.histogram(source.marginals.values(column)[:, 0], edges, weights=source.record.weights)
    density, label = mass / np.diff(edges), f"posterior, {key}" if key else "posterior"
    axes.stairs(density, scale(edges), fill=True, color=ORANGE if key else BLUE, alpha=0.55, label=label)
    return ends, density.max()


def _draw_levels(axes: Any, means: Array, loose: Mask, scale: Scale, key: str) -> None:
    """Draw a histogram of the posterior means of a factor's levels, with the undetermined ones on top."""
    edges = np.histogram_bin_edges(means, min(_BINS, len(means) // 2))
    below, total = (np.histogram(some, edges)[0] for some in (means[~loose], means))
    axes.stairs(below, scale(edges), fill=True, color=BLUE, alpha=0.55)
    if loose.any():
        label = f"posterior, {key}"
        axes.stairs(total, scale(edges), baseline=below, fill=True, color=ORANGE, alpha=0.55, label=label)


def _normal_approximation(source: Source, chosen: list[int]) -> tuple[Array, Array, str]:
    estimate, error, centre = source.fit()
    if source.record.large_factors or np.isfinite([estimate[chosen], error[chosen]]).all():
        return estimate, error, "normal approximation of the fit"
    return centre, source.pseudo_errors(), _PSEUDO


def _draw_normal(axes: Any, moments: tuple[float, float], ends: Array, top: float, label: str, scale: Scale) -> None:
    (centre, error), margin = moments, (ends[1] - ends[0]) / 8
    grid = np.linspace(ends[0] - margin, ends[1] + margin, 300)
    density = np.nan_to_num(np.exp(-(((grid - centre) / error) ** 2) / 2) / (error * np.sqrt(2 * np.pi)))
    style = {"color": "black", "linestyle": "--", "linewidth": 1.1, "clip_on": bool(density.max() > top)}
    axes.plot(scale(grid), density, label=label, **style)
    height = np.clip(density.max(), top, _TALLEST * top)
    if not _FLATTEST * top < density.max() <= _TALLEST * top and np.isfinite(moments).all():
        text = f"normal{' in logs' * bool(scale.ratios)}: {centre:.3g}, sd {error:.3g}"
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(0.5, 1, text, transform=axes.transAxes, ha="center", va="top", fontsize=8, color=GREY, bbox=box)
        height *= 1.15
    axes.set(xlim=scale(grid[[0, -1]]), ylim=(0, 1.05 * height))


def coefficients(
    source: Source, chosen: list[int] | None, alpha: float, scale: Scale, fold: bool, ax: Any, labels: Labels
) -> "Figure":
    record, folded = source.record, list[LargeFactor]()
    if chosen is None:
        alone, folded = _default(record, scale, fold)
        if scale.ratios:  # the exponential of an intercept is a level, and no ratio
            constant = is_intercept(source)
            alone = [j for j in alone if not constant[j]] or ([] if folded else alone)
        chosen, folded = (by_interest(source, alone), folded) if alone else (_default(record, scale, False)[0], [])
    rows, loose = np.array(chosen), np.isin(record.names, record.diagnosis.unidentified)[chosen]
    collinear = np.isin(record.names, record.collinear)[chosen]
    outer, inner = (scale(source.marginals.quantiles(rows, interval_ends(outside))) for outside in (alpha, 0.5))
    outer[collinear], inner[collinear] = np.nan, np.nan  # as in the tables
    centres = source.marginals.quantiles(rows, np.array([0.5])) if scale.ratios else source.marginals.moments(rows)
    names = [canvas.wrapped(name, 48) for name in np.array(canvas.marked_names(record, labels))[rows]]
    longest = max(len(line) for name in names for line in name.split("\n"))
    heights = np.array([1 + 0.6 * name.count("\n") for name in names])
    height = min(1.4 + 0.24 * heights.sum() + 0.2 * len(folded), _TALLEST_FIGURE)
    drawn, position = canvas.new_panels(record, ax, 5.2 + 0.065 * longest, height), heights.cumsum() - heights / 2
    (axes,) = drawn.axes
    axes.axvline(scale(np.zeros(1))[0], color=GREY, linewidth=0.7, linestyle=":")
    for some, colour, fill, label in (
        (~loose, BLUE, BLUE, "determined by the data"),
        (loose, ORANGE, "white", canvas.mark_key(record, chosen)),
    ):
        if some.any():
            axes.hlines(position[some], *outer[some].T, color=colour, linewidth=1)
            axes.hlines(position[some], *inner[some].T, color=colour, linewidth=3)
            style = {"color": colour, "markerfacecolor": fill, "markersize": 6, "label": label}
            axes.plot(scale(centres[some, 0]), position[some], "o", **style)
    axes.set_yticks(position, names, fontsize=9 if height < _TALLEST_FIGURE else 3, **PLAIN)
    axes.set_ylim(heights.sum() + 0.1, -0.1)
    scale.finish(axes, ticks=7)
    centre = f"{scale.title(chosen)}: posterior median" if scale.ratios else "Posterior mean"
    lines = [f"{centre}, with 50% and {100 * (1 - alpha):g}% intervals"]
    lines += [canvas.wrapped(f"Not shown: {Relabeling(labels).name(str(factor))}", 70) for factor in folded]
    axes.set_xlabel("\n".join(lines), fontsize=9, **PLAIN)
    if loose.any():
        canvas.legend(drawn)
    return drawn.figure
