"""Jeffreys' prior for binary and Poisson regression. Stored priors name this module."""

from dataclasses import dataclass

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood import Likelihood
from hessfix.likelihood.information import RowInformation
from hessfix.likelihood.weights import FisherWeight
from hessfix.support.arrays import Array, Mask

_CELLS = 1 << 20
_ILL_CONDITIONED = 1e-5  # least over greatest singular value; the information squares that, and loses the digits
_UNRESOLVED = 1e-13  # the same ratio, at which too few rows carry weight and the determinant is rounding error


@dataclass(frozen=True, eq=False)
class RootDeterminant:
    """Half the log determinant of the information about the identified coefficients. It has no derivatives."""

    exog: Array
    offset: Array
    trials: Array
    weight: FisherWeight
    design: Array  # an orthonormal basis of the columns of `exog`
    cost: float

    @classmethod
    def of(cls, likelihood: Likelihood, free: Mask) -> "RootDeterminant":
        information = likelihood.information[0] if len(likelihood.information) == 1 else None
        if not (isinstance(information, RowInformation) and information.is_exact and information.tails != "count"):
            raise InputError(
                f"prior='jeffreys' is available for binary and Poisson regression with the usual links, and not for "
                f"this {likelihood.model_name}. Use prior='auto'."
            )
        predictor, count = information.predictor, len(information.predictor.exog)
        offset = np.zeros(count) if predictor.offset is None else predictor.offset
        trials = np.ones(count) if predictor.weights is None else predictor.weights
        design = np.linalg.qr(predictor.exog @ predictor.standardizer[:, free])[0]
        return cls(predictor.exog, offset, trials, information.weight, design, 5 * likelihood.cost)

    def row_weights(self, params: Array) -> Array:
        """Return the Fisher weight of each row at each draw, shape (draws, rows)."""
        return self.trials * self.weight.value(params @ self.exog.T + self.offset)

    def log_density(self, params: Array) -> Array:
        design, (count, size) = self.design, self.design.shape
        is_small = count * size**2 <= 8 * _CELLS and len(params) > 1
        products = (design[:, :, None] * design[:, None, :]).reshape(count, -1) if is_small else None
        values, step = np.empty(len(params)), max(1, _CELLS // max(count, size**2))
        for first in range(0, len(params), step):
            weights = self.row_weights(params[first : first + step])
            if products is None:
                information = np.array([(design.T * row) @ design for row in weights])
            else:
                information = (weights @ products).reshape(-1, size, size)
            roots = np.sqrt(np.linalg.eigvalsh(np.nan_to_num(information, posinf=0)).clip(0))
            is_finite = np.isfinite(weights).all(axis=1)
            for k in np.flatnonzero((roots[:, 0] < _ILL_CONDITIONED * roots[:, -1]) & is_finite):
                roots[k] = np.linalg.svd(design * np.sqrt(weights[k])[:, None], compute_uv=False)[::-1]
            resolved = (roots[:, 0] > _UNRESOLVED * roots[:, -1]) & is_finite
            values[first : first + step] = np.where(resolved, np.log(roots).sum(axis=1), -np.inf)
        return values

    def gradient(self, params: Array) -> Array:
        raise NotImplementedError

    def hessian(self, params: Array, basis: Array) -> Array:
        raise NotImplementedError
