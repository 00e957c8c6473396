"""How definite a repaired matrix must be for the next program to accept it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hessfix.repair.spectrum import DEFAULT_FLOOR, EPS, noise
from hessfix.support.arrays import Array

# SciPy's multivariate distributions call an eigenvalue zero below this share of the largest.
SCIPY_CUTOFF = 1e6 * EPS
# The default floor as a share of the trace, which no eigenvalue exceeds. It leaves room for `_ENOUGH`.
_SHARE_OF_TRACE = 4e-10
# A result that ends at this share of the default floor still passes every check that the floor is for.
_ENOUGH = 0.6
# Passing SciPy's check may take this share of the smallest variance, which is within its sampling error.
_MOST_OF_A_VARIANCE = 0.01
# An allowance for the error of an eigenvalue routine may be this share of the floor that was asked for.
_MOST_OF_A_FLOOR = 0.05
_SINGLE_EPS = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class FloorRule:
    """Gives the floor for a matrix from its variances, which a repair may change.

    Attributes
    ----------
    asked : float or None
        The caller's `min_eigenvalue`.
    single : bool
        Whether the input was in single precision.
    for_scipy : bool
        Whether the default floor follows the trace, as SciPy's check does.
    units : ndarray or float
        The variances of the caller's matrix, if the rule is applied to its correlations.
    """

    asked: float | None = None
    single: bool = False
    for_scipy: bool = False
    units: Array | float = 1.0

    @classmethod
    def of(cls, asked: float | None, variances: Array, single: bool) -> Self:
        return cls(asked, single, bool(_SHARE_OF_TRACE * variances.sum() <= _MOST_OF_A_VARIANCE * variances.min()))

    def aim(self, variances: Array) -> Array:
        """Return the floor that a method is given."""
        if self.asked is not None:
            return self.asked / self.units + 2 * self.allowance(variances) if self.asked else np.zeros(len(variances))
        own = max(DEFAULT_FLOOR, 2 * self._rounding(len(variances))) * variances
        return np.maximum(own, self.for_scipy * _SHARE_OF_TRACE * np.sum(variances * self.units) / self.units)

    def least(self, variances: Array) -> Array:
        """Return what an input must exceed to be left alone."""
        if self.asked is None:
            return self._rounding(len(variances)) * variances
        return self.asked / self.units + self.allowance(variances) * (1 if self.asked else -1)

    def enough(self, variances: Array) -> Array:
        """Return what a method's answer must exceed."""
        return _ENOUGH * self.aim(variances) if self.asked is None else self.least(variances)

    def allowance(self, variances: Array) -> Array:
        """Return how far rounding, in the matrix or in the routine that checks it, can move the smallest eigenvalue."""
        routine = 4 * EPS * np.sum(variances * self.units)
        affordable = routine <= _MOST_OF_A_FLOOR * (self.asked or 0.0)
        return noise(len(variances)) * variances + affordable * routine / self.units

    def _rounding(self, n: int) -> float:
        # Storing and factoring in single precision each cost at most about n / 2 of its last digit.
        return (n + 4) * _SINGLE_EPS if self.single else noise(n)
