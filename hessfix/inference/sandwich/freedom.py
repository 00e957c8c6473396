"""The degrees of freedom of a clustered variance, for any function of the parameters. Pickles name this module.

Under the working model the CR2 variance of a contrast is a quadratic form in independent errors, whose matrix has the
eigenvalues of a matrix P with a row and a column for each cluster. Satterthwaite's degrees of freedom are
trace(P)**2 / trace(P @ P) (Bell and McCaffrey 2002). Pustejovsky and Tipton (2018) extend them to joint tests.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from hessfix.support.arrays import Array, Indices

_DENSE_CELLS = 1 << 22  # clusters times levels, up to which dense products are the faster
_NO_VARIANCE = 1e-12  # of the largest, or of the model-based one: rounding


@dataclass(frozen=True, eq=False)
class ClusterMoments:
    """What P is made of. Cluster g has the rows from ``starts[g]`` to ``starts[g + 1]``, at most one a coefficient.

    For a contrast c, let y be the cluster's rows of ``own @ c``, and T[g] the product of y and its rows of `shared`.
    Then P[g, g] is ``y @ y``, and P[g, h] is ``-T[g] @ (signs * T[h])``.
    """

    starts: Indices
    own: Array
    shared: Any  # sparse, if a large factor crosses the clusters
    signs: Array

    def degrees_of_freedom(self, contrasts: Array) -> float:
        """Return those of the Wishart law that best fits the covariance of these columns; for one, Satterthwaite's.

        They are NaN if the clusters show nothing of some combination of the columns.
        """
        own = self.own @ (contrasts / np.linalg.norm(contrasts, axis=0))
        variances, axes = np.linalg.eigh(own.T @ own)
        if not variances[0] > _NO_VARIANCE * max(variances[-1], 1.0):
            return np.nan
        own, count, total = own @ (axes / np.sqrt(variances)), len(variances), 0.0
        diagonal = np.add.reduceat(own[:, :, None] * own[:, None, :], self.starts[:-1])
        sums = [self._sums(column) for column in own.T]
        for s, t in combinations_with_replacement(range(count), 2):
            a, b = sums[s], sums[t]
            total += 2 * (self._between(a, a, b, b) + (self._between(a, b, b, a) if s != t else 0.0))
        total += np.sum(diagonal**2) + np.sum(np.trace(diagonal, axis1=1, axis2=2) ** 2)
        return float(count * (count + 1) / total)

    def _sums(self, column: Array) -> Any:
        """Return T, with a row for each cluster."""
        sums = sparse.csr_array((column, np.arange(len(column)), self.starts)) @ self.shared
        return sums.toarray() if sparse.issparse(sums) and np.prod(sums.shape) <= _DENSE_CELLS else sums

    def _between(self, a: Any, b: Any, c: Any, d: Any) -> float:
        """Return the sum over g != h of ``(a[g] @ (signs * b[h])) * (c[g] @ (signs * d[h]))``."""
        b, d = b * self.signs, d * self.signs
        products = (a @ b.T) * (c @ d.T) if a.shape[0] <= a.shape[1] else (a.T @ c) * (b.T @ d)
        return float(products.sum() - (a * b).sum(axis=1) @ (c * d).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Freedom:
    """The t law that a robust covariance asks for. Without `moments`, every quantity has the `usual` freedom."""

    usual: float  # one fewer than there are clusters
    moments: ClusterMoments | None = None
    names: tuple[str, ...] = ()
    coordinates: Array | None = None  # maps the parameters with these names to those in which `moments` takes contrasts
