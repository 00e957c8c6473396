"""log det(I) over the identified directions."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hessfix.likelihood import Likelihood
from hessfix.likelihood.information import Information
from hessfix.search.starts import orthonormal_basis
from hessfix.support.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class Determinant:
    """The determinant of one block of the information, in a `basis` of the directions that the design identifies.

    The information about a distance grows as one over that distance, so the determinant is multiplied by each. What
    is left is smooth down to zero.
    """

    information: Information
    basis: Array

    @classmethod
    def of(cls, information: Information, likelihood: Likelihood, free: Mask) -> "Determinant":
        """Return the determinant over the `free` parameters, those of the model without its redundant columns."""
        return cls(information, orthonormal_basis(likelihood, free)[:, information.columns[free[information.columns]]])

    def at(self, params: Array) -> tuple[float, Array]:
        """Return the log determinant and a root of the inverse information; minus infinity and NaN if singular."""
        values, roots = self.factored(self.information.matrix(params, self.basis)[None])
        return float(values[0] + params[self.information.logged].sum()), roots[0]

    def factored(self, matrices: Array) -> tuple[Array, Array]:
        """Return `at` for a stack of information matrices in this basis, without the factor for the distances."""
        inverses = np.empty_like(matrices)
        for k, matrix in enumerate(matrices):
            factor, failed = lapack.dpotrf(matrix)
            inverses[k] = np.nan if failed else lapack.dtrtri(factor)[0]
        values = -2 * np.log(inverses.diagonal(axis1=1, axis2=2)).sum(axis=1)
        singular = ~np.isfinite(values)
        values[singular], inverses[singular] = -np.inf, np.nan
        return values, self.basis @ inverses

    def slopes(self, params: Array, root: Array) -> Array:
        """Return the gradient, by the distances themselves for the parameters that are their logs."""
        slopes, logged = self.information.gradient(params, root), self.information.logged
        slopes[logged] += np.exp(-params[logged])
        return slopes
