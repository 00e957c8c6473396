"""The linear structure of a likelihood: its design matrices, and which way each row pulls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hessfix.design.factorization import row_blocks
from hessfix.likelihood.comparisons import Rows
from hessfix.likelihood.factors import Factor, find_factors
from hessfix.support.arrays import Array, Indices

_NULL_EIGENVALUE = 1e-13  # of the standardized cross-products; a few hundred times the rounding error of a zero
_ROUNDING = 1e-14  # a column's spread as a share of its mean, below which it is constant but for rounding


@dataclass(frozen=True, eq=False)
class Predictor:
    """Parameters that enter the likelihood only through ``exog @ params[columns] + offset``."""

    exog: Array
    columns: Indices
    labels: Sequence[str]  # the user's names for the columns of `exog`
    offset: Array | None = None
    weights: Array | None = None  # how many observations each row stands for; all positive
    outcome_scale: float = 1.0  # a large change in the index: 1 for logits and logs, else in the outcome's units
    # Where group effects absorb the level, `exog` is centred within groups and `raw` holds the user's columns.
    raw: Array | None = None
    absorbed_by: str = ""  # such as "the group effects"
    rows_meant: str = "every row"  # completes "a = b in ..."
    source: Indices | None = None  # the model's row behind each row, unless they are the same

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return _mean_and_covariance(self.exog, self.weights)

    @cached_property
    def intercept(self) -> int | None:
        """The position in `exog` of the first constant, non-zero column."""
        first = self.exog[0]
        likely = np.flatnonzero((np.abs(self.exog[:64] - first) < 1e-6 * np.abs(first)).all(axis=0))
        constant = likely[_mean_and_covariance(self.exog[:, likely], self.weights)[1].diagonal() == 0]
        return int(constant[0]) if len(constant) and self.raw is None else None

    @cached_property
    def _spread(self) -> Array:
        mean, covariance = self._moments if self.raw is None else _mean_and_covariance(self.raw, self.weights)
        variance = covariance.diagonal()
        if self.intercept is None and self.raw is None:
            variance = variance + mean**2
        return np.where(variance > 0, np.sqrt(variance), np.where(mean != 0, np.abs(mean), 1.0))

    @cached_property
    def standardizer(self) -> Array:
        """T such that ``exog @ T`` has columns of unit size, centred if there is an intercept."""
        matrix = np.diag(1 / self._spread)
        if self.intercept is not None:
            mean = self._moments[0]
            matrix[self.intercept] = -mean / self._spread / mean[self.intercept]
            matrix[self.intercept, self.intercept] = 1 / mean[self.intercept]
        return matrix

    @cached_property
    def gram(self) -> Array:
        """The mean cross-products of the standardized columns."""
        mean, covariance = self._moments
        if self.intercept is None:
            covariance = covariance + np.outer(mean, mean)
        gram = covariance / np.outer(self._spread, self._spread)
        if self.intercept is not None:
            gram[self.intercept, self.intercept] = 1.0
        return gram

    @cached_property
    def factors(self) -> list[Factor]:
        """The sets of columns that code a factor, those with the most levels first."""
        return find_factors(self.exog if self.raw is None else self.raw, self.labels)

    @property
    def means(self) -> Array:
        """The mean of each column."""
        return self._moments[0]

    @cached_property
    def rank(self) -> int:
        """The number of columns that are not, to working precision, combinations of the others."""
        return int((np.linalg.eigvalsh(self.gram) > _NULL_EIGENVALUE).sum())

    @property
    def user_columns(self) -> Array:
        """The design as the user gave it, before any centring within groups."""
        return self.exog if self.raw is None else self.raw

    def subset(self, rows: Indices) -> "Predictor":
        """Return the predictor of these rows alone."""
        offset, weights, raw = (None if own is None else own[rows] for own in (self.offset, self.weights, self.raw))
        return replace(
            self, exog=self.exog[rows], offset=offset, weights=weights, raw=raw, source=self.model_rows(rows)
        )

    def model_rows(self, rows: Indices) -> Indices:
        """Return the model's rows behind these rows of `exog`."""
        return rows if self.source is None else self.source[rows]

    def _column(self, position: int) -> Array:
        return self.user_columns[:, position]

    def is_two_valued(self, position: int) -> bool:
        """Return whether a column takes at most two values."""
        column = self._column(position)
        return bool(((column == column.min()) | (column == column.max())).all())

    def typical_change(self, position: int) -> float:
        """Return the range of a two-valued column, the value of a constant one, else two standard deviations."""
        column = self._column(position)
        if self.is_two_valued(position):
            return float(np.ptp(column) or abs(column[0]) or 1.0)
        centred = column - np.average(column, weights=self.weights)
        return float(2 * np.sqrt(np.average(centred**2, weights=self.weights)))

    def level(self, value: float) -> Array:
        """Return the coefficients that bring ``exog @ coefficients`` as near as it can come to the constant `value`."""
        if self.intercept is not None:
            return self.standardizer[:, self.intercept] * value
        target = self.standardizer.T @ self.means * value
        return self.standardizer @ np.linalg.lstsq(self.gram, target, rcond=1e-10)[0]


@dataclass(frozen=True, eq=False)
class Margins:
    """Linear forms ``rows @ params[columns]`` on which the likelihood's terms depend monotonically, or not.

    The likelihood rises for ever along a direction that moves some rows the way they pull, none against their
    pull, and no row whose pull is 0. A parameter that is outside every predictor may stand here for an
    increasing function of itself, as the log increments of an ordered model do.
    """

    rows: Rows
    columns: Indices
    pull: Array  # +1: the term rises for ever with the row's index; -1: as the index falls; 0: it has a peak
    observation: Indices | None = None  # the observation of each row, if some have several rows
    what: str = "are predicted perfectly"  # completes "12 of 80 rows ..."
    ordering: str = ""  # a sentence for one column {x} that does it alone, where its {extreme} value wins
    levels_off: bool = True  # whether a term that rises for ever has a limit


def _mean_and_covariance(matrix: Array, weights: Array | None) -> tuple[Array, Array]:
    # Measuring from the first row makes the variance of a constant column exactly zero.
    origin, total = matrix[0], len(matrix) if weights is None else weights.sum()
    sums, products = np.zeros(matrix.shape[1]), np.zeros((matrix.shape[1],) * 2)
    for rows in row_blocks(matrix):
        block = matrix[rows] - origin
        weighted = block if weights is None else block * weights[rows, None]
        sums += np.ones(len(block)) @ weighted
        products += weighted.T @ block
    shift = sums / total
    covariance = products / total - np.outer(shift, shift)
    mean = origin + shift
    # A total such as a + b + c = 1 is constant only up to rounding.
    constant = covariance.diagonal() <= (_ROUNDING * mean) ** 2
    covariance[constant] = covariance[:, constant] = 0.0
    return mean, covariance
