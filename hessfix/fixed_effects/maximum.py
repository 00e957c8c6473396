"""The maximum likelihood fit of a panel, and the rows that it predicts perfectly."""

from dataclasses import replace

import numpy as np

from hessfix.diagnosis.collinearity import Ridges
from hessfix.fixed_effects.panel import Panel, dense
from hessfix.fixed_effects.profile import ProfileLikelihood
from hessfix.fixed_effects.read import FixedEffects
from hessfix.fixed_effects.tangent import newton_step
from hessfix.likelihood import Likelihood, Margins, Predictor
from hessfix.likelihood.terms import Term
from hessfix.models.families.continuous.linear import linear_likelihood
from hessfix.models.families.continuous.scale_integral import ChiSquareScale, KnownScale
from hessfix.models.families.continuous.scaled import ScaledLikelihood
from hessfix.models.inputs import RegressionData
from hessfix.support.arrays import Array, Indices, Mask

# A row that misses its outcome by less may be separated. At a converged maximum every separated row does, so the
# others are certainly not; which of these are is then decided exactly.
_SUSPECT_MISS = 1e-5


def varying_rows(effects: FixedEffects) -> Mask:
    """The rows of the levels that have a finite maximum. In the others, every row pulls the same way."""
    codes = effects.panel.codes
    return np.asarray(np.abs(np.bincount(codes, effects.pull)) < np.bincount(codes))[codes]


def identified_basis(within: Predictor, ridges: Ridges) -> Array:
    """Slopes along which the columns, centred within levels, are orthonormal."""
    free = ridges.free[: len(within.columns)]
    values, vectors = np.linalg.eigh(within.gram[np.ix_(free, free)])
    return np.asarray(within.standardizer[:, free] @ (vectors / np.sqrt(np.maximum(values, 1e-15))))


def first_guess(effects: FixedEffects, basis: Array) -> tuple[Array, Array]:
    """Parameters and each row's whole index. Counts may span many orders of magnitude, so their logs are regressed."""
    panel, information = effects.panel, effects.information
    params = effects.pooled.starts[0][effects.own_positions] * (np.arange(len(effects.names)) >= effects.width)
    if information is None or information.weight.link != "log":
        return params, panel.offset - (panel.totals @ panel.offset / panel.totals.sum(axis=1))[panel.codes]
    means = (panel.totals @ panel.data[0][:, 0] + 0.5) / panel.totals.sum(axis=1)
    smoothed = (panel.data[0][:, 0] + means[panel.codes]) / 2
    weights = panel.trials * smoothed
    params[: effects.width], index = newton_step(panel, basis, weights * (np.log(smoothed) - panel.offset), weights)
    return params, index + panel.offset


def anchored(panel: Panel, weights: Array, params: Array, index: Array) -> Panel:
    """Centred with these weights, and with an offset under which levels of zero give this `index` at `params`."""
    centred = panel.centred(weights)
    return replace(centred, offset=index - centred.design @ params[: panel.width])


def profile_likelihood(effects: FixedEffects, rows: Mask, params: Array, index: Array) -> Likelihood:
    """Of the parameters that are not absorbed, on these `rows`, starting from a guess."""
    pooled, within = effects.pooled, effects.within
    if isinstance(pooled, ScaledLikelihood):
        likelihood = _least_squares(effects, pooled)
    else:
        panel = effects.panel.subset(rows)
        panel = anchored(panel, panel.trials, params, index[rows])
        likelihood = ProfileLikelihood(effects.names, params, panel, effects.source[rows])
        likelihood.set_regular(concave=pooled.concave)
        own, moved = effects.own_positions, {int(j): k for k, j in enumerate(effects.own_positions)}
        likelihood.lower, likelihood.upper = pooled.lower[own], pooled.upper[own]
        likelihood.edges = [replace(edge, index=moved[edge.index]) for edge in pooled.edges]
        likelihood.weak_priors = [replace(tail, index=moved[tail.index]) for tail in pooled.weak_priors]
    if not rows.all():
        meant = f"every row of the levels of {effects.term.plain_name} in which the outcome is not constant"
        within = replace(within.subset(np.flatnonzero(rows)), rows_meant=meant)
    likelihood.predictors = [within]
    return described(likelihood, effects)


def described(likelihood: Likelihood, effects: FixedEffects) -> Likelihood:
    """With what was read from the model and its fit."""
    for name in ("nobs", "model_name", "outcome_name", "observations", "optimizer", "remedies", "covariance"):
        setattr(likelihood, name, getattr(effects.pooled, name))
    likelihood.notes, likelihood.remarks = list(effects.pooled.notes), list(effects.pooled.remarks)
    position = {int(j): k for k, j in enumerate(effects.coding.others)}
    whole = (term for term in effects.terms if all(j in position for j in term.columns.tolist()))
    likelihood.formula_terms = {0: [_renumbered(term, position) for term in whole]}
    return likelihood


def _renumbered(term: Term, position: dict[int, int]) -> Term:
    def moved(columns: Indices) -> Indices:
        return np.array([position.get(j, -1) for j in columns.tolist()], dtype=np.intp)

    codings = tuple(replace(coding, columns=moved(coding.columns)) for coding in term.codings)
    return replace(term, columns=moved(term.columns), codings=codings)


def _least_squares(effects: FixedEffects, pooled: ScaledLikelihood) -> Likelihood:
    """Each level costs the scale one degree of freedom, whether it is maximized or integrated out."""
    panel, within = effects.panel, effects.within
    columns = np.column_stack([within.exog, panel.data[0][:, 0] - panel.offset])
    centred = replace(panel, design=columns).centred(panel.trials).design
    rows = RegressionData(
        centred[:, -1], centred[:, :-1], list(within.labels), None, within.weights, slice(None), source=effects.source
    )
    count = pooled.count - panel.levels
    return linear_likelihood(
        rows, pooled.curve if isinstance(pooled.curve, KnownScale) else ChiSquareScale(count), count
    )


def suspects(effects: FixedEffects, likelihood: ProfileLikelihood, rows: Mask, params: Array) -> Margins:
    """Each row, measured from a point of its level whose index no separating direction changes."""
    panel, pull, columns = likelihood.panel, effects.pull[rows], effects.within.exog[rows]
    index = likelihood.fitted(params[None])
    if pull.all():
        pull = pull * (np.abs(panel.slopes(index, params[None])[0][:, 0]) < _SUSPECT_MISS)
    anchors = 1.0 * (pull == 0)
    # Where every row is suspect, the point lies between the two outcomes' nearest rows.
    for level in np.flatnonzero(np.bincount(panel.codes, anchors) == 0).tolist():
        own = slice(panel.starts[level], panel.starts[level + 1])
        for side in (-1, 1):
            anchors[own][np.where(pull[own] == side, side * index[own, 0], np.inf).argmin()] = 1.0
    centred = dense(replace(panel, design=columns).centred(anchors).design)
    return Margins(centred, np.arange(panel.width), pull, what=effects.pooled.margins[0].what)
