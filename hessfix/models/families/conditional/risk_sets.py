"""Cox's partial likelihood, with every risk set summed by additions alone.

A running sum that subtracts the rows which leave loses all its digits once the hazards differ widely. Here each row
is added to the few nodes of a binary tree that cover its failure times, and a risk set adds the nodes above its time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hessfix.likelihood.covariance import totals
from hessfix.likelihood.design import Predictor
from hessfix.likelihood.information import Equation, Information
from hessfix.models.kernels.grouped import LOGARITHMIC, PLAIN, Arithmetic, GroupedLikelihood
from hessfix.support.arrays import Array, Indices, Mask

_CANCELLED = 1e-10  # a variance that is a smaller part of the mean square has few digits left, and counts as unknown
_WIDEST = 600.0  # the largest log of a hazard, either way, that is safely held as the hazard itself


@dataclass(frozen=True, eq=False)
class Spells:
    """Each row is at risk from failure time `first` to `last`, which number the strata's times one after another."""

    first: Indices
    last: Indices
    failed: Mask  # at `last`

    @property
    def times(self) -> int:
        """The number of failure times."""
        return int(self.last.max()) + 1

    def linked_sets(self) -> Indices:
        """Return each row's group, where groups never meet in a risk set."""
        crossing = np.cumsum(np.bincount(self.first, minlength=self.times) - np.bincount(self.last))
        return np.concatenate([[0], np.cumsum(crossing == 0)])[self.first]


class PartialLikelihood(GroupedLikelihood):
    """Ties follow Efron if `efron`, else Breslow."""

    has_row_scores = True

    def __init__(self, predictor: Predictor, spells: Spells, *, efron: bool) -> None:
        self._failed, self._last = spells.failed.astype(float), spells.last
        self._steps, self._repeats = _summation(spells, efron)
        self._steps_back = [step.T.tocsr() for step in reversed(self._steps)]
        super().__init__(predictor, groups := spells.linked_sets(), len(spells.last))
        self.information = [
            RiskSetInformation(predictor.columns, predictor, self._steps, self._steps_back, self._repeats, groups)
        ]
        self.cost = 8e-9 * len(spells.last) + 1e-9 * sum(step.nnz for step in self._steps)

    def _log_denominators(self, index: Array, arithmetic: Arithmetic) -> Array:
        values = arithmetic.to_log(_apply(self._steps, arithmetic.from_log(index), arithmetic))
        return np.where(values > -650, values, np.nan) if arithmetic is PLAIN else values

    def _total(self, index: Array, arithmetic: Arithmetic) -> Array:
        return np.asarray(self._failed @ index - self._repeats @ self._log_denominators(index, arithmetic))

    def _residuals(self, index: Array, arithmetic: Arithmetic) -> Array:
        log_denominators = self._log_denominators(index, arithmetic)
        hazards = _apply(
            self._steps_back, arithmetic.from_log(np.log(self._repeats)[:, None] - log_denominators), arithmetic
        )
        expected = np.exp(index + arithmetic.to_log(hazards))
        return np.where(np.isfinite(log_denominators).all(axis=0), self._failed[:, None] - expected, np.nan)

    def row_scores(self, params: Array, basis: Array, count: int) -> Array:
        """Return Lin and Wei's score residuals: a row's distance from risk sets' means, times its martingale steps."""
        index, moves = self._index(params[None, :]), self.predictors[0].exog @ basis
        moves = moves - moves.min(axis=0) + 1  # positive, so that the sums can be taken as logs
        log_denominators = self._log_denominators(index, LOGARITHMIC)
        log_means = _apply(self._steps, index + np.log(moves), LOGARITHMIC) - log_denominators
        log_hazards = np.log(self._repeats)[:, None] - log_denominators
        expected = np.exp(index + _apply(self._steps_back, log_hazards, LOGARITHMIC))
        expected_means = np.exp(index + _apply(self._steps_back, log_hazards + log_means, LOGARITHMIC))
        # Under Efron's rule a time has a denominator for each of its failures, and they share the mean of those.
        ties = np.bincount(self._last, self._failed)
        times = np.searchsorted(ties.cumsum(), self._repeats.cumsum())
        means = totals(np.exp(log_means) * self._repeats[:, None], times, len(ties)) / ties[:, None]
        scores = self._failed[:, None] * (moves - means[self._last]) - expected * moves + expected_means
        return totals(scores, self.predictors[0].source, count)


@dataclass(frozen=True, eq=False)
class RiskSetInformation(Information):
    """The sum over denominators of the columns' covariance, with the rows at risk weighted by their hazards.

    Arrays have the shape (rows or denominators, points, columns).
    """

    steps: list[sparse.csr_array]
    steps_back: list[sparse.csr_array]
    repeats: Array
    groups: Indices

    def equations(self, params: Array) -> list[Equation]:
        index = self._index(params)
        expected = self._by_row(index, *_averages(self.steps, index, np.ones_like(index)))[0]
        return [Equation(np.eye(len(params)), expected.ravel(), groups=self.groups)]

    def _index(self, params: Array) -> Array:
        exog, offset = self.predictor.exog, self.predictor.offset
        return (exog @ np.atleast_2d(params).T + (0.0 if offset is None else offset[:, None]))[:, :, None]

    def _by_row(self, index: Array, log_denominators: Array, values: Array) -> tuple[Array, Array]:
        """Return each row's expected failures, and its mean of the denominators' `values`, weighted by those."""
        log_hazards, means = _averages(self.steps_back, np.log(self.repeats)[:, None, None] - log_denominators, values)
        return np.exp(index + log_hazards), means

    def matrix(self, params: Array, basis: Array) -> Array:
        index, rows = self._index(params), self.predictor.exog @ basis
        log_denominators, means = _averages(self.steps, index, rows[:, None])
        expected = self._by_row(index, log_denominators, means[:, :, :0])[0].transpose(1, 2, 0)
        means = means.transpose(1, 0, 2)
        squares = (rows.T * expected) @ rows
        matrices = squares - (means.mT * self.repeats) @ means
        matrices[(matrices.diagonal(0, 1, 2) < _CANCELLED * squares.diagonal(0, 1, 2)).any(axis=1)] = np.nan
        return np.asarray(matrices if params.ndim > 1 else matrices[0])

    def gradient(self, params: Array, root: Array) -> Array:
        # By a row's index, a trace of covariances changes by its share of (its squared distance from the mean, less
        # the mean of those). That square is expanded, so that each power is one sum over the row's risk sets.
        index, rows = self._index(params), (self.predictor.exog @ root.reshape(-1, *root.shape[-2:])).transpose(1, 0, 2)
        squares = np.einsum("ijk,ijk->ij", rows, rows)
        log_denominators, means = _averages(self.steps, index, np.concatenate([squares[:, :, None], rows], axis=2))
        means[:, :, 0] = 2 * np.einsum("ijk,ijk->ij", means[:, :, 1:], means[:, :, 1:]) - means[:, :, 0]
        expected, means = self._by_row(index, log_denominators, means)
        changes = squares + means[:, :, 0] - 2 * np.einsum("ijk,ijk->ij", rows, means[:, :, 1:])
        return np.asarray(((expected[:, :, 0] * changes).T @ self.predictor.exog).reshape(params.shape))


def _averages(steps: list[sparse.csr_array], log_weights: Array, values: Array) -> tuple[Array, Array]:
    """Return the logs of the weights' sums, and the weighted means of the values."""

    def sums(parts: list[Array], arithmetic: Arithmetic) -> tuple[Array, Array]:
        totals = _apply(steps, np.concatenate(parts, axis=2).reshape(len(log_weights), -1), arithmetic)
        totals = totals.reshape(len(totals), log_weights.shape[1], -1)
        return totals[:, :, :1], totals[:, :, 1:]

    if not (np.abs(log_weights) > _WIDEST).any():
        weights = np.exp(log_weights)
        totals, products = sums([weights, weights * values], PLAIN)
        return np.log(totals), products / totals
    floor = values.min(axis=0) - 1  # the values are made positive, so that the sums can be taken as logs
    totals, products = sums([log_weights, log_weights + np.log(values - floor)], LOGARITHMIC)
    return totals, np.exp(products - totals) + floor


def _apply(steps: list[sparse.csr_array], values: Array, arithmetic: Arithmetic) -> Array:
    for step in steps:
        if arithmetic is PLAIN:
            values = step @ values
        else:  # no row of a step is empty
            terms = values[step.indices] + np.log(step.data)[:, None]
            peaks = np.maximum.reduceat(terms, step.indptr[:-1])
            terms -= np.repeat(peaks, np.diff(step.indptr), axis=0)
            values = peaks + np.log(np.add.reduceat(np.exp(terms), step.indptr[:-1]))
    return values


def _summation(spells: Spells, efron: bool) -> tuple[list[sparse.csr_array], Array]:
    """Return the matrices that lead from the rows' hazards to the denominators, and how often each of those occurs."""
    kinds, kind = np.unique((spells.first * spells.times + spells.last) * 2 + spells.failed, return_inverse=True)
    (first, last), failed = np.divmod(kinds // 2, spells.times), kinds % 2
    # The tree's leaves are nodes `leaves + time`. The failures at each time go to a node of their own, after those.
    leaves = 1 << (spells.times - 1).bit_length()
    nodes, owners = _covering_nodes(first + leaves, last + leaves + 1 - failed)
    nodes, owners = np.append(nodes, 2 * leaves + last[failed == 1]), np.append(owners, np.flatnonzero(failed))
    ties = np.bincount(spells.last[spells.failed])
    time, repeats, share = np.arange(spells.times), ties.astype(float), np.ones(spells.times)
    if efron:
        time = np.repeat(time, ties)
        repeats, share = np.ones(len(time)), (ties.cumsum()[time] - np.arange(len(time))) / ties[time]
    above = np.column_stack([(time[:, None] + leaves) >> np.arange(leaves.bit_length()), 2 * leaves + time])
    weights = np.ones(above.shape)
    weights[:, -1] = share
    is_used = np.bincount(nodes, minlength=2 * leaves + spells.times) > 0
    number, kept = is_used.cumsum() - 1, is_used[above]
    return [
        _matrix(kind, np.arange(len(spells.last)), np.ones(len(spells.last))),
        _matrix(number[nodes], owners, np.ones(len(nodes))),
        _matrix(np.nonzero(kept)[0], number[above[kept]], weights[kept]),
    ], repeats


def _covering_nodes(left: Indices, right: Indices) -> tuple[Indices, Indices]:
    """Return the nodes that tile each range of leaves, from `left` up to but not `right`, and the range of each."""
    nodes, owners = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]
    while (left < right).any():
        take_left, take_right = (left < right) & (left % 2 == 1), (left < right) & (right % 2 == 1)
        nodes += [left[take_left], right[take_right] - 1]
        owners += [np.flatnonzero(take_left), np.flatnonzero(take_right)]
        left, right = (left + 1) // 2, right // 2
    return np.concatenate(nodes), np.concatenate(owners)


def _matrix(rows: Indices, columns: Indices, values: Array) -> sparse.csr_array:
    order, starts = np.argsort(rows, kind="stable"), np.append(0, np.bincount(rows).cumsum())
    return sparse.csr_array((values[order], columns[order], starts), shape=(len(starts) - 1, columns.max() + 1))
