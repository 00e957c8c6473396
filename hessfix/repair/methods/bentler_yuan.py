"""Off-diagonal scaling: Bentler and Yuan (2010)."""

import numpy as np

from hessfix.repair.problem import Problem, Solution
from hessfix.repair.solvers.minimum_trace import minimum_trace
from hessfix.repair.spectrum import rescaled
from hessfix.support.prose import listing


def bentler_yuan(problem: Problem, *, k: float = 0.96, max_iter: int = 100) -> Solution:
    """Shrink the correlations of the variables whose minimum trace communality is 1 or more, and no others."""
    communalities, iterations, converged = minimum_trace(problem.values, max_iter)
    room = 1 - problem.floor
    heywood = communalities >= room
    scale = np.ones(len(problem))
    scale[heywood] = np.sqrt(np.minimum(k, room[heywood]) / communalities[heywood])
    matrix = rescaled(problem.values, scale)
    np.fill_diagonal(matrix, 1.0)
    square = problem.square
    details = {"heywood": square.labels[heywood].tolist(), "communalities": square.wrap_vector(communalities)}
    cases = listing(f"{square.labels[i]} ({communalities[i]:.4g})" for i in np.flatnonzero(heywood))
    note = f"Heywood variables, with their communalities: {cases}. Only their correlations were shrunk."
    return Solution(matrix, iterations, converged, details, (note,))
