"""A likelihood that is the sum of parts with no parameter in common."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.support.arrays import Array


class IndependentParts(Likelihood):
    """The parts' parameters follow one another. Every part has derivatives and no chart."""

    has_derivatives = True

    def __init__(self, parts: Sequence[Likelihood], nobs: int) -> None:
        names = [name for part in parts for name in part.names]
        super().__init__(names, [np.concatenate([part.starts[0] for part in parts])], nobs)
        ends = np.cumsum([0, *(part.size for part in parts)]).tolist()
        self._parts = [(part, slice(*span)) for part, span in zip(parts, pairwise(ends), strict=True)]
        for part, own in self._parts:
            self.lower[own], self.upper[own], self.may_plateau[own] = part.lower, part.upper, part.may_plateau
            self.predictors += [replace(item, columns=item.columns + own.start) for item in part.predictors]
            self.margins += [replace(item, columns=item.columns + own.start) for item in part.margins]
            self.edges += [replace(item, index=item.index + own.start) for item in part.edges]
            self.heavy_tails += [replace(item, index=item.index + own.start) for item in part.heavy_tails]
            self.weak_priors += [replace(item, index=item.index + own.start) for item in part.weak_priors]
            self.information += [item.shifted(own.start) for item in part.information]
            self.notes += part.notes
        self.concave = all(part.concave for part in parts)
        self.may_have_modes = any(part.may_have_modes for part in parts)
        self.has_row_scores = all(part.has_row_scores for part in parts)
        self.cost = sum(part.cost for part in parts)

    def _loglike(self, params: Array) -> Array:
        return np.sum([part.loglike(params[:, own]) for part, own in self._parts], axis=0)

    def gradient(self, params: Array) -> Array:
        return np.hstack([part.gradient(params[:, own]) for part, own in self._parts])

    def row_scores(self, params: Array, basis: Array, count: int) -> Array:
        return np.sum([part.row_scores(params[own], basis[own], count) for part, own in self._parts], axis=0)

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        gradients, hessians = zip(
            *(part.derivatives(params[own], basis[own]) for part, own in self._parts), strict=True
        )
        return np.concatenate(gradients), np.sum(hessians, axis=0)
