"""Directions along which some rows are predicted ever better and none worse."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hessfix.diagnosis.collinearity import Ridges
from hessfix.diagnosis.cones import find_cone
from hessfix.diagnosis.nullspace import in_parameters, products, support
from hessfix.likelihood import Domain, Likelihood, Margins
from hessfix.likelihood.comparisons import Rows
from hessfix.search.starts import standardizer
from hessfix.support.arrays import Array, Mask

_CERTAIN = 20.0  # log odds at which a row is fitted to within 2e-9


@dataclass(frozen=True, eq=False)
class Separation:
    """In the reduced model, the likelihood never falls along ``span @ d`` if ``rows @ d >= 0``."""

    span: Array
    rows: Array
    escape: Array  # a move that makes every separated row all but certain

    @classmethod
    def none(cls, size: int) -> "Separation":
        return cls(np.zeros((size, 0)), np.zeros((0, 0)), np.zeros(size))


@dataclass(frozen=True, eq=False)
class SeparatedMargins:
    """The part of a `Separation` that one set of margins shows."""

    margins: Margins
    design: int  # the first whose coefficients they move
    lifted: Mask
    span: Array
    rows: Array  # the lifted margins, then any bounds that are left behind
    direction: Array


def find_separation(
    likelihood: Likelihood, domain: Domain, ridges: Ridges
) -> tuple[Separation, list[SeparatedMargins]]:
    spans, rows, found = [np.zeros((likelihood.size, 0))], [np.zeros((0, 0))], []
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
            rows.append(_lifted_rows(matrix, pull, cone.lifted, transform[margins.columns] @ cone.span))
            direction = in_parameters(transform, cone.direction[:, None])[:, 0]
            escape += direction * _CERTAIN / (rows[-1] @ (cone.span.T @ cone.direction)).min()
            design = next(k for k, own in enumerate(likelihood.designs) if margins.columns[0] in own.columns)
            found.append(SeparatedMargins(margins, design, lifted, spans[-1], rows[-1], direction))
    return Separation(np.hstack(spans), rows[1] if len(found) == 1 else linalg.block_diag(*rows), escape), found


def _lifted_rows(rows: Rows, pull: Array, lifted: Mask, transform: Array) -> Array:
    result, first = np.empty((int(lifted.sum()), transform.shape[1])), 0
    for block, part in products(rows, transform, lifted):
        result[first : first + len(part)] = part * pull[block][lifted[block], None]
        first += len(part)
    return result


def bound_rows(domain: Domain, considered: Mask) -> tuple[Array, Array]:
    """Return the bounds as rows and pulls: a direction may lead away from a limit, but never towards one."""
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
