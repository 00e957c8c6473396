"""The linear maps between a model's own parameters and the coefficients of a `Design` that holds factors as codes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from hessfix.likelihood.factors import Factor
from hessfix.support.arrays import Array, Indices

_DRAWS_PER_BLOCK = 256


@dataclass(frozen=True, eq=False)
class Coding:
    """The design's dense columns are the model's `others` and then a constant. Every level of the `factors` follows.

    ``matrix @ params`` gives coefficients with the same index as the model's parameters. The design has more
    coefficients than the model has columns, and `spare` spans the changes of them that no parameter follows.
    """

    factors: tuple[Factor, ...]
    others: Indices
    intercept: int | None  # the model's column that the constant stands for
    matrix: sparse.csr_array
    spare: sparse.csc_array

    @classmethod
    def of(cls, exog: Array, candidates: Sequence[Factor], every: Sequence[Factor]) -> "Coding | None":
        """Code the candidates, among `every` factor, that share no column. Return None if a level has no intercept."""
        factors: list[Factor] = []
        taken = np.zeros(exog.shape[1], dtype=bool)
        for factor in candidates:
            factor = _without_spare_columns(factor, may_be_full=not any(map(_is_full, factors)))
            if factor.levels >= len(factor.positions) and not taken[factor.positions].any():
                factors.append(factor)
                taken[factor.positions] = True
        others, intercept, ones = np.flatnonzero(~taken), None, np.zeros(0, dtype=np.intp)
        if not any(map(_is_full, factors)):
            intercept = next((j for j in others.tolist() if _is_constant(exog[:, j])), None)
            sets = (one.positions for one in every if _is_full(one) and not taken[one.positions].any())
            ones = next(sets, ones) if intercept is None else ones
            if intercept is None and not len(ones):
                return None
        others = others[others != intercept]
        select = sparse.eye_array(len(taken), format="csr")
        constant = select[[0]] * 0.0 if intercept is None else select[[intercept]] * exog[0, intercept]
        matrix = sparse.vstack([select[others], constant, *(one.contrasts @ select[one.positions] for one in factors)])
        # The indicators of each factor add up to the constant, and so do any `ones` among the dense columns.
        owner = np.repeat(np.arange(len(factors)), [one.levels for one in factors])
        sums = np.zeros((matrix.shape[0], len(factors) + bool(len(ones))))
        sums[len(others)], sums[len(others) + 1 + np.arange(len(owner)), owner] = -1.0, 1.0
        sums[np.searchsorted(others, ones), -1:] = 1.0
        coding = cls(tuple(factors), others, intercept, matrix.tocsr(), sparse.csc_array(sums))
        try:
            return coding if factors and coding._solver else None
        except (RuntimeError, ValueError):  # some contrasts hide a constant
            return None

    @cached_property
    def _solver(self) -> SuperLU:
        return splu(sparse.hstack([self.matrix, self.spare], format="csc"))

    @cached_property
    def own(self) -> dict[int, int]:
        """Map the position of each parameter that is a dense coefficient as it stands to that coefficient's."""
        is_shifted = np.isin(np.arange(len(self.others)), self.spare.indices)
        return {int(j): k for k, j in enumerate(self.others) if not is_shifted[k]}

    def to_model(self, *parts: Array) -> Array:
        """Return the parameters, (draws, columns), with the index of each row of coefficients, given in `parts`."""
        params = np.empty((len(parts[0]), self.matrix.shape[1]))
        for first in range(0, len(params), _DRAWS_PER_BLOCK):
            block = slice(first, first + _DRAWS_PER_BLOCK)
            coefficients = np.hstack([part[block] for part in parts])
            params[block] = self._solver.solve(np.asfortranarray(coefficients.T))[: params.shape[1]].T
        return params


def _is_full(factor: Factor) -> bool:
    return factor.is_indicators and factor.levels == len(factor.positions)


def _is_constant(column: Array) -> bool:
    return bool(column[0] == column[-1] != 0 and not np.ptp(column))


def _without_spare_columns(factor: Factor, may_be_full: bool) -> Factor:
    """Leave out the columns of zeros, as of empty cells, and the last one if a reference level is wanted."""
    used = np.unique(factor.contrasts.indices)
    used = used[:-1] if len(used) == factor.levels and not may_be_full else used
    return replace(factor, positions=factor.positions[used], contrasts=factor.contrasts[:, used])
