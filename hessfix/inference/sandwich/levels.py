"""Fixed effects that are nested in the clusters, whether they are columns of the model or absorbed codes.

Such a level takes up its cluster's shock. It costs no degree of freedom, and has no design effect.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hessfix.design import Design
from hessfix.inference.sandwich.reduced import ReducedModel
from hessfix.likelihood import Likelihood
from hessfix.support.arrays import Array, Indices, Mask

_ROUNDING = 1e-7  # of the longest direction, or of a constant 1


def cells_of(levels: Indices, clusters: Indices) -> tuple[Indices, Indices]:
    """Return each row's cell, numbered from 0, and each cell's level. A cell is the part of a level in one cluster."""
    count = clusters.max(initial=0) + 1
    cells, codes = np.unique(levels.astype(np.int64) * count + clusters, return_inverse=True)
    return codes, cells // count


def is_nested(levels: Indices, clusters: Indices) -> bool:
    """Return whether no level has rows in two clusters."""
    return bool(np.bincount(cells_of(levels, clusters)[1]).max(initial=1) == 1)


@dataclass(frozen=True, eq=False)
class NestedEffects:
    """The factors whose levels each lie in one cluster."""

    columns: Mask  # their parameters
    directions: Array  # orthonormal, along the reduced model's basis; they include the constant
    separated: Mask  # which of the reduced model's separated directions move only such levels
    free: int  # how many of the model's parameters the small-sample factor leaves out


def nested_effects(likelihood: Likelihood, reduced: ReducedModel, ways: tuple[Indices, ...]) -> NestedEffects:
    """Find the effects nested in the clusters of any of the `ways`. As in fixest, one constant still counts."""
    columns, constants = np.zeros(likelihood.size, dtype=bool), []
    for predictor in likelihood.designs if ways else ():
        rows = predictor.model_rows(np.arange(len(predictor.exog)))
        factors = [one for one in predictor.factors if any(is_nested(one.codes, codes[rows]) for codes in ways)]
        for factor in factors:
            columns[predictor.columns[factor.positions]] = True
        if factors and predictor.raw is None:
            level = predictor.level(1.0)
            if np.allclose(predictor.exog @ level, 1.0, atol=_ROUNDING):
                constants.append(np.bincount(predictor.columns, level, likelihood.size))
    span = np.column_stack([np.eye(likelihood.size)[:, columns], *constants])
    determined, separated = np.split(reduced.coordinates @ span, [reduced.basis.shape[1]])
    directions, separated = _orthonormal(determined), _orthonormal(separated[: reduced.separated.shape[1]])
    free = max(directions.shape[1] - len(constants), 0)
    if (absorbed := likelihood.absorbed) is not None:
        used = reduced.rows
        coded = [own[used] for own in absorbed.factors if any(is_nested(own[used], codes[used]) for codes in ways)]
        if coded and used.any():
            free += Design(np.zeros((used.sum(), 0)), tuple(coded)).factorize(np.ones(used.sum())).factor_rank - 1
    return NestedEffects(columns, directions, np.sum(separated**2, axis=1) > 1 - _ROUNDING, free)


def _orthonormal(span: Array) -> Array:
    return linalg.orth(span, _ROUNDING) if np.abs(span).max(initial=0.0) > _ROUNDING else span[:, :0]
