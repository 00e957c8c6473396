"""Which parameters are separated, towards which infinity, and how many could separate the outcome by chance."""

from functools import cached_property

import numpy as np
from scipy import optimize

from hessfix.diagnosis.examine import Examination
from hessfix.diagnosis.nullspace import support
from hessfix.diagnosis.separation import Separation
from hessfix.inference.likelihood_ratio.statistics import Suprema
from hessfix.likelihood import Likelihood
from hessfix.support.arrays import Array, Mask

_AT_THE_TOP = 0.02  # log-likelihood units: a plateau no further below the peak is the supremum
_ROUNDING = 1e-9  # in the product of two vectors of unit length
_CLEAR_MOVE = 1e-7  # such a product that is surely more than rounding
_ROWS_PER_PASS = 200  # the most violated; few enough that the least squares problem stays small
_LARGEST_TERM = 3  # parameters at most, since the levels of one factor do not compete for the same rows


def separated_parameters(examination: Examination) -> Mask:
    """Return a mask of the parameters that have no finite estimate but lie on no ridge, and so have a test."""
    likelihood = examination.likelihood
    separated = support(examination.separation.span)
    if likelihood.predictors and not likelihood.margins:  # the data were too large for the exact check
        for predictor in likelihood.predictors:
            separated[predictor.columns] |= examination.plateau_depths[predictor.columns] < _AT_THE_TOP
    return separated & ~support(np.column_stack([examination.ridges.directions, *examination.short_ridges]))


def competing_parameters(likelihood: Likelihood, suprema: Suprema) -> float:
    """Return the number of identified parameters that could combine to separate a categorical outcome by chance.

    It is 0 for any other outcome: a positive count or an amount pins its row's index.
    """
    margins = likelihood.margins
    if not (len(margins) == len(likelihood.information) == 1 and margins[0].pull.max() > 0):
        return 0.0
    largest: list[int] = max((columns.tolist() for columns in likelihood.terms.values()), key=len, default=[])
    count = suprema.constraints(range(likelihood.size)) - max(suprema.constraints(largest) - _LARGEST_TERM, 0)
    return float(np.nan_to_num(count, nan=likelihood.size))  # the dimension of a bounded ridge is not known


def collinear_parameters(examination: Examination) -> Mask:
    """Return a mask of the parameters that have no test, since other columns can take their place."""
    is_collinear = any(finding.kind == "collinearity" for finding in examination.findings)
    return support(examination.ridges.directions) & is_collinear


class Escapes:
    """Says whether some separating direction takes a parameter to infinity on a given side.

    By Farkas' lemma one does unless the opposite move is a positive combination of the separated rows. What the best
    such combination leaves over is that direction. Rows are taken in only as it is seen to violate them.
    """

    def __init__(self, separation: Separation) -> None:
        self._span, self._rows = separation.span, separation.rows
        self._is_open = {side: side * separation.escape > 0 for side in (-1, 1)}

    @cached_property
    def _sizes(self) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", self._rows, self._rows))

    def __call__(self, j: int, side: int) -> bool:
        if not self._is_open[side][j] and self._span[j].any():
            direction = self._direction(side * self._span[j] / np.linalg.norm(self._span[j]))
            if direction is not None:  # it may settle other parameters too
                moves = self._span @ direction
                for way, is_open in self._is_open.items():
                    is_open |= way * moves > _CLEAR_MOVE * np.linalg.norm(self._span, axis=1)
                self._is_open[side][j] = True
        return bool(self._is_open[side][j])

    def _direction(self, wanted: Array) -> Array | None:
        """Return a unit direction that lowers no row and has a part along `wanted`, or None."""
        direction, used = wanted, np.zeros(len(self._rows), dtype=bool)
        while (length := np.linalg.norm(direction)) > _ROUNDING:
            margins = self._rows @ direction / (self._sizes * length)
            violated = np.flatnonzero(margins < -_ROUNDING)
            if not len(violated):
                return np.asarray(direction / length)
            violated = violated[~used[violated]]
            if not len(violated):
                break
            if len(violated) > _ROWS_PER_PASS:
                violated = violated[np.argpartition(margins[violated], _ROWS_PER_PASS)[:_ROWS_PER_PASS]]
            used[violated] = True
            taken = (self._rows[used] / self._sizes[used, None]).T
            try:
                direction = wanted + taken @ optimize.nnls(taken, -wanted)[0]
            except RuntimeError:  # out of iterations; the search of the profile then decides
                break
        return None
