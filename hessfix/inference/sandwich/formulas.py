"""The sandwich, as functions of plain arrays.

`scores` has a row for each observation, and is in coordinates in which the bread is the identity: it is
``raw_scores @ root``, where ``root @ root.T`` is the model-based covariance. The sandwich is then its own meat.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hessfix.likelihood.covariance import RobustCovariance, totals
from hessfix.support.arrays import Array, Indices

_NO_VARIANCE = 1e-12  # of the largest variance, or of the model-based one; what is left is rounding
_NO_SHARE = 1e-7  # of a direction's squared length: the part outside its cluster, or outside other directions
# Of the model-based variance, for the directions that too few clusters leave with none. It keeps the draws from
# collapsing there, and is small enough to leave the sandwich's correlations nearly as they are.
_FILL = 0.25


@dataclass(frozen=True, eq=False)
class BlindSpots:
    """Directions of unit length in which the scores add up to zero whatever the data, so that no sandwich sees them."""

    exact: Array  # every row that they move is fitted exactly
    nested: Array  # each moves the rows of one cluster alone
    levels: Array  # those of fixed effects that are nested in clusters; orthonormal, and orthogonal to `nested`

    @property
    def span(self) -> Array:
        """An orthonormal basis of them all."""
        both = np.hstack([self.exact, self.nested, self.levels])
        return np.asarray(linalg.orth(both, np.sqrt(_NO_SHARE))) if both.size else both


def meat(scores: Array, covariance: RobustCovariance, rank: int, leverages: Array | None = None) -> Array:
    """Return the meat, with statsmodels' small-sample factors for this `rank`. HC2 and HC3 need `leverages`."""
    if covariance.frequencies is not None and not covariance.clusters:
        scores = scores / np.sqrt(np.where(covariance.frequencies > 0, covariance.frequencies, 1.0))[:, None]
    if leverages is not None:
        room = np.where(leverages < 1 - _NO_SHARE, 1 - leverages, np.inf)  # a row with none has no residual either
        scores = scores / room[:, None] ** (covariance.leverage_power / 2)
    total = np.zeros((scores.shape[1],) * 2)
    for weight, left, right in _products(scores, covariance):
        if covariance.corrected and covariance.clusters:
            weight *= len(left) / max(len(left) - 1, 1)
        total += weight * (left.T @ right)
    if covariance.corrected:
        total *= (len(scores) - bool(covariance.clusters)) / max(len(scores) - rank, 1)
    return covariance.factor * (total + total.T) / 2


def _products(values: Array, covariance: RobustCovariance) -> Iterator[tuple[float, Array, Array]]:
    """Give weights and pairs of arrays, whose cross-products add up over all pairs of rows that may be dependent."""
    for sign, codes in zip((1.0, 1.0, -1.0), _with_intersection(covariance.clusters), strict=False):
        sums = totals(values, codes, codes.max(initial=-1) + 1)
        yield sign, sums, sums
    if not covariance.clusters:
        weights = [1.0] if covariance.lag_weights is None else covariance.lag_weights[: len(values)]
        for lag, weight in enumerate(weights):
            yield float(weight) * (2 if lag else 1), values[lag:], values[: len(values) - lag]


def _with_intersection(clusters: tuple[Indices, ...]) -> tuple[Indices, ...]:
    if len(clusters) < 2:
        return clusters
    first, second = clusters
    return first, second, np.unique(first * (second.max(initial=0) + 1) + second, return_inverse=True)[1]


def _between_rows(values: Array, covariance: RobustCovariance) -> Array:
    """Return each column's sum of products over the pairs of different rows that may be dependent."""
    pairs = (weight * np.einsum("ij,ij->j", left, right) for weight, left, right in _products(values, covariance))
    return np.asarray(sum(pairs) - np.einsum("ij,ij->j", values, values))


def intraclass_correlation(scores: Array, covariance: RobustCovariance) -> float:
    """Return the columns' pooled products between rows over what they would be with one sign, from 0 to 1."""
    most = _between_rows(np.abs(scores), covariance).sum()
    if not most > _NO_VARIANCE * np.sum(scores**2):
        return 1.0  # nothing shows that the rows are any less alike
    return float(np.clip(_between_rows(scores, covariance).sum() / most, 0, 1))


def design_effects(sizes: Array, covariance: RobustCovariance, correlation: float) -> Array:
    """Return Kish's 1 + (m - 1) * correlation for each column of `sizes`, the rows' weights in a sum."""
    own = np.einsum("ij,ij->j", sizes, sizes)
    return np.asarray(1 + correlation * np.maximum(_between_rows(sizes, covariance), 0) / np.where(own > 0, own, 1))


def blind_spots(scores: Array, clusters: tuple[Indices, ...], levels: Array) -> BlindSpots:
    """Return the blind directions: of rows with leverage 1, of nested `levels`, and of other nested columns."""
    variances, axes = np.linalg.eigh(scores.T @ scores)
    exact = variances < _NO_VARIANCE * variances.max(initial=1.0)
    nested = [np.zeros((len(axes), 0))]
    if clusters:
        root = axes[:, ~exact] / np.sqrt(variances[~exact])
        if levels.size and root.size:
            root = root @ linalg.null_space(levels.T @ root, _NO_SHARE)
        nested += [root @ own for codes in clusters for own in _within_one_cluster(scores @ root, codes)]
    directions = np.hstack(nested)
    return BlindSpots(axes[:, exact], directions / np.linalg.norm(directions, axis=0), levels)


def _within_one_cluster(orthonormal: Array, codes: Indices) -> Iterator[Array]:
    """Find, for each cluster, the combinations of the columns that are zero outside it."""
    order, ends = np.argsort(codes, kind="stable"), np.append(0, np.bincount(codes).cumsum())
    leverages = np.bincount(codes, np.einsum("ij,ij->i", orthonormal, orthonormal))
    for cluster in np.flatnonzero(leverages > 1 - _NO_SHARE):
        _, shares, axes = np.linalg.svd(orthonormal[order[ends[cluster] : ends[cluster + 1]]], full_matrices=False)
        yield axes[shares**2 > 1 - _NO_SHARE].T


def full_rank(sandwich: Array, blind: Array, root: Array) -> Array:
    """Return the sandwich outside the orthonormal `blind` directions, with a variance in every other one.

    It lacks some if there are too few clusters, and can have negative ones under two-way clustering. They are filled
    in, and then each coefficient gets its own variance back: the rows of the square `root` give the coefficients.
    """
    seen = np.linalg.qr(blind, mode="complete")[0][:, blind.shape[1] :]
    variances, axes = np.linalg.eigh(seen.T @ sandwich @ seen)
    lacking = variances < _NO_VARIANCE * variances.max(initial=1.0)
    factor = seen @ axes * np.sqrt(np.where(lacking, _FILL, variances))
    if lacking.any():
        shares = (root @ seen @ axes) ** 2
        own, filled = shares @ variances, shares @ np.where(lacking, _FILL, variances)
        usable = (own > _NO_SHARE * filled) & (filled > _NO_SHARE * (root**2).sum(axis=1))
        factor = np.linalg.solve(
            root, np.sqrt(np.where(usable, own, 1) / np.where(usable, filled, 1))[:, None] * root @ factor
        )
    return np.asarray(factor @ factor.T)
