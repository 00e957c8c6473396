"""The factor of a design that acts as fixed effects: many levels, each with an intercept of its own."""

from hessfix.likelihood.design import Predictor
from hessfix.likelihood.factors import Factor, whole_interactions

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
