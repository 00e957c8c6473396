"""The model's own design, with its moments taken from the codes, so that nothing grows with its square."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from hessfix.design import Design
from hessfix.levels.coding import Coding
from hessfix.likelihood import Predictor
from hessfix.likelihood.factors import Factor
from hessfix.support.arrays import Array, Mask

_ROUNDING = 1e-7  # of a direction's largest standardized entry, or of a basis's largest singular value


@dataclass(frozen=True, eq=False, kw_only=True)
class CodedPredictor(Predictor):
    """`design` and `weights` are of the rows that carry weight. It has no `gram`."""

    coding: Coding
    design: Design
    found: list[Factor]
    design_rank: int

    def sums(self, values: Array, power: int = 1) -> Array:
        """Return ``values @ exog ** power`` for each column. The power 0 stands for the sign."""
        coding, totals = self.coding, np.zeros(len(self.columns))
        raised = (lambda x: x**power) if power else (lambda x: x.sign() if sparse.issparse(x) else np.sign(x))
        totals[coding.others] = values @ raised(self.design.dense[:, :-1])
        if coding.intercept is not None:
            totals[coding.intercept] = values.sum() * raised(self.exog[0, coding.intercept])
        for factor, codes in zip(coding.factors, self.design.factors, strict=True):
            totals[factor.positions] = np.bincount(codes, values, factor.levels) @ raised(factor.contrasts)
        return totals

    @cached_property
    def _shares(self) -> Array:
        weights = np.ones(len(self.design)) if self.weights is None else self.weights
        return weights / weights.sum()

    @cached_property
    def means(self) -> Array:
        return self.sums(self._shares)

    @cached_property
    def spreads(self) -> Array:
        """The standard deviation of each column; its size if it is constant."""
        variances, dense = self.sums(self._shares, 2) - self.means**2, self.design.dense[:, :-1]
        variances[self.coding.others] = self._shares @ (dense - dense[0] - self._shares @ (dense - dense[0])) ** 2
        variances[[self.intercept] if self.intercept is not None else []] = 0.0
        return np.where(variances > 0, np.sqrt(variances), np.where(self.means != 0, np.abs(self.means), 1.0))

    @cached_property
    def intercept(self) -> int | None:
        if self.coding.intercept is not None:
            return self.coding.intercept
        dense = self.design.dense[:, :-1]
        return next(iter(self.coding.others[(np.ptp(dense, axis=0) == 0) & (dense[0] != 0)].tolist()), None)

    @cached_property
    def standardizer(self) -> Array:
        """The matrix that standardizes the columns, as a sparse one."""
        matrix, j = sparse.diags_array(1 / self.spreads).tolil(), self.intercept
        if j is not None:
            matrix[[j]] = np.where(self.columns == j, 1.0, -self.means / self.spreads) / self.means[j]
        return matrix.tocsr()

    @cached_property
    def factors(self) -> list[Factor]:
        return self.found

    @cached_property
    def rank(self) -> int:
        return self.design_rank

    def typical_change(self, position: int) -> float:
        for factor in self.coding.factors:
            if position in factor.positions and factor.is_indicators:
                return 1.0
        column = self.exog[:, position]
        if self.is_two_valued(position):
            return float(np.ptp(column) or abs(column[0]) or 1.0)
        return float(2 * self.spreads[position])

    def directions(self, coefficients: Array) -> Array:
        """Return changes of the design's coefficients, in columns, as those of the model's, free of rounding."""
        params = self.coding.to_model(coefficients.T).T
        units = np.append(self.spreads[self.coding.others], np.ones(len(coefficients) - len(self.coding.others)))
        noise = _ROUNDING * np.abs(coefficients * units[:, None]).max(axis=0)
        return np.where(np.abs(params * self.spreads[:, None]) > noise, params, 0.0)

    def null_basis(self, coefficients: Array) -> Array:
        """Return an orthonormal basis, in standardized columns, for changes of coefficients that move no row."""
        scaled = self.directions(coefficients) * self.spreads[:, None]
        scaled[[self.intercept] if self.intercept is not None else []] = 0.0  # the other columns are centred
        scaled = scaled[:, scaled.any(axis=0)]
        return linalg.orth(scaled / np.linalg.norm(scaled, axis=0), _ROUNDING) if scaled.size else scaled

    def separating(self, pull: Array) -> Mask:
        """Return whether each column moves all its rows the way that they pull, or all against it."""
        counts = self.sums(np.ones(len(pull)), 0)
        for factor, codes in zip(self.coding.factors, self.design.factors, strict=True):
            counts[factor.positions] = np.bincount(codes, minlength=factor.levels) @ abs(factor.contrasts).sign()
        counts[self.coding.others] = np.count_nonzero(self.design.dense[:, :-1], axis=0)
        return np.asarray((np.abs(self.sums(pull, 0)) == counts) & (counts > 0))
