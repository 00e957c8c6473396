"""Likelihoods that compare rows within groups, so that they are not a sum over rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.design import Predictor
from hessfix.likelihood.information import ObservedInformation
from hessfix.models.kernels.special import log_add
from hessfix.models.kernels.threads import map_in_threads
from hessfix.support.arrays import Array, Indices

MOST_COMPARISONS = 500_000  # pairs of rows, for the exact check of separation
_CELLS_PER_BLOCK = 1 << 18


@dataclass(frozen=True)
class Arithmetic:
    """Sums and products of positive numbers, held as they are (fast) or as their logs (safe)."""

    add: Callable[[Array, Array], Array]
    times: Callable[[Array, Array], Array]
    from_log: Callable[[Array], Array]
    to_log: Callable[[Array], Array]
    zero: float
    one: float


PLAIN = Arithmetic(np.add, np.multiply, np.exp, np.log, 0.0, 1.0)
LOGARITHMIC = Arithmetic(log_add, np.add, np.asarray, np.asarray, -np.inf, 0.0)


class GroupedLikelihood(Likelihood):
    """A concave function of one linear index. A subclass implements `_total` and `_residuals`.

    Both take the index with shape (rows, draws), and give NaN or infinity for a draw that `PLAIN` cannot hold.
    """

    has_derivatives = True

    def __init__(self, predictor: Predictor, groups: Indices, cells_per_draw: int) -> None:
        super().__init__(predictor.labels, [np.zeros(len(predictor.labels))], len(predictor.exog))
        self.predictors = [predictor]
        self.information = [ObservedInformation(predictor.columns, predictor, self, groups)]
        self.set_regular(concave=True)
        self._cells_per_draw = cells_per_draw

    def _total(self, index: Array, arithmetic: Arithmetic) -> Array:
        raise NotImplementedError

    def _residuals(self, index: Array, arithmetic: Arithmetic) -> Array:
        """Return the derivative of `_total` by each row's index."""
        raise NotImplementedError

    def without_margins(self) -> None:
        """Look for separation by walking the likelihood, where there are too many pairs of rows to list."""
        self.concave, self.may_plateau = False, np.ones(self.size, dtype=bool)

    def _index(self, params: Array) -> Array:
        exog, offset = self.predictors[0].exog, self.predictors[0].offset
        return exog @ params.T if offset is None else exog @ params.T + offset[:, None]

    def _blocks(self, count: int) -> Iterator[slice]:
        width = max(8, _CELLS_PER_BLOCK // self._cells_per_draw)
        return (slice(left, left + width) for left in range(0, count, width))

    def _safely(self, method: Callable[[Array, Arithmetic], Array], index: Array) -> Array:
        values = method(index, PLAIN)
        failed = ~np.isfinite(np.atleast_2d(values)).all(axis=0)
        if failed.any():
            values[..., failed] = method(np.ascontiguousarray(index[:, failed]), LOGARITHMIC)
        return values

    def _loglike(self, params: Array) -> Array:
        blocks: Sequence[Array] = [params[block] for block in self._blocks(len(params))]
        return np.concatenate(map_in_threads(lambda block: self._safely(self._total, self._index(block)), blocks))

    def residuals(self, params: Array) -> Array:
        """Return each row's outcome less its expectation, at one point."""
        return self._safely(self._residuals, self._index(params[None]))[:, 0]

    def gradient(self, params: Array) -> Array:
        residuals = (self._safely(self._residuals, self._index(params[block])) for block in self._blocks(len(params)))
        return np.vstack([block.T @ self.predictors[0].exog for block in residuals])

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        # Central differences of the exact residuals, with steps measured on the index.
        index, rotated = self._index(params[None, :]), self.predictors[0].exog @ basis
        reach = np.abs(rotated).max(axis=0)
        steps = 1e-4 / np.where(reach > 0, reach, 1.0)
        hessian = np.empty((basis.shape[1],) * 2)
        for block in self._blocks(len(steps)):
            moves = rotated[:, block] * steps[block]
            up, down = np.hsplit(self._safely(self._residuals, index + np.hstack([moves, -moves])), 2)
            hessian[:, block] = rotated.T @ (up - down) / (2 * steps[block])
        return self.gradient(params[None, :])[0], (hessian + hessian.T) / 2
