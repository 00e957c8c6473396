"""Columns that are combinations of other columns, exactly or nearly."""

from dataclasses import dataclass

import numpy as np

from hessfix.diagnosis.findings import Finding
from hessfix.diagnosis.nullspace import echelon, in_parameters, margin_column, null_space
from hessfix.likelihood import Likelihood, Predictor
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import linear_form, listing

_EXACT = 1e-7  # of a column's spread; this includes dependences that were stored in single precision
_LARGE_INFLATION = 1000.0


@dataclass(frozen=True, eq=False)
class Ridges:
    """Straight lines along which the likelihood is constant. Each can be removed by fixing its pivot at zero."""

    directions: Array  # (parameters, ridges)
    pivots: list[int]

    @property
    def free(self) -> Mask:
        """The parameters of the reduced model."""
        free = np.ones(len(self.directions), dtype=bool)
        free[self.pivots] = False
        return free

    @property
    def reduction(self) -> Array:
        """Maps parameters to those of the reduced model that has the same likelihood."""
        matrix = np.eye(len(self.directions))
        matrix[:, self.pivots] -= self.directions @ np.linalg.inv(self.directions[self.pivots])
        return matrix

    def extended(self, directions: Array, pivots: list[int]) -> "Ridges":
        return Ridges(np.hstack([self.directions, directions]), self.pivots + pivots)


def find_collinearity(surface: Surface, start: Array) -> tuple[Ridges, list[Finding]]:
    """Exact and near dependences in each design. `start` is a point at which to test a presumed design."""
    likelihood = surface.likelihood
    ridges, findings = Ridges(np.zeros((likelihood.size, 0)), []), list[Finding]()
    for predictor in likelihood.predictors or likelihood.presumed_predictors:
        null = null_space(predictor.exog, predictor.standardizer, _EXACT, predictor.gram)
        dropped: list[int] = []
        if null.shape[1]:
            sparse, dropped = echelon(null, _drop_order(likelihood, predictor, null))
            local = in_parameters(predictor.standardizer, sparse)
            directions = np.zeros((likelihood.size, len(dropped)))
            directions[predictor.columns] = local * predictor.outcome_scale
            if not likelihood.predictors and not _is_level(surface, start, directions):
                continue
            ridges = ridges.extended(directions, [int(predictor.columns[k]) for k in dropped])
            findings += [_equation(likelihood, predictor, local, dropped, k) for k in range(len(dropped))]
        if likelihood.predictors:
            findings += _near_dependence(likelihood, predictor, dropped)
    return ridges, _merged(findings)


def _drop_order(likelihood: Likelihood, predictor: Predictor, null: Array) -> list[int]:
    """Later columns first. One that separates the outcome by itself stays, so that a prior can single it out."""
    involved = [k for k in range(len(null))[::-1] if k != predictor.intercept and np.abs(null[k]).max() > 1e-9]

    def separates(k: int) -> bool:
        for margins in likelihood.margins:
            for position in np.flatnonzero(margins.columns == predictor.columns[k]):
                column = margin_column(margins.rows, int(position))
                pulls = (np.sign(column) * margins.pull)[column != 0]
                return bool(len(pulls) and abs(pulls.sum()) == len(pulls))
        return False

    return sorted(involved, key=separates)


def _is_level(surface: Surface, start: Array, directions: Array) -> bool:
    params = surface.space.to_params(start) + np.concatenate([np.zeros_like(start)[None], directions.T, -directions.T])
    values = surface.ignoring_errors().values(surface.space.from_params(params))
    return bool(np.ptp(values) < 1e-6 * (1 + abs(values[0])))


def _equation(likelihood: Likelihood, predictor: Predictor, null: Array, pivots: list[int], which: int) -> Finding:
    vector, dropped = null[:, which], pivots[which]
    involved = np.flatnonzero(vector)
    names = [likelihood.names[j] for j in predictor.columns[involved]]
    labels = list(predictor.labels)
    if len(set(labels)) < len(labels):
        labels = [likelihood.names[j] for j in predictor.columns]
    if predictor.raw is not None and np.abs(predictor.raw @ vector).max() > 1e-6 * np.abs(predictor.raw * vector).max():
        form = linear_form([(labels[k], vector[k] / vector[involved[0]]) for k in involved])
        message = f"{form} is absorbed by {predictor.absorbed_by}: it does not vary among the rows that are compared."
    elif len(involved) == 1:
        message = f"{labels[dropped]} is zero in {predictor.rows_meant}."
    else:
        sides = [np.flatnonzero(vector > 0), np.flatnonzero(vector < 0)]
        sides.sort(key=lambda side: (len(side) == 0, len(side), dropped not in side))
        unit = abs(vector[sides[0][0]])
        left, right = (linear_form([(labels[k], abs(vector[k]) / unit) for k in side]) for side in sides)
        message = f"{left} = {right} in {predictor.rows_meant}."
    advice = f"Drop {labels[dropped]}: the fit will be the same."
    others = [k for k in involved if k not in (dropped, predictor.intercept)]
    if others:
        kept = others[-1]
        estimable = [(labels[k], -null[kept, i] / null[k, i]) for i, k in enumerate(pivots) if null[kept, i]]
        combination = linear_form([(labels[kept], 1.0), *estimable])
        advice += f" Other terms, and combinations of coefficients such as {combination}, can still be estimated."
    return Finding("collinearity", names, message, advice)


def _near_dependence(likelihood: Likelihood, predictor: Predictor, dropped: list[int]) -> list[Finding]:
    kept = np.array([k for k in range(len(predictor.columns)) if k not in dropped], dtype=int)
    gram = predictor.gram[np.ix_(kept, kept)]
    if predictor.intercept is None and predictor.raw is None and len(kept):
        means = (predictor.standardizer.T @ predictor.means)[kept]
        # Dummies that add up to a constant act as an intercept, so distance from zero is no fault.
        if means @ np.linalg.lstsq(gram, means)[0] > 1 - 1e-9:
            return _inflated(likelihood, predictor, kept, gram, np.maximum(1 - means**2, 0))
    return _inflated(likelihood, predictor, kept, gram, gram.diagonal())


def _inflated(likelihood: Likelihood, predictor: Predictor, kept: Array, gram: Array, spread: Array) -> list[Finding]:
    values, vectors = np.linalg.eigh(gram)
    inflation = (vectors**2 / np.maximum(values, 1e-16)).sum(axis=1) * spread
    flagged = kept[inflation > _LARGE_INFLATION]
    if predictor.intercept is None and predictor.raw is None:
        flagged = flagged if any(not predictor.is_two_valued(k) for k in flagged) else flagged[:0]
    if not len(flagged):
        return []
    worst = float(inflation.max())
    verb = "are each nearly a combination" if len(flagged) > 1 else "is nearly a combination"
    return [
        Finding(
            "near_collinearity",
            [likelihood.names[j] for j in predictor.columns[flagged]],
            f"{listing(predictor.labels[k] for k in flagged)} {verb} of other columns. That inflates variances up to "
            f"{float(f'{worst:.2g}'):,.0f} times, and standard errors {float(f'{worst**0.5:.2g}'):,.0f} times.",
            "The large standard errors are real. Keep one of any columns that measure the same thing, and centre a "
            "variable before taking its powers or interactions.",
        )
    ]


def _merged(findings: list[Finding]) -> list[Finding]:
    """A design that serves several equations is reported once."""
    merged: dict[str, Finding] = {}
    for finding in findings:
        earlier = merged[finding.message].parameters if finding.message in merged else []
        merged[finding.message] = Finding(finding.kind, earlier + finding.parameters, finding.message, finding.advice)
    return list(merged.values())
