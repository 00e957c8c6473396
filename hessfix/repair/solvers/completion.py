"""Filling in the unknown entries of a matrix on the scale of correlations, so that it is positive definite."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from hessfix.repair.solvers.conjugate_gradient import solve
from hessfix.repair.spectrum import compose, exceeds, inverse, noise, plus_diagonal
from hessfix.support.arrays import Array, Mask

# The margins of definiteness to aim at, in turn. Below the last, a completion is no better than a singular one.
_MARGINS = 10.0 ** -np.arange(1, 10)
# Newton decrements, in units of the log determinant: nothing is left; one more step is all; the full step is safe.
_AT_MAXIMUM, _LAST_STEP, _NEAR_MAXIMUM = 1e-20, 1e-14, 1e-2


@dataclass(frozen=True)
class Completion:
    """A definite `matrix` if one was found. If not, whether a semidefinite one is provably `impossible`."""

    matrix: Array | None
    impossible: bool
    blame: Array


class _Decided(Exception):
    def __init__(self, completion: Completion) -> None:
        self.completion = completion


def complete(matrix: Array, known: Mask) -> Completion:
    """Look for a definite matrix with the known entries, which include the diagonal. The rest are a first guess."""
    n = len(matrix)
    free = np.nonzero(np.triu(~known))
    rounding = noise(n)
    entries, blame = matrix[free], np.ones(n)

    def shortfall(entries: Array, margin: float) -> tuple[float, Array]:
        nonlocal blame
        trial = _with_entries(matrix, free, entries)
        values, vectors = np.linalg.eigh(trial)
        if values[0] > (margin / 4 if len(entries) else rounding):
            raise _Decided(Completion(trial, False, blame))
        lacking = compose(margin - values, vectors)
        blame = np.diag(lacking)
        # A semidefinite matrix that is zero on the free entries has a non-negative product with any completion.
        witness = plus_diagonal(lacking * known, float(np.linalg.norm(lacking[~known])))
        if np.vdot(witness, matrix) < -rounding * np.trace(witness) or (not len(entries) and values[0] < -rounding):
            raise _Decided(Completion(None, True, np.diag(compose(-values, vectors))))
        return np.vdot(lacking, lacking) / (4 * margin**2), -lacking[free] / margin**2

    try:
        if not len(entries):
            shortfall(entries, _MARGINS[-1])
        else:
            # Aiming well inside gets there in a few steps. The aim is lowered only if it cannot be met.
            for margin in _MARGINS:
                options = {"maxiter": 200, "ftol": 1e-7, "gtol": 0}
                entries = minimize(shortfall, entries, args=(margin,), jac=True, method="L-BFGS-B", options=options).x
    except _Decided as decided:
        return decided.completion
    return Completion(None, False, blame)


def maximize_determinant(matrix: Array, known: Mask) -> Array:
    """Return the completion whose inverse is zero at the unknown entries, by Newton's method from a definite one."""
    free = np.nonzero(np.triu(~known))
    zeros = np.zeros_like(matrix)
    for _ in range(200):
        inverted = inverse(matrix)

        def product(entries: Array, inverted: Array = inverted) -> Array:
            return (inverted @ _with_entries(zeros, free, entries) @ inverted)[free]

        diagonal = np.diag(inverted)[free[0]] * np.diag(inverted)[free[1]] + inverted[free] ** 2
        direction = solve(product, inverted[free], diagonal, 1e-3)
        decrement = 2 * direction @ inverted[free]
        if decrement < _AT_MAXIMUM:
            break
        change, current = _with_entries(zeros, free, direction), np.linalg.slogdet(matrix)[1]
        for length in 0.5 ** np.arange(30):
            trial = matrix + length * change
            # Near the maximum the full step is always good, and its gain is lost in rounding.
            if exceeds(trial, 0.0) and (
                decrement < _NEAR_MAXIMUM or np.linalg.slogdet(trial)[1] > current + 0.1 * length * decrement
            ):
                matrix = trial
                break
        else:
            break
        if decrement < _LAST_STEP:
            break
    return matrix


def _with_entries(matrix: Array, cells: tuple[np.ndarray, ...], entries: Array) -> Array:
    result = matrix.copy()
    result[cells] = result[cells[::-1]] = entries
    return result
