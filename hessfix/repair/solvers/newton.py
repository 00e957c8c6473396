"""The nearest semidefinite matrix with a given diagonal, by the dual Newton method of Qi and Sun (2006)."""

import numpy as np

from hessfix.repair.solvers.conjugate_gradient import solve
from hessfix.repair.spectrum import EPS, plus_diagonal
from hessfix.support.arrays import Array

# The error in the diagonal at the end. Rounding in a matrix of huge entries may excuse more, up to the second.
_TOLERANCE, _LOOSEST_TOLERANCE = 1e-9, 1e-6


def project_with_diagonal(matrix: Array, max_iter: int) -> tuple[Array, int, bool]:
    """Return the nearest semidefinite matrix with the same diagonal, the steps taken and whether they sufficed."""
    point = _DualPoint(matrix, np.zeros(len(matrix)))
    steps = 0
    while not point.optimal and steps < max_iter:
        steps += 1
        direction = point.newton_direction()
        slope = point.gradient @ direction
        for length in 0.5 ** np.arange(40):
            trial = _DualPoint(matrix, point.shift + length * direction)
            if trial.objective <= point.objective + 1e-4 * length * slope + point.rounding:
                break
        point = trial
    return point.primal(), steps, point.optimal


class _DualPoint:
    """The dual problem at one shift of the diagonal."""

    def __init__(self, matrix: Array, shift: Array) -> None:
        self.shift, self.diagonal = shift, np.diag(matrix)
        values, vectors = np.linalg.eigh(plus_diagonal(matrix, shift))
        split = int(np.searchsorted(values, 0, side="right"))
        self.low, self.high = values[:split], values[split:]
        self.low_vectors, self.high_vectors = vectors[:, :split], vectors[:, split:]
        self.reached = self.high_vectors**2 @ self.high
        self.gradient = self.reached - self.diagonal
        self.objective = self.high @ self.high / 2 - self.diagonal @ shift
        self.size = float(np.abs(values).max())
        self.rounding = 100 * EPS * (self.size * self.high.sum() + self.diagonal @ np.abs(shift))
        self.optimal = bool(
            np.abs(self.gradient).max() <= min(max(_TOLERANCE, 100 * EPS * self.size), _LOOSEST_TOLERANCE)
        )

    def newton_direction(self) -> Array:
        # The Jacobian is 1 within the positive eigenspace, 0 within the negative, and `mixing` between them.
        # Working from the smaller space, on the complement if need be, saves most of the cost.
        mixing = self.high[:, None] / (self.high[:, None] - self.low)
        complement = len(self.high) > len(self.low)
        if complement:
            few, many, mixing = self.low_vectors, self.high_vectors, 1 - mixing.T
        else:
            few, many = self.high_vectors, self.low_vectors
        norm = float(np.linalg.norm(self.gradient))
        ridge = 1e-6 * min(1.0, norm) / max(self.size, 1.0)

        def product(x: Array) -> Array:
            weighted = few * x[:, None]
            rows = few @ (few.T @ weighted) + 2 * many @ (mixing.T * (many.T @ weighted))
            part = np.einsum("ij,ij->i", rows, few)
            return (x - part if complement else part) + ridge * x

        squares = few**2
        part = squares.sum(axis=1) ** 2 + 2 * np.einsum("ij,ij->i", many**2 @ mixing.T, squares)
        diagonal = np.maximum(1 - part if complement else part, 1e-8) + ridge
        return solve(product, -self.gradient, diagonal, min(1e-2, max(norm, 0.1 * _TOLERANCE / norm)))

    def primal(self) -> Array:
        # Rescaling the factor's rows makes the diagonal exact and cannot spoil semidefiniteness.
        scale = np.sqrt(self.diagonal / np.maximum(self.reached, 1e-300))
        factor = self.high_vectors * np.sqrt(self.high) * scale[:, None]
        result = factor @ factor.T
        np.fill_diagonal(result, self.diagonal)
        return result
