"""A regression with a scale that is not among its parameters."""

import copy

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.domain import HeavyTail
from hessfix.models.families.continuous.deviance import SumOfSquares
from hessfix.models.families.continuous.scale_integral import Curve, KnownScale
from hessfix.support.arrays import Array

_LIGHT_TAILS = 12  # residual degrees of freedom, from which any proposal's tails are heavy enough


class ScaledLikelihood(Likelihood):
    """``curve(deviance)``, where the log-likelihood of `unscaled` is minus half the deviance.

    `count` is the number of observations that inform the scale.
    """

    has_derivatives = has_row_scores = True

    def __init__(self, unscaled: Likelihood, curve: Curve, count: float) -> None:
        super().__init__(unscaled.names, unscaled.starts, unscaled.nobs)
        self._unscaled, self.curve, self.count = unscaled, curve, count
        self.is_least_squares = isinstance(unscaled, SumOfSquares)
        self.predictors, self.margins, self.cost = unscaled.predictors, unscaled.margins, unscaled.cost + 2e-7
        self.concave, self.may_plateau = unscaled.concave, unscaled.may_plateau
        self.may_have_modes, self.has_barrier = unscaled.may_have_modes, unscaled.has_barrier
        if isinstance(curve, KnownScale):
            self.notes.append(f"The scale is held at {curve.scale:g}, as in the fit.")
        else:
            self.notes.append("The scale is integrated out under a flat prior on its log.")
            self._describe_tails(count)

    def _describe_tails(self, count: float) -> None:
        """Record the tails, which are a t's on the residual degrees of freedom, and need three for a variance."""
        predictor = self.predictors[0]
        spare = count - predictor.rank
        self.variance_inflation = count / max(spare, 1)
        self.has_slow_tails = spare < _LIGHT_TAILS
        if spare > 2:
            return
        reason = f"the fit has only {max(spare, 0):g} residual degree{'' if spare == 1 else 's'} of freedom"
        for j in range(self.size):
            scale, center = 2.5 * predictor.outcome_scale / predictor.typical_change(j), 0.0
            if j == predictor.intercept:
                if count > 3:  # given the slopes, it has all the degrees of freedom but one
                    continue
                center = float(predictor.standardizer[j, j] * (predictor.means @ self.starts[0]))
                scale *= 1 + np.abs(predictor.standardizer[j] * predictor.means[j]).sum()
            self.heavy_tails.append(HeavyTail(j, scale, reason, center))

    def deviance(self, params: Array) -> Array:
        return -2 * self._unscaled.loglike(params)

    def _loglike(self, params: Array) -> Array:
        return self.curve(self.deviance(params), 0)

    def gradient(self, params: Array) -> Array:
        return -2 * self.curve(self.deviance(params), 1)[:, None] * self._unscaled.gradient(params)

    def scale_at(self, params: Array) -> float:
        return self.variance_inflation / float(-2 * self.curve(self.deviance(params[None, :]), 1)[0])

    def row_scores(self, params: Array, basis: Array, count: int) -> Array:
        return self._unscaled.row_scores(params, basis, count) * (self.variance_inflation / self.scale_at(params))

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        deviance = self.deviance(params[None, :])
        slope, bend = -2 * self.curve(deviance, 1)[0], 4 * self.curve(deviance, 2)[0]
        gradient, hessian = self._unscaled.derivatives(params, basis)
        rotated = gradient @ basis
        return slope * gradient, slope * hessian + bend * np.outer(rotated, rotated)

    def with_barrier(self, weight: float) -> Likelihood:
        soft = copy.copy(self)
        soft._unscaled = self._unscaled.with_barrier(weight)
        return soft


def perfect_fit(rows: int, rank: int, what: str = "the scale") -> InputError:
    """Return the error for a model that reproduces its outcome, so that no prior on `params` gives a posterior."""
    if rows <= rank:
        return InputError(
            f"The model has {rank} independent columns for {rows} informative rows, so it fits perfectly and leaves no "
            f"residual degrees of freedom. Nothing is known about {what}, and so nothing about the uncertainty of "
            "the coefficients. Use fewer terms or more rows."
        )
    return InputError(
        f"The model fits the outcome perfectly, so the likelihood is infinite and {what} has no posterior. "
        "Check whether the outcome is constant or is computed from the explanatory variables, and drop the columns "
        "that give it away."
    )
