"""Which parameters are separated, and towards which infinity."""

import numpy as np
from scipy import optimize

from hessfix.diagnosis.examine import Examination
from hessfix.diagnosis.nullspace import support
from hessfix.diagnosis.separation import Separation
from hessfix.support.arrays import Mask

_AT_THE_TOP = 0.02  # log-likelihood units: a plateau no further below the peak is the supremum
_ROUNDING = 1e-9  # in the product of two vectors of unit length
_ROWS_PER_PASS = 200


def separated_parameters(examination: Examination) -> Mask:
    """Those that have no finite estimate, but do have a test: they lie on no ridge."""
    likelihood = examination.likelihood
    separated = support(examination.separation.span)
    if likelihood.predictors and not likelihood.margins:  # the data were too large for the exact check
        for predictor in likelihood.predictors:
            separated[predictor.columns] |= examination.plateau_depths[predictor.columns] < _AT_THE_TOP
    return separated & ~support(np.column_stack([examination.ridges.directions, *examination.short_ridges]))


def collinear_parameters(examination: Examination) -> Mask:
    """Those that have no test, since other columns can take their place."""
    is_collinear = any(finding.kind == "collinearity" for finding in examination.findings)
    return support(examination.ridges.directions) & is_collinear


def can_escape(separation: Separation, j: int, side: int) -> bool:
    """Whether some separating direction takes parameter j to infinity on this side.

    By Farkas' lemma one does unless the opposite move is a positive combination of the separated rows. What the best
    such combination leaves over is that direction. Rows are taken in only as it is seen to violate them.
    """
    if side * separation.escape[j] > 0:
        return True
    wanted, rows = side * separation.span[j], separation.rows
    if not wanted.any():
        return False
    wanted = direction = wanted / np.linalg.norm(wanted)
    sizes, used = np.sqrt(np.einsum("ij,ij->i", rows, rows)), np.zeros(len(rows), dtype=bool)
    while (length := np.linalg.norm(direction)) > _ROUNDING:
        margins = rows @ direction / (sizes * length)
        violated = np.flatnonzero(margins < -_ROUNDING)
        if not len(violated):
            return True
        violated = violated[~used[violated]]
        if not len(violated):
            break
        used[violated[np.argsort(margins[violated])[:_ROWS_PER_PASS]]] = True
        taken = (rows[used] / sizes[used, None]).T
        try:
            direction = wanted + taken @ optimize.nnls(taken, -wanted)[0]
        except RuntimeError:  # out of iterations; the search of the profile then decides
            break
    return False
