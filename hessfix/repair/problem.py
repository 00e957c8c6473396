"""What a repair method is given, and what it hands back."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hessfix.linalg.square import Square
from hessfix.repair.floor import FloorRule
from hessfix.repair.spectrum import exceeds, rescaled, scales, to_correlation
from hessfix.support.arrays import Array, Mask


@dataclass(frozen=True)
class Problem:
    """A checked repair problem.

    Attributes
    ----------
    square : Square
        The caller's matrix, for its labels.
    values : ndarray
        Symmetric, with NaN where an entry is missing. Only a covariance matrix can have a negative variance.
    correlation : bool
        Whether the result must have a unit diagonal.
    floor : ndarray
        The result minus ``diag(floor)`` must be positive semidefinite.
    automatic : bool
        Whether the floor is the default, which any matrix that is safely definite already satisfies.
    weights, fixed : ndarray or None
        Symmetric.
    rule : FloorRule
        Where `floor` comes from.
    """

    square: Square
    values: Array
    correlation: bool
    floor: Array
    automatic: bool
    weights: Array | None = None
    fixed: Mask | None = None
    rule: FloorRule = FloorRule()  # noqa: RUF009 (it is frozen)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def sd(self) -> Array:
        return np.sqrt(scales(self.values))

    def accepts(self, matrix: Array) -> bool:
        return not np.isnan(matrix).any() and exceeds(matrix, self.rule.least(np.diag(matrix)))

    def standardized(self) -> Self:
        """Return the same problem for the correlations. Weights keep their meaning only if the caller rescales them."""
        variances = scales(self.values)
        rule = replace(self.rule, units=self.rule.units * variances)
        return replace(
            self, values=to_correlation(self.values), correlation=True, floor=self.floor / variances, rule=rule
        )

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
