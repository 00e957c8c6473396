"""What a mixed model's design says about its variance parameters: their range, edges and tails."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.charts import CovarianceChart, MovedCovarianceChart
from hessfix.likelihood.domain import Edge, HeavyTail
from hessfix.models.families.mixed.confounds import confounds
from hessfix.models.families.mixed.likelihood import Group, MixedLikelihood, split_by_span
from hessfix.support.arrays import Array, Indices

_PRIOR_WIDTH = 2.5
_OFF_CENTRE = 2.0  # standard deviations from 0, beyond which a slope's column is centred
_AMPLE = 40  # with this many effects to spare, no count of degrees of freedom can matter


def _effect_units(groups: Sequence[Group]) -> Array:
    """Return, for each variance in order, the standard deviation at which its effects move the outcome by about 1."""
    correlated = np.vstack([group.correlated for group in groups])
    squares = [(correlated**2).sum(axis=0)]
    squares.append(np.sum([[(part**2).sum() for part in group.components] for group in groups], axis=0))
    mean_squares = np.concatenate(squares) / len(correlated)
    return 1 / np.sqrt(np.where(mean_squares > 0, mean_squares, 1.0))


def _centring(groups: Sequence[Group], off_centre: float = _OFF_CENTRE) -> Array:
    """Return T such that ``design @ T`` has centred slopes, if there is an intercept and any is far off centre.

    With a slope on years, the intercept at year 0 is correlated with it to within a hair of -1, whatever the data.
    """
    design = np.vstack([group.correlated for group in groups])
    move, means, varies = np.eye(design.shape[1]), design.mean(axis=0), np.ptp(design, axis=0) > 0
    intercepts = np.flatnonzero(~varies & (means != 0))
    if len(intercepts) and (np.abs(means) > off_centre * design.std(axis=0))[varies].any():
        move[intercepts[0], varies] = -means[varies] / means[intercepts[0]]
    return move


def variance_starts(groups: Sequence[Group]) -> list[Array]:
    """Return starting variances for uncorrelated effects of moderate, large and small size."""
    move = _centring(groups)
    variances = _effect_units([replace(group, correlated=group.correlated @ move) for group in groups]) ** 2
    covariance = move * variances[: len(move)] @ move.T
    packed = np.r_[covariance[np.tril_indices(len(move))], variances[len(move) :]]
    return [size * packed for size in (0.5, 20.0, 0.02)]


def _prior_units(groups: Sequence[Group]) -> Array:
    """Return `_effect_units`, but for correlated effects in the terms of a fixed coefficient's prior."""
    units, design = _effect_units(groups), np.vstack([group.correlated for group in groups])
    order, norms = design.shape[1], np.linalg.norm(design, axis=0)
    if order > 1 and norms.all():
        # Effects that cancel each other, as an intercept and a slope on years do, can be that much larger.
        units[:order] *= np.maximum(np.linalg.norm(np.linalg.pinv(design / norms, rcond=1e-9), axis=1), 1.0)
    units[:order] /= np.where(np.ptp(design, axis=0) > 0, 2, 1)  # a typical change is two standard deviations
    return units


class _Spans:
    """Compares the span of some random effects with that of the fixed effects."""

    def __init__(self, groups: Sequence[Group], endog: Array, exog: Array) -> None:
        self.groups = groups
        norms = np.linalg.norm(exog, axis=0)
        basis, values, _ = np.linalg.svd(exog / np.where(norms > 0, norms, 1.0), full_matrices=False)
        basis = basis[:, values > 1e-11]
        self.rank = basis.shape[1]
        self.data = np.column_stack([basis, endog - basis @ (basis.T @ endog)])

    def compare(self, designs: Sequence[Array]) -> tuple[int, int, float]:
        """Return the number of effects, how many the fixed effects leave free, and the squares that neither fits."""
        parts = [
            split_by_span(design, self.data[group.rows]) for design, group in zip(designs, self.groups, strict=True)
        ]
        effects, rest = sum(len(part[0]) for part in parts), np.vstack([part[2] for part in parts])
        basis, values, _ = np.linalg.svd(rest[:, :-1], full_matrices=False)
        basis = basis[:, values > 1e-7]
        residuals = rest[:, -1] - basis @ (basis.T @ rest[:, -1])
        return effects, effects + basis.shape[1] - self.rank, float(residuals @ residuals)

    def count(self, designs: Sequence[Array]) -> tuple[int, int]:
        """Return the two counts of `compare`, or lower limits that are ample."""
        reached = sum(bool(design.any()) for design in designs)
        return (reached, reached - self.rank) if reached - self.rank > _AMPLE else self.compare(designs)[:2]


def describe_variances(likelihood: MixedLikelihood, groups: Sequence[Group], endog: Array, exog: Array) -> None:
    """Record the range, edges and tails of the parameters that follow the fixed effects."""
    order, first = groups[0].correlated.shape[1], exog.shape[1]
    move = _centring(groups)
    chart = CovarianceChart(first, order) if np.array_equal(move, np.eye(order)) else MovedCovarianceChart(first, move)
    variances = np.r_[chart.variances, first + order * (order + 1) // 2 : likelihood.size].astype(np.intp)
    likelihood.lower[variances] = 0.0
    for j in variances.tolist():
        likelihood.edges.append(_zero_variance(likelihood, j, alone=len(variances) == 1, centred=j in chart.columns))
    if order > 1:
        likelihood.chart = chart
        correlations = np.setdiff1d(chart.columns, variances).tolist()
        likelihood.lower[correlations], likelihood.upper[correlations] = -1.0, 1.0
        centred = isinstance(chart, MovedCovarianceChart)
        likelihood.edges += [
            _full_correlation(likelihood, j, side, order, centred) for j in correlations for side in (-1, 1)
        ]

    spans = _Spans(groups, endog, exog)
    total = float(spans.data[:, -1] @ spans.data[:, -1])
    _, free, unexplained = spans.compare([group.design for group in groups])
    spare_rows = len(endog) - spans.rank - free
    if total <= 1e-26 * (endog @ endog) or (spare_rows > 0 and unexplained <= 1e-20 * total):
        raise InputError(
            "The fixed and random effects fit the outcome exactly, so the residual variance is 0 and the likelihood "
            "has no maximum. If the outcome is constant within groups, keep one row for each group and use OLS."
        )
    # The parameters are relative to the residual variance, and so must be the prior's scale.
    spread = np.sqrt(total / (len(endog) - spans.rank) / (unexplained / spare_rows)) if spare_rows > 0 else 1.0
    scales = _PRIOR_WIDTH * max(spread, 1.0) * _prior_units(groups)
    likelihood.weak_priors = _weak_priors(groups, variances, first, _PRIOR_WIDTH * max(spread, 1.0))
    absorbed = []
    for j, scale, (shape, effects, free) in zip(variances, scales, _tail_shapes(spans, order), strict=True):
        if spare_rows <= 0:
            reason = "the random effects can fit every row, so the residual variance may be 0"
            shape = 0
        else:
            reason = f"it is estimated from only {effects} random effect{'s' * (effects != 1)}"
            reason += ", which the fixed effects absorb" * (free == 0 < effects)
        likelihood.may_plateau[j] = spare_rows <= 0 or free == 0
        likelihood.has_absorbed_effects |= free == 0 < effects
        absorbed += [int(j)] * (free == 0 < effects)
        if shape <= 2:
            likelihood.heavy_tails.append(HeavyTail(int(j), scale, reason, on_square_root=True, improper=shape <= 0))
    likelihood.confounds = confounds(likelihood.names, variances, groups, absorbed)


def _weak_priors(groups: Sequence[Group], variances: Indices, first: int, width: float) -> list[HeavyTail]:
    """Return a half-t on each standard deviation, with uniform correlations (Barnard, McCulloch and Meng 2000).

    An intercept's variance and correlations are those at the means of the slopes' columns, wherever their zeros are.
    """
    move = _centring(groups, 0.0)
    scales = width * _prior_units([replace(group, correlated=group.correlated @ move) for group in groups])
    priors = {
        j: replace(HeavyTail.on_root(j, scale), correlated=(len(move) - 1) * (k < len(move)))
        for k, (j, scale) in enumerate(zip(variances.tolist(), scales, strict=True))
    }
    rows, columns = np.tril_indices(len(move))
    for j, back in zip(variances.tolist(), 2 * np.eye(len(move)) - move, strict=False):  # the inverse of the move
        if np.count_nonzero(back) > 1:
            weights = back[rows] * back[columns] * (1 + (rows != columns))
            centred = {first + k: float(weights[k]) for k in np.flatnonzero(weights).tolist()}
            priors[j] = replace(priors[j], centred=centred, chart=MovedCovarianceChart(first, move))
    return list(priors.values())


def _tail_shapes(spans: _Spans, order: int) -> list[tuple[float, int, int]]:
    """Return for each variance the a with P(variance > v) ~ v ** -a under a flat prior, and the counts behind it.

    The likelihood falls like ``v ** (-free / 2)``, against the volume of the covariances that grow with v.
    """
    groups, shapes = spans.groups, []
    for k in range(order):
        effects, free = spans.count([group.correlated[:, [k]] for group in groups])
        shapes.append(((free - order - 1) / 2, effects, free))
    if order > 1:  # the whole matrix can grow along any one combination of the effects
        combination = (_effect_units(groups)[:order] * np.sqrt(np.arange(2, order + 2)))[:, None]
        together = spans.count([group.correlated @ combination for group in groups])[1] / 2 - order
        shapes = [(min(shape, together), effects, free) for shape, effects, free in shapes]
    for k in range(len(groups[0].components)):
        effects, free = spans.count([group.components[k] for group in groups])
        shapes.append((free / 2 - 1, effects, free))
    return shapes


def _zero_variance(likelihood: Likelihood, j: int, alone: bool, centred: bool) -> Edge:
    where = (
        f"where {likelihood.names[j]} would be 0 with the slopes' columns centred"
        if centred
        else f"at {likelihood.names[j]} = 0"
    )
    return Edge(
        j,
        -1,
        f"The likelihood is highest {where}: the groups differ in this effect no more than chance would make them.",
        "OLS fits as well, with no random effect." if alone else "The model without this random effect fits as well.",
    )


def _full_correlation(likelihood: Likelihood, j: int, side: int, order: int, centred: bool) -> Edge:
    conditions = ["given the earlier effects"] * (order > 2) + ["with the slopes' columns centred"] * centred
    pair = likelihood.names[j].removesuffix(" Cov").replace(" x ", " and ", 1)
    kind = f"correlation ({', '.join(conditions)})" if conditions else "correlation"
    return Edge(
        j,
        side,
        f"The random effects {pair} coincide: the likelihood is highest where their {kind} is {side:+d}. So the "
        f"covariance matrix that holds {likelihood.names[j]} is singular.",
        "Drop a random slope, or make the effects independent with `vc_formula`.",
    )
