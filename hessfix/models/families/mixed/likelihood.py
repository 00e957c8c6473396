"""The likelihood of a linear mixed model, from sufficient statistics of its groups."""

import copy
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from hessfix.likelihood.base import Likelihood
from hessfix.support.arrays import Array, Indices

_CELLS_PER_BLOCK = 1 << 17
_LARGEST_UNROLLED = 8  # above this many random effects in a group, LAPACK beats arithmetic across the batch


@dataclass(frozen=True, eq=False)
class Group:
    """One group's rows, and the design of its random effects."""

    rows: Indices
    correlated: Array  # columns whose effects have an unrestricted covariance matrix
    components: list[Array]  # for each variance component, the columns whose effects share that variance

    @property
    def design(self) -> Array:
        """All the columns."""
        return np.hstack([self.correlated, *self.components])


@dataclass(frozen=True, eq=False)
class _Stack:
    """Groups rotated onto the span of their random effects, all of one dimension."""

    loadings: Array  # (size, size, designs, variance parameters): the covariance is I + loadings @ parameters
    data: Array  # (size, copies, designs, columns): groups with the same design share one factorization
    counts: Array  # (designs,): how many groups have each design


def split_by_span(design: Array, data: Array) -> tuple[Array, Array, Array]:
    """Return `design` and `data` in an orthonormal basis of the design's span, and the rest of `data`."""
    if not design.size:
        return design[:0], data[:0], data
    norms = np.linalg.norm(design, axis=0)
    basis, values, _ = np.linalg.svd(design / np.where(norms > 0, norms, 1.0), full_matrices=False)
    basis = basis[:, values > 1e-11]
    inside = basis.T @ data
    return basis.T @ design, inside, data - basis @ inside


class MixedLikelihood(Likelihood):
    """``-(log|V| + n log(r' inv(V) r)) / 2`` for residuals r whose covariance is V times an unknown scale.

    Up to a constant this is both the profile over the scale and the integral over its logarithm. The parameters
    are the fixed effects, the lower triangle of the correlated effects' covariance, and the variance components.
    """

    tails_are_known = True

    def __init__(
        self, names: Sequence[str], starts: Sequence[Array], endog: Array, exog: Array, groups: Sequence[Group]
    ) -> None:
        super().__init__(names, starts, len(endog))
        self.fitted_by_reml = False
        self.has_absorbed_effects = False
        self._restricted = False
        self._rows, self._fixed = exog.shape
        # Residuals from the first start, on an orthonormal basis, lose no digits to large means or collinearity.
        self._origin = self.starts[0][: self._fixed]
        self._to_basis = split_by_span(exog, endog)[0]
        basis = exog @ _right_inverse(self._to_basis)
        self._design_log_det = 2 * np.log(np.abs(_triangle(self._to_basis.T).diagonal())).sum()
        data = np.column_stack([basis, endog - exog @ self._origin])
        within, self._stacks = _sufficient_statistics(groups, data)
        self._within = _triangle(within)
        self.cost = 1.5e-6 + sum(map(_seconds, self._stacks))

    def criterion(self) -> Likelihood:
        """Return, for a REML fit, the restricted likelihood that it maximized.

        Where the fixed effects absorb a random effect, ML puts its variance at 0 whatever the data. Only REML shows
        that they say nothing about it, so that is examined, without judging an ML fit's estimates by it.
        """
        if self._restricted or not (self.fitted_by_reml or self.has_absorbed_effects):
            return self
        restricted = copy.copy(self)
        restricted._restricted = True
        restricted.estimate = self.estimate if self.fitted_by_reml else None
        restricted.cost = self.cost * (1 + len(self._to_basis) / 2)
        return restricted

    def _loglike(self, params: Array) -> Array:
        columns = self._within.shape[1] if self._restricted else 1
        cells = sum(stack.loadings[..., 0].size + stack.data[..., 0].size * columns for stack in self._stacks)
        step = max(1, _CELLS_PER_BLOCK // max(cells, 1))
        evaluate = self._reml if self._restricted else self._ml
        return np.concatenate([evaluate(params[first : first + step]) for first in range(0, len(params), step)])

    def _contrasts(self, params: Array) -> Array:
        """Return the combinations of the data's columns that are the residuals, shape (columns, draws)."""
        return np.vstack([self._to_basis @ (self._origin - params[:, : self._fixed]).T, np.ones(len(params))])

    def notes_at(self, params: Array) -> list[str]:
        scale = self._squares(params[None])[1][0] / max(self._rows - len(self._to_basis), 1)
        return [
            f"Variances and covariances are relative to the residual variance (about {float(f'{scale:.3g}'):g}): "
            "multiply by it for the units of the outcome. It is integrated out under a flat prior on its logarithm.",
            *self.notes,
        ]

    def _ml(self, params: Array) -> Array:
        return _profile(*self._squares(params), self._rows)

    def _squares(self, params: Array) -> tuple[Array, Array]:
        """Return log|V| and r' inv(V) r for each row of `params`."""
        contrasts = self._contrasts(params)
        squares, log_det = ((self._within @ contrasts) ** 2).sum(axis=0), np.zeros(len(params))
        for stack in self._stacks:
            whitened, log_dets = _whiten(stack, params[:, self._fixed :], _times(stack.data, contrasts))
            squares += np.einsum("icgd,icgd->d", whitened, whitened)
            log_det += stack.counts @ log_dets
        return log_det, squares

    def _reml(self, params: Array) -> Array:
        draws, rank = len(params), len(self._to_basis)
        parts, log_det = [np.broadcast_to(self._within, (draws, *self._within.shape))], np.zeros(draws)
        for stack in self._stacks:
            size, _, designs, columns = stack.data.shape
            data = stack.data.transpose(0, 3, 1, 2).reshape(size, -1, designs, 1)
            whitened, log_dets = _whiten(stack, params[:, self._fixed :], np.repeat(data, draws, axis=3))
            parts.append(whitened.reshape(size, columns, -1, draws).transpose(3, 0, 2, 1).reshape(draws, -1, columns))
            log_det += stack.counts @ log_dets
        factor = _triangle(np.nan_to_num(np.concatenate(parts, axis=1)))
        squares = (np.einsum("dij,jd->di", factor, self._contrasts(params)) ** 2).sum(axis=1)
        log_det += np.log(np.diagonal(factor, axis1=1, axis2=2)[:, :rank] ** 2).sum(axis=1)
        return _profile(log_det + self._design_log_det, squares, self._rows - rank)


def _triangle(rows: Array) -> Array:
    """Return the fewest rows with the same sums of squares and products."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _profile(log_det: Array, squares: Array, count: int) -> Array:
    return -(log_det + count * (1 + np.log(2 * np.pi * squares / count))) / 2


def _right_inverse(matrix: Array) -> Array:
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1.0
    return np.linalg.pinv(matrix / norms) / norms[:, None]


def _times(array: Array, matrix: Array) -> Array:
    return (array.reshape(-1, len(matrix)) @ matrix).reshape(*array.shape[:-1], -1)


def _sufficient_statistics(groups: Sequence[Group], data: Array) -> tuple[Array, list[_Stack]]:
    """Return what the random effects cannot reach, and the rest with the groups of equal design pooled."""
    loadings_by_key: dict[bytes, Array] = {}
    within, data_by_key = [], defaultdict(list)
    for group in groups:
        rotated, inside, rest = split_by_span(group.design, data[group.rows])
        within.append(rest)
        for loadings, block in _independent_blocks(group, rotated, inside):
            mantissas, exponents = np.frexp(loadings)
            key = (np.round(mantissas, 12) + 0.0).tobytes() + exponents.tobytes()
            loadings_by_key.setdefault(key, loadings)
            data_by_key[key].append(block)
    by_shape = defaultdict(list)
    for key, blocks in data_by_key.items():
        pooled = np.array(blocks).reshape(len(blocks), -1)
        if len(pooled) > pooled.shape[1]:
            pooled = _triangle(pooled)
        pooled = pooled.reshape(len(pooled), *blocks[0].shape).swapaxes(0, 1)
        by_shape[pooled.shape].append((loadings_by_key[key], pooled, len(blocks)))
    stacks = []
    for members in by_shape.values():
        all_loadings, all_data, counts = zip(*members, strict=True)
        stacks.append(_Stack(np.stack(all_loadings, axis=2), np.stack(all_data, axis=2), np.array(counts, dtype=float)))
    return np.vstack(within), stacks


def _independent_blocks(group: Group, rotated: Array, data: Array) -> list[tuple[Array, Array]]:
    """Return the loadings and data of parts of a group that are uncorrelated whatever the parameters."""
    size, order = len(rotated), group.correlated.shape[1]
    if not size:
        return []
    terms = []
    for i, j in zip(*np.tril_indices(order), strict=True):
        product = np.outer(rotated[:, i], rotated[:, j])
        terms.append(product if i == j else product + product.T)
    ends = np.cumsum([order] + [component.shape[1] for component in group.components])
    terms += [rotated[:, first:last] @ rotated[:, first:last].T for first, last in pairwise(ends)]
    loadings = np.stack(terms, axis=2)
    if size == 1 or order > 1:
        return [(loadings, data)]
    # The terms of a balanced design commute, so the eigenvectors of one mixture of them diagonalize them all.
    sizes = np.abs(loadings).max(axis=(0, 1))
    mixture = loadings @ (np.sqrt(np.arange(2, len(terms) + 2)) / np.where(sizes > 0, sizes, 1.0))
    vectors = np.linalg.eigh(mixture)[1]
    turned = np.stack([vectors.T @ term @ vectors for term in terms], axis=2)
    turned[np.abs(turned) <= 1e-11 * sizes] = 0.0
    data = vectors.T @ data
    coupled = np.flatnonzero(turned.any(axis=2).sum(axis=1) > turned[np.diag_indices(size)].any(axis=1))
    parts = [np.array([i]) for i in np.setdiff1d(np.arange(size), coupled)] + [coupled] * bool(len(coupled))
    return [(turned[np.ix_(part, part)], data[part]) for part in parts]


def _seconds(stack: _Stack) -> float:
    size, copies, designs, columns = stack.data.shape
    factorization = 1e-9 * size**3 + 1e-8 * size**2 if size <= _LARGEST_UNROLLED else 2e-8 * size**2 + 3e-11 * size**3
    return designs * (1e-8 + factorization + copies * size * (2e-9 * size + 3e-10 * columns))


def _whiten(stack: _Stack, variances: Array, data: Array) -> tuple[Array, Array]:
    """Return ``inv(L) @ data`` and ``log|L L'|`` for each design's and draw's Cholesky factor L; NaN if it has none.

    `data` has shape (size, copies, designs, draws), and is overwritten.
    """
    size = len(data)
    if size > _LARGEST_UNROLLED:
        return _whiten_large(stack, variances, data)
    matrix = _times(stack.loadings, variances.T)
    determinant = np.ones(matrix.shape[2:])
    for j in range(size):
        pivot = 1 + matrix[j, j]
        determinant *= pivot
        root = np.sqrt(pivot)
        data[j] /= root
        column = matrix[j + 1 :, j] / root
        for i in range(j + 1, size):
            data[i] -= column[i - j - 1] * data[j]
            matrix[i, j + 1 : i + 1] -= column[i - j - 1] * column[: i - j]
    return data, np.log(determinant)


def _whiten_large(stack: _Stack, variances: Array, data: Array) -> tuple[Array, Array]:
    size, _, designs, draws = data.shape
    matrices = (variances @ stack.loadings.reshape(-1, variances.shape[1]).T).reshape(draws, size, size, designs)
    matrices[:, np.arange(size), np.arange(size)] += 1.0
    pivots = np.full((designs, draws, size), np.nan)
    for design, draw in np.ndindex(designs, draws):
        factor, failed = lapack.dpotrf(matrices[draw, :, :, design].T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            data[:, :, design, draw] = lapack.dtrtrs(factor, data[:, :, design, draw], lower=True)[0]
            pivots[design, draw] = factor.diagonal()
    return data, 2 * np.log(pivots).sum(axis=2)
