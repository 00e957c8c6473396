"""PDFORCE: Schaeffer (2010)."""

import numpy as np

from hessfix.repair.problem import Problem, Solution
from hessfix.repair.spectrum import clip, compose, eigh, exceeds
from hessfix.support.arrays import Array


def schaeffer(problem: Problem, *, rule: str = "prose") -> Solution:
    """Replace the negative eigenvalues by small positive ones, in decreasing order."""
    values, vectors = eigh(problem.values)
    matrix = compose(replace_negative(values, rule), vectors)
    # The rule leaves a zero eigenvalue at zero, and the prose rule turns a lone negative one into zero.
    return Solution(matrix if exceeds(matrix, problem.floor) else clip(matrix, problem.floor))


def replace_negative(values: Array, rule: str) -> Array:
    """Apply the rule of the paper's prose, which gives its printed numbers, or that of its R listing."""
    negative = values < 0
    total = values[negative].sum()
    if rule == "prose":
        smallest = np.abs(values).min()
    else:
        total, smallest = 2 * total, values[~negative].min()
    return np.where(negative, smallest * ((total - values) ** 2 / (100 * total**2 + 1)), values)
