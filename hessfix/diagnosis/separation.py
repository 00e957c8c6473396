"""Directions along which some rows are predicted ever better and none worse."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hessfix.diagnosis.collinearity import Ridges
from hessfix.diagnosis.cones import find_cone
from hessfix.diagnosis.findings import Finding
from hessfix.diagnosis.nullspace import in_parameters, support
from hessfix.likelihood import Domain, Likelihood, Margins
from hessfix.likelihood.comparisons import Rows
from hessfix.search.starts import standardizer
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import linear_form, listing


@dataclass(frozen=True, eq=False)
class Separation:
    """In the reduced model, the likelihood never falls along ``span @ d`` if ``rows @ d >= 0``."""

    span: Array
    rows: Array
    escape: Array  # a move that makes every separated row all but certain

    @classmethod
    def none(cls, size: int) -> "Separation":
        return cls(np.zeros((size, 0)), np.zeros((0, 0)), np.zeros(size))


def find_separation(likelihood: Likelihood, domain: Domain, ridges: Ridges) -> tuple[Separation, list[Finding]]:
    spans, rows, findings = [np.zeros((likelihood.size, 0))], [np.zeros((0, 0))], []
    units, escape = standardizer(likelihood), np.zeros(likelihood.size)
    for margins in likelihood.margins:
        transform = units[:, margins.columns[ridges.free[margins.columns]]]
        for predictor in likelihood.predictors:
            transform[predictor.columns] /= predictor.outcome_scale
        matrix, pull = _with_bounds(domain, margins, ~support(ridges.directions), transform)
        cone = find_cone(matrix, pull, transform[margins.columns])
        lifted = cone.lifted[: len(margins.rows)]
        if lifted.any():
            spans.append(in_parameters(transform, cone.span))
            rows.append(matrix[cone.lifted] @ (transform[margins.columns] @ cone.span) * pull[cone.lifted, None])
            direction = in_parameters(transform, cone.direction[:, None])[:, 0]
            escape += direction * 20 / (rows[-1] @ (cone.span.T @ cone.direction)).min()
            findings.append(_finding(likelihood, margins, lifted, support(spans[-1]), direction))
    return Separation(np.hstack(spans), linalg.block_diag(*rows), escape), findings


def bound_rows(domain: Domain, considered: Mask) -> tuple[Array, Array]:
    """The bounds as rows and pulls: a direction may lead away from a limit, but never towards one."""
    below, above = np.isfinite(domain.lower), np.isfinite(domain.upper)
    limited = considered & (below | above)
    return np.eye(len(limited))[limited], (1.0 * below - above)[limited]


def _with_bounds(domain: Domain, margins: Margins, considered: Mask, transform: Array) -> tuple[Rows, Array]:
    rows, pull = bound_rows(domain, considered & support(transform))
    if not len(rows):
        return margins.rows, margins.pull
    rows = rows / np.linalg.norm(rows @ transform, axis=1, keepdims=True)
    return np.vstack([margins.rows @ np.eye(len(margins.columns)), rows[:, margins.columns]]), np.concatenate(
        [margins.pull, pull]
    )


def _finding(likelihood: Likelihood, margins: Margins, lifted: Mask, moving: Mask, direction: Array) -> Finding:
    names = [name for name, moves in zip(likelihood.names, moving, strict=True) if moves]
    count, total = int(lifted.sum()), likelihood.nobs or len(lifted)
    what = margins.what
    if margins.observation is not None:
        count = len(np.unique(margins.observation[lifted]))
    if len(names) == 1:
        way = f"as {names[0]} goes to {'+' if direction[moving][0] > 0 else '-'}infinity"
    else:
        terms = [(likelihood.names[j], direction[j]) for j in np.flatnonzero(direction)]
        largest = max(abs(size) for _, size in terms)
        way = f"along {linear_form([(name, size / largest) for name, size in terms], 3)}"
    return Finding(
        "separation",
        names,
        f"{count:,} of {total:,} rows {what}. The likelihood keeps rising {way}, so there is no finite estimate of "
        f"{listing(names)}.",
        "The data give the direction of the effect but not its size. Report it with the prior that was used, or merge "
        "sparse categories; check also that no predictor is a recoding of the outcome.",
    )
