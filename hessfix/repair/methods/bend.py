"""Bending: Hayes and Hill (1981)."""

import numpy as np

from hessfix.errors import InputError
from hessfix.repair.problem import Problem, Solution
from hessfix.repair.spectrum import exceeds, inverse, shrink_toward
from hessfix.support.arrays import Array


def bend(problem: Problem, *, phenotypic: Array | None = None) -> Solution:
    """Pull the eigenvalues, taken relative to the `phenotypic` matrix if there is one, toward their mean."""
    if phenotypic is None:
        target = np.diag(problem.values).mean() * np.eye(len(problem))
    else:
        target = np.sum(inverse(phenotypic) * problem.values) / len(problem) * phenotypic
    # Bending raises small variances toward the mean. The default floor for a large one may then be out of reach.
    floor = np.minimum(problem.floor, np.diag(target) / 2) if problem.automatic else problem.floor
    if not exceeds(target, floor):
        raise InputError(
            "Bending cannot repair this matrix: even with all its eigenvalues at their mean, it would not reach "
            '`min_eigenvalue`. Lower that, check `phenotypic` if you gave one, or use the method "nearest".'
        )
    matrix, share = shrink_toward(problem.values, target, floor)
    note = f"The eigenvalues were moved {share:.6g} of the way to their mean."
    return Solution(matrix, details={"shrinkage": share}, notes=(note,))
