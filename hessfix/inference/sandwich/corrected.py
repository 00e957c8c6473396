"""The clusters' scores, corrected for their leverage: CR2 (Bell and McCaffrey 2002) and the jackknife, CR3.

Both multiply a cluster's whitened residuals by a power of C, their covariance under the working model. Without
sampling weights C is the cluster's block of I - H. In general it is the identity less a few signed outer products: one
or two for each dense column, and as many for each cell, which is the part of a level that lies in the cluster. So the
power is taken in a small Krylov space, and the cost is linear in a large cluster's rows and in the nested levels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hessfix.design import Design
from hessfix.inference.sandwich.freedom import ClusterMoments
from hessfix.inference.sandwich.levels import cells_of, is_nested
from hessfix.inference.sandwich.reduced import ReducedModel
from hessfix.likelihood import Likelihood
from hessfix.likelihood.covariance import RobustCovariance, totals
from hessfix.support.arrays import Array, Indices

_NO_RESIDUAL = 1e-7  # an eigenvalue of C below which the cluster alone fits that direction
_KRYLOV_BLOCKS = 8  # where cells matter; the variances then have about four digits
_STEP = 1e-6  # in the index, for a derivative
_CELLS_PER_BATCH = 1 << 20


@dataclass(frozen=True, eq=False)
class WorkingFit:
    """The weighted least squares fit of a regression's last scoring step. Every weight is positive.

    The errors are taken to be independent, and to have the inverse `weights` as their variances; or equal variances,
    if those are `sampling_weights`. The estimates wanted are the dense coefficients.
    """

    design: Design
    weights: Array
    residuals: Array  # times the root of the weights
    clusters: Indices  # from 0, with none empty
    sampling_weights: bool = False
    tilts: Array | float = 0.0  # the derivatives of the log weights by the index

    @cached_property
    def _spread(self) -> Array:
        """The standard deviation of each whitened error, shape (rows, 1)."""
        variances = self.weights / self.weights.mean() if self.sampling_weights else np.ones(len(self.weights))
        return np.sqrt(variances)[:, None]

    @cached_property
    def _factors(self) -> tuple[list[Indices], list[Indices]]:
        """The factors that stay as codes, of which only the first may need cells, and those that become columns."""
        factors = sorted(
            (np.unique(own, return_inverse=True)[1] for own in self.design.factors), key=lambda f: -f.max()
        )
        factors[1:] = [own for own in factors[1:] if not is_nested(factors[0], own)]  # or it adds nothing
        is_free = [not self.sampling_weights and is_nested(own, self.clusters) for own in factors]
        is_coded = [not k or (is_free[0] and own) for k, own in enumerate(is_free)]
        coded, others = ([own for own, one in zip(factors, is_coded, strict=True) if one == side] for side in (1, 0))
        return coded, others

    @property
    def added_cells(self) -> int:
        """The size of the columns that are made of coded factors."""
        return len(self.weights) * sum(int(own.max()) + 1 for own in self._factors[1])

    def rough_freedom(self, contrasts: Array) -> Array:
        """Return the effective number of clusters for each column. It ignores leverage, and so tends to be high."""
        factorization = self.design.factorize(self.weights)
        rows = factorization.within @ (factorization.root @ (factorization.root.T @ contrasts))
        return effective_clusters(rows * np.sqrt(self.weights)[:, None] * self._spread, self.clusters)

    @cached_property
    def _hat(self) -> tuple[Array, Array, Array]:
        """Each row's influence on the estimates, and the dense and the cells' vectors of C, which take `_signs`."""
        (coded, others), spread, root = self._factors, self._spread, np.sqrt(self.weights)[:, None]
        dense = self.design.dense
        dense = np.hstack([dense, Design(dense, tuple(others)).indicators.toarray()]) if others else dense
        factorization = Design(dense, tuple(coded)).factorize(self.weights)
        basis = root * (factorization.within @ factorization.root)
        influence = spread * (basis @ factorization.root[: self.design.width].T)
        levels = np.zeros((len(root), 0))
        if coded and (self.sampling_weights or not is_nested(coded[0], self.clusters)):
            levels = root / np.sqrt(np.bincount(coded[0], self.weights))[coded[0], None]
        if not self.sampling_weights:
            return influence, basis, levels
        # (I - H) S (I - H) is S - L R' - R L', where H = L L'; and that sum is a difference of two squares.
        weighted = spread**2 * basis
        right = root * factorization.partial_out(weighted / root) - basis @ (basis.T @ weighted) / 2
        means = np.bincount(coded[0], (spread * levels)[:, 0] ** 2)[coded[0], None] if coded else 0.0
        pairs = (basis, right), (levels, levels * (spread**2 - means / 2))
        basis, levels = (np.hstack([one + other, one - other]) / (np.sqrt(2) * spread) for one, other in pairs)
        return influence, basis, levels

    def _signs(self, count: int) -> Array:
        return np.repeat([1.0, -1.0], count // 2) if self.sampling_weights else np.ones(count)

    def _times_covariance(self, rows: Indices, vectors: Array) -> Array:
        """Return C times `vectors`, of shape (clusters, their rows, any)."""
        dense, levels = self._hat[1][rows], self._hat[2][rows.ravel()]
        product = vectors - dense * self._signs(dense.shape[2]) @ (dense.mT @ vectors)
        for sign, level in zip(self._signs(levels.shape[1]), levels.T[:, :, None], strict=True):
            codes, own = cells_of(self._factors[0][0][rows.ravel()], self.clusters[rows.ravel()])
            sums = totals(level * vectors.reshape(rows.size, -1), codes, len(own))
            product -= sign * (level * sums[codes]).reshape(vectors.shape)
        return np.asarray(product)

    def _spectra(self) -> Iterator[tuple[Indices, Array, Array]]:
        """Yield the rows of some clusters of one size, and the eigenpairs of C that the influence meets."""
        influence, dense, levels = self._hat
        order, sizes = np.argsort(self.clusters, kind="stable"), np.bincount(self.clusters)
        width = (dense.shape[1] + influence.shape[1]) * _KRYLOV_BLOCKS if levels.size else dense.shape[1]
        for size in np.unique(sizes).tolist():
            firsts = (sizes.cumsum() - sizes)[sizes == size]
            for some in np.array_split(firsts, min(len(firsts), len(firsts) * size * width // _CELLS_PER_BATCH + 1)):
                rows = order[some[:, None] + np.arange(size)]
                if size <= width:
                    space = np.broadcast_to(np.eye(size), (len(rows), size, size))
                else:
                    blocks = [np.dstack([dense[rows], influence[rows]]) if levels.size else dense[rows]]
                    for _ in range(_KRYLOV_BLOCKS - 1 if levels.size else 0):
                        blocks.append(self._times_covariance(rows, blocks[-1]) - blocks[-1])
                    space = np.linalg.qr(np.dstack(blocks))[0]
                values, vectors = np.linalg.eigh(space.mT @ self._times_covariance(rows, space))
                yield rows, np.where(values > _NO_RESIDUAL, values, np.inf)[:, :, None], space @ vectors

    def jackknife(self) -> Array:
        """Return how far one scoring step without each cluster lowers the contrasts, shape (clusters, contrasts).

        For least squares that is the whole way. What only the cluster itself determines stays where it is.
        """
        return np.vstack([self._scores(rows, values, vectors) for rows, values, vectors in self._spectra()])

    def _scores(self, rows: Indices, divisors: Array, vectors: Array) -> Array:
        residuals = vectors.mT @ (self.residuals[rows, None] / self._spread[rows]) / divisors
        return np.asarray(np.sum(residuals * (vectors.mT @ self._hat[0][rows]), axis=1))

    @cached_property
    def bias_reduced(self) -> tuple[Array, ClusterMoments]:
        """The scores whose cross-products are the CR2 covariance, shape (clusters, contrasts), and its moments."""
        influence, dense, levels = self._hat
        scores, counts, own, shared, crossed = [], [], [], [], []
        is_crossed = bool(levels.size) and not is_nested(self._factors[0][0], self.clusters)
        for rows, values, vectors in self._spectra():
            scores.append(self._scores(rows, np.sqrt(values), vectors))
            turn, triangle = np.linalg.qr(np.isfinite(values) * (vectors.mT @ influence[rows]))
            adjusted = (vectors @ (turn / np.sqrt(values))).mT
            counts += [adjusted.shape[1]] * len(rows)
            own.append(np.concatenate(triangle))
            shared.append(np.concatenate(adjusted @ dense[rows]))
            crossed += [self._by_level(rows, adjusted)] if is_crossed else []
        matrix: Any = np.vstack(shared)
        signs = self._signs(dense.shape[1])
        if is_crossed:
            matrix = sparse.hstack([sparse.csr_array(matrix), sparse.vstack(crossed)], format="csr")
            signs = np.append(signs, self._signs(matrix.shape[1] - len(signs)))
        return np.vstack(scores), ClusterMoments(np.cumsum([0, *counts]), np.vstack(own), matrix, signs)

    def _by_level(self, rows: Indices, adjusted: Array) -> Any:
        """Return the product of each cluster's `adjusted` and its rows of the levels' vectors, as sparse rows."""
        codes, (count, height, _) = self._factors[0][0], adjusted.shape
        where = np.broadcast_arrays(np.arange(count * height).reshape(count, height, 1), codes[rows][:, None])
        shape, where = (count * height, codes.max() + 1), tuple(part.ravel() for part in where)
        cells = ((adjusted * level[rows][:, None]).ravel() for level in self._hat[2].T)
        return sparse.hstack([sparse.csr_array((values, where), shape) for values in cells])


def working_fit(likelihood: Likelihood, reduced: ReducedModel, asked: RobustCovariance) -> WorkingFit | None:
    """Return the fit along the reduced model's basis; None unless the model is least squares or a GLM."""
    model, absorbed = asked.working, likelihood.absorbed
    if model is None or len(likelihood.designs) != 1 or not reduced.basis.size:
        return None
    (predictor,) = likelihood.designs
    exog, rows = predictor.exog, predictor.model_rows(np.arange(len(predictor.exog)))
    offset = 0.0 if predictor.offset is None else predictor.offset
    if model.exog is not None:
        exog, rows, offset = model.exog, np.arange(asked.rows), 0.0
    index = exog @ reduced.maximum[predictor.columns] + offset if absorbed is None else absorbed.index[rows]
    weights, residuals = model.at(rows, index)
    used = reduced.rows[rows] & (weights > 0) & np.isfinite(weights)
    rows, weights, dense = rows[used], weights[used], exog[used] @ reduced.basis[predictor.columns]
    scale = np.mean(weights @ dense**2)  # without it the model-based variances would not be about 1
    design = Design(dense, () if absorbed is None else tuple(codes[rows] for codes in absorbed.factors))
    clusters = np.unique(asked.clusters[0][rows], return_inverse=True)[1]
    tilts = np.nan_to_num(np.log(model.at(rows, index[used] + _STEP)[0] / weights) / _STEP, posinf=0.0, neginf=0.0)
    residuals = residuals[used] / np.sqrt(scale)
    return WorkingFit(design, weights / scale, residuals, clusters, model.sampling_weights, tilts)


def effective_clusters(influence: Array, clusters: Indices) -> Array:
    """Return, for each column, the number of equal clusters among which its squares would be as evenly shared.

    That is the effective number of clusters of Carter, Schnepel and Steigerwald (2017).
    """
    shares = totals(influence**2, clusters, clusters.max() + 1)
    return np.asarray(shares.sum(axis=0) ** 2 / np.sum(shares**2, axis=0))
