"""Linear shrinking: Rousseeuw and Molenberghs (1993), equation 2.1."""

import numpy as np

from hessfix.repair.problem import Problem, Solution
from hessfix.repair.spectrum import relative_eigenvalues, shrink_toward
from hessfix.support.arrays import Array


def linear_shrink(problem: Problem, *, target: Array | None = None) -> Solution:
    """Mix in as little of the target as will do. The default target has the same variances and no correlations."""
    floor = problem.floor
    if target is None:
        target = np.diag(np.diag(problem.values))
    elif problem.automatic:
        # The target may itself be a repaired matrix that only just reaches the default floor.
        floor = floor * min(1.0, 0.5 / relative_eigenvalues(np.diag(floor), target)[-1])
    matrix, share = shrink_toward(problem.values, target, floor)
    note = f"The result is {1 - share:.6g} times the matrix plus {share:.6g} times the target."
    return Solution(matrix, details={"shrinkage": share}, notes=(note,))
