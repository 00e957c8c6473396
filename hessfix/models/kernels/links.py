"""Links for binary outcomes, as the log probability of each outcome with two derivatives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from hessfix.models.kernels.special import softplus
from hessfix.support.arrays import Array


class Curve:
    """log F(x) for an increasing F."""

    bounded = False  # F reaches 1 at a finite x, so an outcome cannot be predicted ever better

    def cdf(self, x: Array) -> Array:
        """F itself."""
        return np.exp(self.value(x))

    def value(self, x: Array) -> Array:
        raise NotImplementedError

    def slope(self, x: Array) -> Array:
        raise NotImplementedError

    def curvature(self, x: Array) -> Array:
        raise NotImplementedError


class Logistic(Curve):
    def cdf(self, x: Array) -> Array:
        return 1 / (1 + np.exp(-x))  # several times faster than SciPy's expit

    def value(self, x: Array) -> Array:
        return -softplus(-x)

    def slope(self, x: Array) -> Array:
        return self.cdf(-x)

    def curvature(self, x: Array) -> Array:
        tail = np.exp(-np.abs(x))
        return -tail / (1 + tail) ** 2


class Normal(Curve):
    def cdf(self, x: Array) -> Array:
        return np.asarray(special.ndtr(x))

    def value(self, x: Array) -> Array:
        return np.asarray(special.log_ndtr(x))

    def slope(self, x: Array) -> Array:
        return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2)))

    def curvature(self, x: Array) -> Array:
        slope = self.slope(x)
        return -slope * (x + slope)


class Cauchy(Curve):
    def value(self, x: Array) -> Array:
        return np.log(np.arctan2(1, -x) / np.pi)

    def slope(self, x: Array) -> Array:
        return 1 / ((1 + x**2) * np.arctan2(1, -x))

    def curvature(self, x: Array) -> Array:
        slope = self.slope(x)
        return -slope * (2 * x / (1 + x**2) + slope)


class GumbelMin(Curve):
    """F(x) = 1 - exp(-exp(x))."""

    def value(self, x: Array) -> Array:
        return np.where(x < -40, x, np.log(-np.expm1(-np.exp(x))))

    def slope(self, x: Array) -> Array:
        return np.asarray(1 / special.exprel(np.exp(np.minimum(x, 7))))

    def curvature(self, x: Array) -> Array:
        slope = self.slope(x)
        return slope * (1 - np.exp(np.minimum(x, 7)) - slope)


class GumbelMax(Curve):
    """F(x) = exp(-exp(-x))."""

    def value(self, x: Array) -> Array:
        return -np.exp(-x)

    def slope(self, x: Array) -> Array:
        return np.exp(-x)

    def curvature(self, x: Array) -> Array:
        return -np.exp(-x)


class Exponential(Curve):
    """F(x) = exp(x) for x <= 0."""

    bounded = True

    def value(self, x: Array) -> Array:
        return np.where(x <= 0, x, -np.inf)

    def slope(self, x: Array) -> Array:
        return np.ones_like(x)

    def curvature(self, x: Array) -> Array:
        return np.zeros_like(x)


class ExponentialComplement(Curve):
    """F(x) = 1 - exp(-x) for x >= 0."""

    def value(self, x: Array) -> Array:
        return np.log(-np.expm1(-x))

    def slope(self, x: Array) -> Array:
        return 1 / np.expm1(x)

    def curvature(self, x: Array) -> Array:
        slope = self.slope(x)
        return -slope * (1 + slope)


@dataclass(frozen=True)
class Linear(Curve):
    """F(x) = x + at_zero, between 0 and 1."""

    at_zero: float
    bounded = True

    def value(self, x: Array) -> Array:
        return np.where(x + self.at_zero <= 1, np.log(x + self.at_zero), -np.inf)

    def slope(self, x: Array) -> Array:
        return 1 / (x + self.at_zero)

    def curvature(self, x: Array) -> Array:
        return -1 / (x + self.at_zero) ** 2


@dataclass(frozen=True)
class BinaryLink:
    """log P(success) is ``success.value(index)`` and log P(failure) is ``failure.value(-index)``."""

    success: Curve
    failure: Curve
    quantile: Callable[[float], float]

    @property
    def bounded(self) -> bool:
        """Whether the index can leave the range that gives a probability."""
        return self.success.bounded or self.failure.bounded


LOGISTIC, NORMAL = Logistic(), Normal()


def _cauchy_quantile(p: float) -> float:
    return float(np.tan(np.pi * (p - 0.5)))


def _cloglog(p: float) -> float:
    return float(np.log(-np.log1p(-p)))


def _loglog(p: float) -> float:
    return -_cloglog(1 - p)


def _symmetric(curve: Curve, quantile: Callable[[float], float]) -> BinaryLink:
    return BinaryLink(curve, curve, quantile)


BINARY_LINKS = {
    "logit": _symmetric(LOGISTIC, special.logit),
    "probit": _symmetric(NORMAL, special.ndtri),
    "cauchy": _symmetric(Cauchy(), _cauchy_quantile),
    "cloglog": BinaryLink(GumbelMin(), GumbelMax(), _cloglog),
    "loglog": BinaryLink(GumbelMax(), GumbelMin(), _loglog),
    "log": BinaryLink(Exponential(), ExponentialComplement(), np.log),
    "identity": BinaryLink(Linear(0.0), Linear(1.0), float),
}
