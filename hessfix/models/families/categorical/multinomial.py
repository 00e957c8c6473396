"""MNLogit. The parameters are in statsmodels' order, class by class, and named ``class:term``."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.bounds import refuse_too_many
from hessfix.likelihood.comparisons import ClassPairs
from hessfix.likelihood.design import Margins
from hessfix.likelihood.information import Equation, Information
from hessfix.models.families.categorical import predictions
from hessfix.models.inputs import read_regression
from hessfix.models.kernels.family import Data, Family, sum_rows
from hessfix.models.kernels.index import IndexLikelihood
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array, Indices

_CELLS_PER_BLOCK, _LEAST_ROWS = 1 << 17, 64  # so that a block stays in the processor's cache
_SAFE_INDEX = 600.0  # above which a sum of odds could overflow


class Multinomial(Family):
    """The data are the class, from 0. Each class but the first has an index."""

    def __init__(self, classes: int) -> None:
        self.seconds_per_cell = 3e-9 * classes

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        chosen = [data[0][:, 0] == k for k in range(len(indices) + 1)]
        own = np.zeros_like(indices[0])
        for index, rows in zip(indices, chosen[1:], strict=True):
            own[rows] = index[rows]
        odds = np.zeros_like(own)
        for index, rows in zip([np.zeros(1), *indices], chosen, strict=True):
            term = np.exp(index - own)
            term[rows] = 0.0
            odds += term
        values = -np.log1p(odds)
        overflowed = np.isinf(values)
        if overflowed.any():
            stacked = [np.zeros(overflowed.sum()), *(index[overflowed] for index in indices)]
            values[overflowed] = own[overflowed] - special.logsumexp(stacked, axis=0)
        return np.asarray(values)

    def total(self, data: Data, indices: Sequence[Array], weights: Array | None) -> Array:
        trials = np.ones(len(data[0])) if weights is None else weights
        large = np.flatnonzero(np.max([index.max(axis=1) for index in indices], axis=0) > _SAFE_INDEX)
        values = (
            super().total([data[0][large]], [index[large] for index in indices], trials[large]) if len(large) else 0.0
        )
        trials = trials.copy()
        trials[large] = 0.0
        for k, index in enumerate(indices, 1):
            index[large] = 0.0
            values = values + sum_rows(index, (data[0][:, 0] == k) * trials)
        odds = np.exp(indices[0], out=indices[0])
        for index in indices[1:]:
            odds += np.exp(index, out=index)
        return np.asarray(values - sum_rows(np.log1p(odds, out=odds), trials))

    def _shares(self, indices: Sequence[Array]) -> tuple[Array, Array]:
        """Return each class's probability, and one minus it without cancellation."""
        shares = special.softmax([np.zeros_like(indices[0]), *indices], axis=0)
        largest = shares > 0.75
        return shares[1:], np.where(largest, np.where(largest, 0.0, shares).sum(axis=0), 1 - shares)[1:]

    def slopes(self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]) -> list[Array]:
        shares, others = self._shares(indices)
        return [np.where(data[0] == k + 1, others[k], -shares[k]) for k in range(len(indices))]

    def curvatures(
        self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]
    ) -> dict[tuple[int, int], Array]:
        shares, others = self._shares(indices)
        return {
            (k, j): shares[k] * (-others[k] if j == k else shares[j]) for k in range(len(indices)) for j in range(k + 1)
        }


@dataclass(frozen=True, eq=False)
class MultinomialInformation(Information):
    """The sum over rows of the covariance, across the classes, of the gradient of a class's index."""

    counts: Array  # of each class

    def equations(self, params: Array) -> list[Equation]:
        """Return each class against the mean of the others, so that it does not matter which is the reference."""
        shares = np.hstack([own for _, own, _ in self._deviations(params, np.zeros((len(params), 1)))])
        totals, width = shares.sum(axis=1), self.predictor.exog.shape[1]
        equations = []
        for k, own in enumerate(shares):
            is_other = np.arange(len(shares)) != k
            contrast = np.where(is_other, -totals / totals[is_other].sum(), 1.0)
            own, rest = np.maximum([own, shares[is_other].sum(axis=0)], 1e-100)
            weights, events = own * rest, min(self.counts[k], self.counts[is_other].sum())
            level = float(np.average(np.log(own / rest), weights=weights))
            coefficients = np.asarray(np.kron(contrast[1:], np.eye(width)), dtype=float)
            equations.append(Equation(coefficients, weights, 1 - 1 / len(shares), events=events, level=level))
        return equations

    def subset(self, rows: Indices) -> Self:
        return replace(self, predictor=self.predictor.subset(rows))

    def _deviations(self, params: Array, basis: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield blocks of the design, their probabilities, and how each class's centred index moves along the basis.

        The last two have shapes (..., classes, rows) and (..., classes, rows, columns of the basis).
        """
        exog, offset = self.predictor.exog, self.predictor.offset
        width, size = exog.shape[1], basis.shape[-1]
        coefficients = params.reshape(*params.shape[:-1], -1, width)
        moves = basis.reshape(*basis.shape[:-2], -1, width, size)
        moves = np.concatenate([np.zeros_like(moves[..., :1, :, :]), moves], axis=-3)
        height = max(_LEAST_ROWS, _CELLS_PER_BLOCK // (moves.shape[-3] * size))
        for top in range(0, len(exog), height):
            block = exog[top : top + height]
            indices = coefficients @ block.T + (0.0 if offset is None else offset[top : top + height])
            shares = special.softmax(np.concatenate([np.zeros_like(indices[..., :1, :]), indices], axis=-2), axis=-2)
            own = block @ moves
            yield block, shares, own - np.einsum("...ci,...cij->...ij", shares, own)[..., None, :, :]

    def matrix(self, params: Array, basis: Array) -> Array:
        total = np.zeros(params.shape[:-1] + (basis.shape[1],) * 2)
        for _, shares, deviations in self._deviations(params, basis):
            rows = (deviations * np.sqrt(shares)[..., None]).reshape(*params.shape[:-1], -1, basis.shape[1])
            total += rows.mT @ rows
        return total

    def gradient(self, params: Array, root: Array) -> Array:
        gradient = np.zeros(params.shape)
        for block, shares, deviations in self._deviations(params, root):
            parts = shares * np.einsum("...j,...j->...", deviations, deviations)
            by_index = parts - shares * parts.sum(axis=-2, keepdims=True)
            gradient += (by_index[..., 1:, :] @ block).reshape(params.shape)
        return gradient


@adapts("MNLogit", predictions=predictions.multinomial)
def adapt_multinomial(model: Any, result: Any) -> Likelihood:
    rows, classes = read_regression(model), int(model.J)
    _require_one_class_each(np.asarray(model.wendog, dtype=float))
    width = rows.exog.shape[1]
    refuse_too_many(width * (classes - 1))
    names = [f"{label}:{term}" for label, term in model.data.cov_names]
    predictors = [rows.predictor(left) for left in range(0, len(names), width)]
    counts = np.bincount(rows.endog.astype(int), minlength=classes) + 0.5
    start = np.concatenate([predictors[0].level(np.log(count / counts[0])) for count in counts[1:]])
    likelihood = IndexLikelihood(names, [start], Multinomial(classes), [rows.endog], predictors)
    pairs, what = ClassPairs.of(rows.exog, rows.endog.astype(np.intp), classes), "have a class that is ruled out"
    likelihood.margins = [Margins(pairs, np.arange(len(names)), np.ones(len(pairs)), pairs.row, what)]
    likelihood.set_regular(concave=True)
    likelihood.information = [MultinomialInformation(np.arange(len(names)), predictors[0], counts - 0.5)]
    likelihood.reference = model.loglike
    return likelihood


def _require_one_class_each(indicators: Array) -> None:
    valid = ((indicators == 0) | (indicators == 1)).all(axis=1) & (indicators.sum(axis=1) == 1)
    if not valid.all():
        raise InputError(
            f"The outcome must be exactly one class in each row, but is missing or split in {(~valid).sum()} row(s), "
            f"first at position {np.argmin(valid)}. Drop or recode those rows before building the model."
        )
