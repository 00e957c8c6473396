"""A model's own ``loglike``, for a model whose form hessfix does not know."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hessfix.likelihood.function import FunctionLikelihood
from hessfix.support.arrays import Array

_STEP = 1e-3  # standard errors; the errors of truncation and of rounding are then both under a millionth
_SAME_SUM = 1e-8  # relative; rounding


class OwnLikelihood(FunctionLikelihood):
    """`model` is a private copy, and `function` its log-likelihood."""

    def __init__(
        self, model: Any, function: Callable[[Array], float], names: Sequence[str], starts: Sequence[Array], nobs: Any
    ) -> None:
        super().__init__(function, names, starts, nobs, failures=(np.linalg.LinAlgError,))
        self._model = model

    @cached_property
    def has_row_scores(self) -> bool:  # type: ignore[override]
        """Whether the model has a ``loglikeobs`` that adds up to its ``loglike``."""
        points = np.array([*self.starts, *([] if self.estimate is None else [self.estimate])])
        values = self.loglike(points)
        try:
            rows = np.asarray(self._model.loglikeobs(points[values.argmax()]))
        except Exception:  # it has none, which each model says in its own way
            return False
        return rows.shape == (len(self._model.endog),) and bool(np.isclose(rows.sum(), values.max(), _SAME_SUM))

    def row_scores(self, params: Array, basis: Array, count: int) -> Array:
        terms = self._model.loglikeobs
        slopes = [(terms(params + step) - terms(params - step)) / (2 * _STEP) for step in _STEP * basis.T]
        return np.reshape(slopes, (-1, count)).T
