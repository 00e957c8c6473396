"""The default prior's densities on the levels of coded factors, as plain data. Stored priors name this module."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hessfix.support.arrays import Array


@dataclass(frozen=True, eq=False)
class LevelLogistics:
    """As `Logistics`, for forms that are too many to write out: each of the `means` less its fit by `parents`."""

    means: sparse.csr_array  # (levels, parameters)
    parents: Array  # (levels, k)
    projection: Array  # (k, levels)
    centres: Array
    powers: Array

    @property
    def cost(self) -> float:
        return 1e-8 * len(self.powers) + 1e-9 * int(self.means.nnz)

    def contrasts(self, columns: Array) -> Array:
        """Return the forms, without their centres, at each column of parameters."""
        means = self.means @ columns
        return np.asarray(means - self.parents @ (self.projection @ means))

    def spread(self, slopes: Array) -> Array:
        """Return the slopes by the parameters of a function that has these `slopes` by the forms, in columns."""
        return np.asarray(self.means.T @ (slopes - self.projection.T @ (self.parents.T @ slopes)))

    def log_density(self, params: Array) -> Array:
        return np.asarray(self.powers @ log_logistic(self.contrasts(params.T) + self.centres[:, None]))

    def gradient(self, params: Array) -> Array:
        values = self.contrasts(params.T) + self.centres[:, None]
        return self.spread(-self.powers[:, None] * np.tanh(values / 2)).T

    def hessian(self, params: Array, basis: Array) -> Array:
        values, moves = self.contrasts(params) + self.centres, self.contrasts(basis)
        return np.asarray(-(moves.T * (self.powers * (1 - np.tanh(values / 2) ** 2) / 2)) @ moves)


def log_logistic(values: Array) -> Array:
    """Return the log of the standard logistic density."""
    sizes = np.abs(values)
    return np.asarray(-sizes - 2 * np.log1p(np.exp(-sizes)))
