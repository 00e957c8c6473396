"""Nonlinear shrinking: Rousseeuw and Molenberghs (1993), equations 2.2 to 2.4."""

from collections.abc import Callable

import numpy as np

from hessfix.repair.problem import Problem, Solution
from hessfix.support.arrays import Array

_FUNCTIONS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "tanh": (np.tanh, np.arctanh),
    "arctan": (lambda r: 2 / np.pi * np.arctan(r), lambda z: np.tan(np.pi / 2 * z)),
}


def nonlinear_shrink(problem: Problem, *, function: str = "tanh", delta: float = 0.05) -> Solution:
    """Move every correlation toward zero by `delta` on the scale of `function`, until the matrix is valid."""
    forward, backward = _FUNCTIONS[function]
    sign, size = np.sign(problem.values), forward(np.abs(problem.values))
    # The sizes are at most 1, so the last step gives the identity.
    for step in range(1, int(1 / delta) + 2):
        matrix = sign * backward(np.maximum(size - step * delta, 0.0)) + 0.0
        np.fill_diagonal(matrix, 1.0)
        if problem.accepts(matrix):
            break
    return Solution(matrix, iterations=step)
