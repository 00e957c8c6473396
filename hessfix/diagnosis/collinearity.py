"""Columns that are exact combinations of other columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hessfix.diagnosis.nullspace import echelon, in_parameters, margin_column, null_space
from hessfix.likelihood import Likelihood, Predictor
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask

EXACT = 1e-7  # of a column's spread; this includes dependences that were stored in single precision
_INVOLVED = 1e-9  # a column's weight in a dependence of length 1; less is rounding error
_LEVEL = 1e-6  # of the log-likelihood's size; a smaller change may be rounding error in the model's own code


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
        matrix[self.pivots] = 0.0  # exactly, where rounding would leave a trace
        return matrix

    def extended(self, directions: Array, pivots: list[int]) -> "Ridges":
        return Ridges(np.hstack([self.directions, directions]), self.pivots + pivots)


@dataclass(frozen=True, eq=False)
class Dependences:
    """The combinations of one design's columns that are zero in every row."""

    design: int
    null: Array  # an orthonormal basis, in standardized columns
    order: list[int]  # the columns involved: later ones first, but any that separate the outcome last
    separating: list[int]
    pivots: list[int]  # as in `Ridges`, but as positions in the design


def find_collinearity(
    likelihood: Likelihood, is_level: Callable[[Array], bool] | None = None
) -> tuple[Ridges, list[Dependences]]:
    """Return the exact dependences in each design. `is_level` tests the directions that a presumed design suggests."""
    ridges, found = Ridges(np.zeros((likelihood.size, 0)), []), []
    for k, predictor in enumerate(likelihood.designs):
        null = null_space(predictor.exog, predictor.standardizer, EXACT, predictor.gram)
        if not null.shape[1]:
            continue
        directions, dependences = dependences_in(likelihood, k, null, partial(_separates, likelihood, predictor))
        if likelihood.predictors or is_level is None or is_level(directions):
            ridges = ridges.extended(directions, predictor.columns[dependences.pivots].tolist())
            found.append(dependences)
    return ridges, found


def dependences_in(
    likelihood: Likelihood, design: int, null: Array, separates: Callable[[int], bool]
) -> tuple[Array, Dependences]:
    """Return the ridges' directions and the dependences for a design's `null` space, as `Dependences` holds it."""
    predictor = likelihood.designs[design]
    involved = np.flatnonzero(np.abs(null).max(axis=1, initial=0.0) > _INVOLVED)[::-1].tolist()
    # A column that separates the outcome by itself stays, so that a prior can single it out.
    stays = {j: separates(j) for j in involved if j != predictor.intercept}
    order = sorted(stays, key=stays.__getitem__)
    sparse, pivots = echelon(null, order)
    directions = np.zeros((likelihood.size, len(pivots)))
    directions[predictor.columns] = in_parameters(predictor.standardizer, sparse) * predictor.outcome_scale
    return directions, Dependences(design, null, order, [j for j in order if stays[j]], pivots)


def _separates(likelihood: Likelihood, predictor: Predictor, j: int) -> bool:
    for margins in likelihood.margins:
        for position in np.flatnonzero(margins.columns == predictor.columns[j]):
            column = margin_column(margins.rows, int(position))
            pulls = (np.sign(column) * margins.pull)[column != 0]
            return bool(len(pulls) and abs(pulls.sum()) == len(pulls))
    return False


def stays_level(surface: Surface, start: Array, directions: Array) -> bool:
    """Return whether the likelihood stays the same along each of the `directions`, both ways from the point `start`."""
    params = surface.space.to_params(start) + np.concatenate([np.zeros_like(start)[None], directions.T, -directions.T])
    values = surface.ignoring_errors().values(surface.space.from_params(params))
    return bool(np.ptp(values) < _LEVEL * (1 + abs(values[0])))
