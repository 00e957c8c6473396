"""The links of binary outcomes. The likelihoods, the Fisher weights and the predictions all follow from these."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from hessfix.support.arrays import Array

_LARGEST_EXPONENT = 600.0  # whose exponential can still be multiplied without overflow


def softplus(x: Array) -> Array:
    """Return log(1 + exp(x)), several times faster than ``numpy.logaddexp``."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


class LogCdf:
    """log F(x) for a distribution function F, with derivatives. Each method acts cell by cell."""

    bounded = False  # F reaches 1 at a finite x, so an outcome cannot be predicted ever better

    def cdf(self, x: Array) -> Array:
        """Return F itself."""
        return np.exp(self.value(x))

    def value(self, x: Array) -> Array:
        raise NotImplementedError

    def derivative(self, x: Array) -> Array:
        """Return F'/F, the reversed hazard."""
        raise NotImplementedError

    def density_score(self, x: Array) -> Array:
        """Return F''/F', the derivative of the log density."""
        raise NotImplementedError

    def curvature(self, x: Array) -> Array:
        """Return the second derivative of log F."""
        derivative = self.derivative(x)
        return derivative * (self.density_score(x) - derivative)

    def hazard_score(self, x: Array) -> Array:
        """Return the derivative of the log of `derivative`."""
        return self.density_score(x) - self.derivative(x)


class Logistic(LogCdf):
    def cdf(self, x: Array) -> Array:
        return 1 / (1 + np.exp(-x))  # several times faster than SciPy's expit

    def value(self, x: Array) -> Array:
        return -softplus(-x)

    def derivative(self, x: Array) -> Array:
        return self.cdf(-x)

    def density_score(self, x: Array) -> Array:
        return -np.tanh(x / 2)

    def curvature(self, x: Array) -> Array:
        tail = np.exp(-np.abs(x))  # the general formula cancels in the lower tail
        return -tail / (1 + tail) ** 2


class Normal(LogCdf):
    def cdf(self, x: Array) -> Array:
        return np.asarray(special.ndtr(x))

    def value(self, x: Array) -> Array:
        return np.asarray(special.log_ndtr(x))

    def derivative(self, x: Array) -> Array:
        return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2)))

    def density_score(self, x: Array) -> Array:
        return -x


class Cauchy(LogCdf):
    def value(self, x: Array) -> Array:
        return np.log(np.arctan2(1, -x) / np.pi)

    def derivative(self, x: Array) -> Array:
        return 1 / ((1 + x**2) * np.arctan2(1, -x))

    def density_score(self, x: Array) -> Array:
        return -2 * x / (1 + x**2)


class GumbelMin(LogCdf):
    """F(x) = 1 - exp(-exp(x))."""

    def value(self, x: Array) -> Array:
        return np.where(x < -40, x, np.log(-np.expm1(-np.exp(x))))

    def derivative(self, x: Array) -> Array:
        return np.asarray(1 / special.exprel(np.exp(np.minimum(x, _LARGEST_EXPONENT))))

    def density_score(self, x: Array) -> Array:
        return 1 - np.exp(np.minimum(x, _LARGEST_EXPONENT))


class GumbelMax(LogCdf):
    """F(x) = exp(-exp(-x))."""

    def value(self, x: Array) -> Array:
        return -np.exp(-x)

    def derivative(self, x: Array) -> Array:
        return np.exp(np.minimum(-x, _LARGEST_EXPONENT))

    def curvature(self, x: Array) -> Array:
        return -self.derivative(x)

    def hazard_score(self, x: Array) -> Array:
        return -np.ones_like(x)


class ExponentialComplement(LogCdf):
    """F(x) = 1 - exp(-x) for x >= 0."""

    def value(self, x: Array) -> Array:
        return np.log(-np.expm1(-x))

    def derivative(self, x: Array) -> Array:
        return 1 / np.expm1(x)

    def density_score(self, x: Array) -> Array:
        return -np.ones_like(x)


class Exponential(LogCdf):
    """F(x) = exp(x) for x <= 0."""

    bounded = True

    def value(self, x: Array) -> Array:
        return np.where(x <= 0, x, -np.inf)

    def derivative(self, x: Array) -> Array:
        return np.ones_like(x)

    density_score = derivative


@dataclass(frozen=True)
class Linear(LogCdf):
    """F(x) = x + at_zero, between 0 and 1."""

    at_zero: float
    bounded = True

    def value(self, x: Array) -> Array:
        return np.where(x + self.at_zero <= 1, np.log(x + self.at_zero), -np.inf)

    def derivative(self, x: Array) -> Array:
        return 1 / (x + self.at_zero)

    def density_score(self, x: Array) -> Array:
        return np.zeros_like(x)


@dataclass(frozen=True)
class BinaryLink:
    """log P(success) is ``success.value(index)`` and log P(failure) is ``failure.value(-index)``."""

    success: LogCdf
    failure: LogCdf
    quantile: Callable[[float], float]

    @property
    def bounded(self) -> bool:
        """Whether the index can leave the range that gives a probability."""
        return self.success.bounded or self.failure.bounded


def _cauchy_quantile(p: float) -> float:
    return float(np.tan(np.pi * (p - 0.5)))


def _cloglog(p: float) -> float:
    return float(np.log(-np.log1p(-p)))


def _loglog(p: float) -> float:
    return -_cloglog(1 - p)


LOGISTIC, NORMAL, _CAUCHY = Logistic(), Normal(), Cauchy()
BINARY_LINKS = {
    "logit": BinaryLink(LOGISTIC, LOGISTIC, special.logit),
    "probit": BinaryLink(NORMAL, NORMAL, special.ndtri),
    "cauchy": BinaryLink(_CAUCHY, _CAUCHY, _cauchy_quantile),
    "cloglog": BinaryLink(GumbelMin(), GumbelMax(), _cloglog),
    "loglog": BinaryLink(GumbelMax(), GumbelMin(), _loglog),
    "log": BinaryLink(Exponential(), ExponentialComplement(), np.log),
    "identity": BinaryLink(Linear(0.0), Linear(1.0), float),
}
