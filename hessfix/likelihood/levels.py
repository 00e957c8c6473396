"""The factor of a design that acts as fixed effects: many levels, each with an intercept of its own."""

import numpy as np

from hessfix.likelihood.design import Predictor
from hessfix.likelihood.factors import Factor, whole_interactions
from hessfix.support.arrays import Indices

# Treating a level's information as linear in its log errs by about one part in its rows. That adds up over many levels.
MANY_LEVELS = 10
_FEW_ROWS = 100  # for each level, on average
VERY_MANY_LEVELS = 100  # however large they are


def largest_factor(predictor: Predictor) -> Factor | None:
    """The one with the most levels, if it has many small ones. An interaction counts with its main effects."""
    if predictor.exog.shape[1] < MANY_LEVELS - 1 or predictor.raw is not None:
        return None
    factors = [*predictor.factors, *whole_interactions(predictor.exog, predictor.labels)]
    factor = max(factors, key=lambda factor: factor.levels, default=None)
    count = len(predictor.exog) if predictor.weights is None else predictor.weights.sum()
    if factor is None or factor.levels < MANY_LEVELS:
        return None
    return factor if count <= _FEW_ROWS * factor.levels or factor.levels >= VERY_MANY_LEVELS else None


def small_levels(predictor: Predictor) -> Indices | None:
    """Each row's level of `largest_factor`, or -1 if the model gives that level no intercept of its own."""
    factor = largest_factor(predictor)
    if factor is None:
        return None
    if factor.levels == len(factor.positions) or np.allclose(predictor.exog @ predictor.level(1.0), 1.0):
        return factor.codes
    return factor.codes - 1 if factor.is_indicators else None
