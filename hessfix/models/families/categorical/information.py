"""The Fisher information of an ordered model, about its slopes, its first cut and the distances between its cuts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hessfix.likelihood.information import Equation, Information
from hessfix.models.families.categorical.latent import Latent
from hessfix.support.arrays import Array, Indices


class _Cut(NamedTuple):
    """The distance from each row's index up to a cut, as it bears on one level."""

    hazard: Array  # the density there, over the root of the level's probability
    ratio: Array  # the density there, over the level's probability
    score: Array  # the derivative of the log density
    moves: Array  # the derivative of the distance along each column of a basis


@dataclass(frozen=True, eq=False)
class OrderedInformation(Information):
    """The sum over rows and levels of the squared gradient of a level's probability, over that probability."""

    latent: Latent

    def equations(self, params: Array) -> list[Equation]:
        own = np.eye(len(params))[self.predictor.columns]  # the index is x'b less the first cut, which comes last
        weights = sum(_scaled_change(low, high)[:, 0] ** 2 for low, high in self._levels(params, own[-1:].T))
        return [Equation(own, np.asarray(weights), scale=np.pi / 3**0.5 / float(self.latent.distribution.std()))]

    def subset(self, rows: Indices) -> Self:
        return replace(self, predictor=self.predictor.subset(rows))

    def _levels(self, params: Array, basis: Array) -> Iterator[tuple[_Cut, _Cut]]:
        """Yield the lower and the upper cut of each level. One at infinity has no density."""
        exog, offset, own = self.predictor.exog, self.predictor.offset, self.predictor.columns
        index, moves = exog @ params[own] + (0.0 if offset is None else offset), -exog @ basis[own]
        widths = np.exp(params[self.logged])
        cuts = np.append(0.0, widths.cumsum())
        shifts = np.vstack([np.zeros(basis.shape[1]), basis[self.logged].cumsum(axis=0)])
        nothing = np.zeros(len(index))
        infinite = _Cut(nothing, nothing, nothing, moves)

        def cut(k: int, log_probability: Array) -> _Cut:
            if not 0 <= k < len(cuts):
                return infinite
            log_density = self.latent.log_pdf(cuts[k] - index)
            hazard, ratio = (np.nan_to_num(np.exp(log_density - power * log_probability)) for power in (0.5, 1))
            return _Cut(hazard, ratio, np.nan_to_num(self.latent.score(cuts[k] - index)), moves + shifts[k])

        for level in range(len(cuts) + 1):
            if level == 0:
                log_probability = self.latent.log_cdf(-index)
            elif level == len(cuts):
                log_probability = self.latent.log_sf(cuts[-1] - index)
            else:
                width = np.full(len(index), widths[level - 1])
                log_probability = self.latent.log_between(cuts[level - 1] - index, cuts[level] - index, width)
            yield cut(level - 1, log_probability), cut(level, log_probability)

    def matrix(self, params: Array, basis: Array) -> Array:
        return np.asarray(
            sum((rows := _scaled_change(low, high)).T @ rows for low, high in self._levels(params, basis))
        )

    def gradient(self, params: Array, root: Array) -> Array:
        by_index, by_cut = np.zeros(len(self.predictor.exog)), np.zeros(len(self.logged) + 3)
        for level, (low, high) in enumerate(self._levels(params, root)):
            change = _scaled_change(low, high)
            square = np.einsum("ij,ij->i", change, change)
            for k, cut, sign in ((level, low, -1), (level + 1, high, 1)):
                slope = sign * (
                    2 * cut.hazard * cut.score * np.einsum("ij,ij->i", change, cut.moves) - square * cut.ratio
                )
                by_index -= slope
                by_cut[k] += slope.sum()
        gradient = np.zeros(len(params))
        gradient[self.predictor.columns] = by_index @ self.predictor.exog
        gradient[self.logged] = by_cut[::-1].cumsum()[::-1][2:-1]  # a distance moves every cut above it
        return gradient


def _scaled_change(low: _Cut, high: _Cut) -> Array:
    """Return the derivative of a level's probability along each column of the basis, over that probability's root."""
    return high.hazard[:, None] * high.moves - low.hazard[:, None] * low.moves
