"""Minimum trace factor analysis by a primal-dual interior point method."""

import numpy as np
import scipy.linalg

from hessfix.repair.spectrum import exceeds, inverse, plus_diagonal
from hessfix.support.arrays import Array

# The duality gap at the end, as a share of the trace.
_GAP = 1e-10
# Rounding can end the iteration before the gap above is reached. This one still gives every printed digit.
_ACCEPTABLE_GAP = 1e-7


def minimum_trace(matrix: Array, max_iter: int) -> tuple[Array, int, bool]:
    """Find the diagonal of least sum that keeps `matrix` semidefinite, the steps taken and whether they sufficed.

    The diagonal is feasible at every step, so it can be used even if the steps ran out.
    """
    n = len(matrix)
    off_diagonal = plus_diagonal(matrix, -np.diag(matrix))
    slack = plus_diagonal(off_diagonal, 1.1 * np.abs(off_diagonal).sum(axis=1) + 0.1)
    dual = np.eye(n)
    steps, centring = 0, 0.5
    while steps < max_iter and _relative_gap(slack, dual) > _GAP:
        try:
            inverted = inverse(slack)
            system = scipy.linalg.cho_factor(inverted * dual, check_finite=False)
        except np.linalg.LinAlgError:
            break
        steps += 1
        barrier = centring * np.vdot(slack, dual) / n
        change = scipy.linalg.cho_solve(system, barrier * np.diag(inverted) - 1, check_finite=False)
        dual_change = barrier * inverted - dual - (inverted * change) @ dual
        dual_change = (dual_change + dual_change.T) / 2
        primal_length, dual_length = _step_length(slack, np.diag(change)), _step_length(dual, dual_change)
        if primal_length == dual_length == 0:
            break
        slack = plus_diagonal(slack, primal_length * change)
        dual = dual + dual_length * dual_change
        shorter = min(primal_length, dual_length)
        centring = 0.1 if shorter > 0.9 else 0.25 if shorter > 0.5 else 0.5
    return np.diag(slack).copy(), steps, _relative_gap(slack, dual) <= _ACCEPTABLE_GAP


def _relative_gap(slack: Array, dual: Array) -> float:
    return float(np.vdot(slack, dual) / max(np.trace(slack), 1.0))


def _step_length(matrix: Array, change: Array) -> float:
    """Return a length up to 1 that stays a little inside the definite matrices."""
    for length in 0.8 ** np.arange(60):
        if exceeds(matrix + 1.05 * length * change, 0.0):
            return float(length)
    return 0.0
