"""The eigenvalue method of Rousseeuw and Molenberghs (1993), section 3."""

import numpy as np

from hessfix.repair.problem import Problem, Solution
from hessfix.repair.spectrum import clip, compose, eigh, to_correlation


def eigenvalue_method(problem: Problem, *, absolute: bool = False) -> Solution:
    """Raise small eigenvalues to the floor, after dropping their signs if `absolute`, and restore the diagonal."""
    matrix = problem.values
    if absolute:
        values, vectors = eigh(matrix)
        matrix = compose(np.abs(values), vectors)
    result = to_correlation(clip(matrix, problem.floor))
    if problem.accepts(result) or problem.automatic:
        return Solution(result)
    note = "As published, this method applies `min_eigenvalue` before it restores the diagonal, which then lowers it."
    return Solution(result, notes=(note,))
