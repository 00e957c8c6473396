"""The conditional logit's likelihood: which rows of each group are the cases, given how many there are."""

import numpy as np
from scipy import special

from hessfix.likelihood.base import LONG_STEP, Likelihood
from hessfix.likelihood.design import Predictor
from hessfix.likelihood.information import squared_lengths
from hessfix.models.kernels.grouped import PLAIN, Arithmetic, GroupedLikelihood
from hessfix.support.arrays import Array, Indices, Mask

_ROWS_PER_BLOCK = 1 << 12


class _Batch:
    """Groups of similar size, padded to a common one. A group with more cases than controls swaps the two."""

    def __init__(self, members: list[Indices], is_case: Mask) -> None:
        sizes, cases = np.array([len(rows) for rows in members]), np.array([is_case[rows].sum() for rows in members])
        self.present = np.arange(sizes.max())[:, None] < sizes
        self.rows = np.zeros(self.present.shape, dtype=np.intp)
        self.rows.T[self.present.T] = np.concatenate(members)
        swapped = 2 * cases > sizes
        self.sign = np.where(swapped, -1.0, 1.0)[:, None]
        self.chosen = (is_case[self.rows] != swapped) & self.present
        self.picks = self.chosen.sum(axis=0)
        # With this tilt and an index centred in each group, the sum over subsets is at least 1, and near it.
        log_subsets = special.gammaln(sizes + 1) - special.gammaln(cases + 1) - special.gammaln(sizes - cases + 1)
        self.tilt = -(log_subsets / self.picks)[:, None]
        self.cells = self.present.size * int(self.picks.max())

    def _terms(self, index: Array, arithmetic: Arithmetic) -> tuple[Array, Array]:
        """Return each row's log odds and its odds, with shape (position, group, draw)."""
        log_odds = self.sign * index[self.rows] + self.tilt
        odds = arithmetic.from_log(log_odds.copy())
        odds[~self.present] = arithmetic.zero
        return log_odds, odds

    def _empty_table(self, odds: Array, arithmetic: Arithmetic) -> Array:
        return np.full((self.picks.max() + 1, *odds.shape[1:]), arithmetic.zero)

    def _sums(self, odds: Array, arithmetic: Arithmetic, history: list[Array] | None = None) -> Array:
        """Return the sum over subsets of the product of their odds. Entry j of the table is for subsets of j rows."""
        table = self._empty_table(odds, arithmetic)
        table[0] = arithmetic.one
        for term in odds:
            if history is not None:
                history.append(table[:-1].copy())
            table[1:] = arithmetic.add(table[1:], arithmetic.times(table[:-1], term))
        sums = table[self.picks, np.arange(len(self.picks))]
        if arithmetic is PLAIN:  # a huge factor could meet one that has underflowed
            sums[~(table.max(axis=0) < 1e150)] = np.nan
        return sums

    def total(self, index: Array, arithmetic: Arithmetic) -> Array:
        log_odds, odds = self._terms(index, arithmetic)
        return np.asarray(
            log_odds[self.chosen].sum(axis=0) - arithmetic.to_log(self._sums(odds, arithmetic)).sum(axis=0)
        )

    def residuals(self, index: Array, arithmetic: Arithmetic) -> Array:
        """Return the case indicator less the probability of being a case, for the rows ``rows[present]``."""
        log_odds, odds = self._terms(index, arithmetic)
        before: list[Array] = []
        log_sums = arithmetic.to_log(self._sums(odds, arithmetic, before))
        after = self._empty_table(odds, arithmetic)  # entry j: the later rows complete a subset that has j so far
        after[self.picks, np.arange(len(self.picks))] = arithmetic.one
        others = np.empty_like(odds)
        for position in reversed(range(len(odds))):
            products = arithmetic.times(before[position], after[1:])
            others[position] = products.sum(axis=0) if arithmetic is PLAIN else np.logaddexp.reduce(products, axis=0)
            after[:-1] = arithmetic.add(after[:-1], arithmetic.times(after[1:], odds[position]))
        shares = np.exp(log_odds + arithmetic.to_log(others) - log_sums)
        return np.asarray(self.sign * (self.chosen[:, :, None] - shares))[self.present]

    def choice_derivatives(self, exog: Array, index: Array, basis: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian in this basis, in closed form, where each group picks one row."""
        gradient, hessian = np.zeros(exog.shape[1]), np.zeros((basis.shape[1],) * 2)
        step = max(1, _ROWS_PER_BLOCK // len(self.rows))
        for groups in (slice(left, left + step) for left in range(0, len(self.picks), step)):
            rows, sign = self.rows[:, groups], self.sign[groups, 0]
            shares = special.softmax(np.where(self.present[:, groups], sign * index[rows], -np.inf), axis=0)
            own = exog[rows.ravel()]
            gradient += (sign * (self.chosen[:, groups] - shares)).ravel() @ own
            spread = (own @ basis).reshape(*rows.shape, -1)
            spread -= np.einsum("ij,ijk->jk", shares, spread)
            spread = (spread * np.sqrt(shares)[:, :, None]).reshape(len(own), -1)
            hessian -= spread.T @ spread
        return gradient, hessian


class MatchedSets(GroupedLikelihood):
    """`members` lists the rows of each group. Every group has both cases and controls."""

    def __init__(self, predictor: Predictor, members: list[Indices], is_case: Mask) -> None:
        self._members, self._is_case = members, is_case
        alike: dict[tuple[int, int], list[Indices]] = {}
        groups = np.empty(len(is_case), dtype=np.intp)
        for k, rows in enumerate(members):
            groups[rows] = k
            cases = int(is_case[rows].sum())
            key = (len(rows) - 1).bit_length(), (min(cases, len(rows) - cases) - 1).bit_length()
            alike.setdefault(key, []).append(rows)
        self._batches = [_Batch(some, is_case) for some in alike.values()]
        super().__init__(predictor, groups, max(batch.present.size for batch in self._batches))
        self.cost = 2.5e-8 * len(is_case) + 4e-9 * sum(batch.cells for batch in self._batches)

    def row_risks(self, params: Array, deviations: Array) -> Array:
        """Return each group's risk. Its rows are centred, so the longest step bounds how far they move apart."""
        steps = np.sqrt(squared_lengths(self.predictors[0].exog, deviations))[np.concatenate(self._members)]
        longest = np.maximum.reduceat(steps, np.cumsum([0, *map(len, self._members[:-1])]))
        return np.where(longest > LONG_STEP, np.inf, longest)

    def part(self, rows: Indices) -> Likelihood:
        members = [self._members[group] for group in rows]
        kept, ends = np.concatenate(members), np.cumsum([len(own) for own in members])
        return MatchedSets(
            self.predictors[0].subset(kept), np.split(np.arange(len(kept)), ends[:-1]), self._is_case[kept]
        )

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        if not basis.size or any(batch.picks.max() > 1 for batch in self._batches):
            return super().derivatives(params, basis)
        exog, index = self.predictors[0].exog, self._index(params[None, :])[:, 0]
        parts = [batch.choice_derivatives(exog, index, basis) for batch in self._batches]
        return np.sum([part[0] for part in parts], axis=0), np.sum([part[1] for part in parts], axis=0)

    def _total(self, index: Array, arithmetic: Arithmetic) -> Array:
        return np.sum([batch.total(index, arithmetic) for batch in self._batches], axis=0)

    def _residuals(self, index: Array, arithmetic: Arithmetic) -> Array:
        result = np.empty_like(index)
        for batch in self._batches:
            width = max(1, (1 << 23) // batch.cells)  # the tables of every position are held at once
            for left in range(0, index.shape[1], width):
                draws = slice(left, left + width)
                result[batch.rows[batch.present], draws] = batch.residuals(index[:, draws], arithmetic)
        return result
