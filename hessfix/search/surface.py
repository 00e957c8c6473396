"""A log-likelihood, with or without a prior, as a function of unbounded coordinates."""

import copy
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood import Domain, Likelihood
from hessfix.search.differences import differentiate, rounding_error
from hessfix.search.space import Space
from hessfix.support.arrays import Array
from hessfix.support.progress import Progress

_SECONDS_PER_CALL = 1e-4
_LARGE = 1e-3  # estimated seconds for each evaluation
_ROUNDED = 0.02  # log units of rounding error, above which a value over the ceiling is not believed


class LogPrior(Protocol):
    has_derivatives: bool
    cost: float

    def log_density(self, params: Array) -> Array: ...

    def gradient(self, params: Array) -> Array: ...

    def hessian(self, params: Array, basis: Array) -> Array: ...


@dataclass
class Budget:
    """The work done so far, in seconds as estimated from the data's size, so that budgets are reproducible."""

    progress: Progress
    spent: float = 0.0


class Surface:
    """With `jacobian` it is the log density of the points; without, that of the parameters they stand for."""

    def __init__(
        self,
        likelihood: Likelihood,
        domain: Domain,
        budget: Budget,
        prior: LogPrior | None = None,
        jacobian: bool = False,
    ) -> None:
        self.likelihood, self.domain, self.budget, self.prior = likelihood, domain, budget, prior
        self.space = Space(likelihood, domain)
        self.jacobian = jacobian and not self.space.is_identity
        self.has_derivatives = likelihood.has_derivatives and domain.chart is None
        self.ceiling = np.inf  # a log-likelihood above this is checked for rounding error
        self._ignores_errors = False

    @property
    def is_large(self) -> bool:
        """Whether one Hessian should stand in for a probe along every axis: it is cheaper, and rows are plenty."""
        return self.has_derivatives and self.likelihood.cost > _LARGE

    def ignoring_errors(self) -> Self:
        """Return a copy for exploring far from the peak, where an exception only means that a point is invalid."""
        other = copy.copy(self)
        other._ignores_errors = True
        return other

    def _charge(self, evaluations: int) -> None:
        self.budget.spent += _SECONDS_PER_CALL + evaluations * self.likelihood.cost
        self.budget.progress.advance(evaluations)

    def values(self, points: Array) -> Array:
        """Return the height at each row of `points`; minus infinity where it is undefined."""
        self._charge(len(points))
        try:
            params = self.space.to_params(points)
            values = self._loglike(params)
            if self.prior is not None:
                values = values + self.prior.log_density(params)
        except Exception as error:
            if not self._ignores_errors or isinstance(error, InputError):
                raise
            return np.array([self.value(point) for point in points] if len(points) > 1 else [-np.inf])
        if self.jacobian:
            values = values + self.space.log_jacobian(points)
        return np.where(np.isfinite(values), values, -np.inf)

    def value(self, point: Array) -> float:
        return float(self.values(point[None, :])[0])

    def _loglike(self, params: Array) -> Array:
        values = self.likelihood.loglike(params)
        # Far out, rounding can make a likelihood absurdly high, and one such draw would take all the weight.
        high = np.flatnonzero(values > self.ceiling)
        for k in high[np.argsort(-values[high])]:
            self._charge(4)
            if rounding_error(self.likelihood.loglike, params[k], values[k]) < _ROUNDED:
                break  # the rest are no higher than a true value
            values[k] = -np.inf
        return values

    def equivalents(self, params: Array) -> list[Array]:
        """Return the likelihood's symmetric copies of these parameters that lie within the domain."""
        twins = self.likelihood.equivalents(params)
        return [twin for twin in twins if not np.isnan(self.space.from_params(twin)).any()]

    def is_noise(self, point: Array, value: float, tolerance: float, widths: Array | float = np.inf) -> bool:
        """Return whether rounding error exceeds `tolerance` here, as it can far from the peak."""
        usual = 1e-12 * abs(value) + 5 * self.domain.noise
        return rounding_error(self.values, point, value, widths) > tolerance + usual

    def gradient(self, points: Array) -> Array:
        """Return the gradient at each row. The likelihood and the prior must both have derivatives."""
        self._charge(2 * len(points))
        params = self.space.to_params(points)
        gradient = self.likelihood.gradient(params)
        if self.prior is not None:
            gradient = gradient + self.prior.gradient(params)
        if self.space.is_identity:
            return gradient
        slope, bend = self.space.stretch(points)
        return self._unsheared(gradient) * slope + bend * self.jacobian

    def _unsheared(self, gradient: Array) -> Array:
        return gradient if self.space.shear is None else gradient + gradient @ self.space.shear

    def derivatives(self, point: Array, value: float, basis: Array) -> tuple[Array, Array]:
        """Return the gradient and Hessian along `basis`, which must be calibrated unless `has_derivatives`."""
        if not self.has_derivatives:
            return differentiate(self.values, point, value, basis, self.domain.noise)
        self._charge(5 + len(point))
        params = self.space.to_params(point)
        slope, bend = self.space.stretch(point)
        scaled = basis * slope[:, None]
        if self.space.shear is not None:
            scaled += self.space.shear @ scaled
        gradient, hessian = self.likelihood.derivatives(params, scaled)
        if self.prior is not None and self.prior.has_derivatives:
            gradient = gradient + self.prior.gradient(params[None, :])[0]
            hessian = hessian + self.prior.hessian(params, scaled)
        gradient = self._unsheared(gradient) * slope
        if not self.space.is_identity:
            diagonal = gradient * bend + self.jacobian * self.space.jacobian_curvature(point)
            hessian = hessian + basis.T @ (diagonal[:, None] * basis)
            gradient = gradient + self.jacobian * bend
        gradient = basis.T @ gradient
        if self.prior is None or self.prior.has_derivatives:
            return gradient, hessian
        more_gradient, more_hessian = differentiate(self._log_prior, point, self._log_prior(point[None, :])[0], basis)
        return gradient + more_gradient, hessian + more_hessian

    def _log_prior(self, points: Array) -> Array:
        assert self.prior is not None
        return self.prior.log_density(self.space.to_params(points))
