"""What a repair method is given, and what it hands back."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hessfix.linalg.square import Square
from hessfix.repair.spectrum import exceeds, noise, rescaled, to_correlation
from hessfix.support.arrays import Array, Mask


@dataclass(frozen=True)
class Problem:
    """A checked repair problem.

    Attributes
    ----------
    square : Square
        The caller's matrix, for its labels.
    values : ndarray
        Symmetric, with a positive diagonal, and NaN where an entry is missing.
    correlation : bool
        Whether the result must have a unit diagonal.
    floor : ndarray
        The result minus ``diag(floor)`` must be positive semidefinite.
    automatic : bool
        Whether the floor is the default, which any matrix that is safely definite already satisfies.
    weights, fixed : ndarray or None
        Symmetric.
    """

    square: Square
    values: Array
    correlation: bool
    floor: Array
    automatic: bool
    weights: Array | None = None
    fixed: Mask | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def sd(self) -> Array:
        return np.sqrt(np.diag(self.values))

    def least(self, variances: Array) -> Array:
        """The floor that a matrix with these variances must exceed to be left alone."""
        rounding = noise(len(self)) * variances
        if not self.floor.any():
            return -rounding
        return np.where(self.automatic | (self.floor < 5 * rounding), rounding, self.floor - rounding)

    def accepts(self, matrix: Array) -> bool:
        return not np.isnan(matrix).any() and exceeds(matrix, self.least(np.diag(matrix)))

    def standardized(self) -> Self:
        """The same problem for the correlations. Weights keep their meaning only if the caller rescales them."""
        return replace(self, values=to_correlation(self.values), correlation=True, floor=self.floor / self.sd**2)

    def unstandardize(self, correlations: Array) -> Array:
        """Scale back, leaving every entry whose correlation did not move exactly as it was."""
        return np.where(correlations == to_correlation(self.values), self.values, rescaled(correlations, self.sd))


@dataclass(frozen=True)
class Solution:
    """A method's answer, with the figures and remarks that belong in its report."""

    matrix: Array
    iterations: int = 0
    converged: bool = True
    details: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
