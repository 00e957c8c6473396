"""Weighted bending: Jorjani, Klei and Emanuelson (2003)."""

from dataclasses import replace

import numpy as np

from hessfix.repair.fixed import find_anchor, settle
from hessfix.repair.problem import Problem, Solution
from hessfix.repair.spectrum import compose, eigh, exceeds, plus_diagonal
from hessfix.support.arrays import Array, Mask


def weighted_bend(problem: Problem, *, max_iter: int = 50_000) -> Solution:
    """Repeatedly move each entry toward the eigenvalue-clipped matrix, by a share that is inverse to its weight."""
    held = _held(problem)
    anchor = find_anchor(problem, held)
    share = _shares(problem, held)
    variances = problem.sd**2
    # The paper's 1e-4 suits variances from 1 to 100. Beyond those it has to follow the units.
    goal = problem.floor + np.clip(1e-4, 1e-6 * variances, 1e-4 * variances)
    matrix = problem.values
    for step in range(1, max_iter + 1):
        values, vectors = eigh(plus_diagonal(matrix, -goal))
        matrix = matrix + share * compose(-values, vectors)
        if exceeds(matrix, problem.floor):
            return Solution(matrix, step)
    return Solution(settle(matrix, anchor, problem), max_iter, converged=False)


def _held(problem: Problem) -> Mask:
    held = np.zeros(problem.values.shape, dtype=bool) if problem.fixed is None else problem.fixed
    if not problem.correlation:
        return held
    # Scaling back to a unit diagonal must disturb neither a fixed correlation nor a floor that was asked for.
    return held | np.diag(held.any(axis=0) | (not problem.automatic and problem.floor.any()))


def _shares(problem: Problem, held: Mask) -> Array:
    weights = np.ones(held.shape) if problem.weights is None else problem.weights
    if problem.correlation:
        weights = plus_diagonal(weights, np.where(np.diag(weights) > 0, 0.0, weights.max()))
    replace(problem.square, values=weights, argument="weights").reject(
        (weights == 0) & ~held,
        'Weighted bending divides by the weights. Use `fixed` to hold an entry, or the method "nearest" to free it.',
    )
    share = np.divide(1, weights, out=np.zeros(held.shape), where=~held)
    return share / (share.max() or 1.0)
