"""Straighten a curved ridge or a funnel: let the mean and spread of the other axes depend on the first."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander

from hessfix.support.arrays import Array

_DEGREES = (1, 2, 3, 5)
_WORTHWHILE = 0.03  # gain in mean log density


@dataclass(frozen=True, eq=False)
class Bend:
    """``y[1:] = curve(z[0]) + factor @ (z[1:] * exp(widening * z[0]))``, and ``y[0] = z[0]``."""

    coefficients: Array  # (degree + 1, axes - 1)
    limits: Array  # the range of the first axis that draws have covered
    factor: Array
    widening: Array

    def _curve(self, first: Array) -> Array:
        degree = len(self.coefficients) - 1
        if degree <= 2:
            return np.asarray(polyvander(first, degree) @ self.coefficients)
        # A higher polynomial swings wildly beyond its data, so it goes on along its tangent.
        near = np.clip(first, *self.limits)
        powers = polyvander(near, degree)
        slope = powers[:, :-1] @ (self.coefficients[1:] * np.arange(1, degree + 1)[:, None])
        return np.asarray(powers @ self.coefficients + slope * (first - near)[:, None])

    def _log_widths(self, first: Array) -> tuple[Array, Array]:
        widths = np.outer(np.clip(first, *self.limits), self.widening)
        return widths, widths.sum(axis=1) + np.linalg.slogdet(self.factor)[1]

    def forward(self, straight: Array) -> tuple[Array, Array]:
        """Return the bent points, and log |det dy/dz|."""
        first = straight[:, 0]
        widths, log_slope = self._log_widths(first)
        return np.column_stack(
            [first, self._curve(first) + straight[:, 1:] * np.exp(widths) @ self.factor.T]
        ), log_slope

    def back(self, bent: Array) -> tuple[Array, Array]:
        """Return the straightened points, and log |det dy/dz|."""
        first = bent[:, 0]
        widths, log_slope = self._log_widths(first)
        rest = (bent[:, 1:] - self._curve(first)) @ np.linalg.inv(self.factor).T
        return np.column_stack([first, rest * np.exp(-widths)]), log_slope


def best_driver(standard: Array, scores: Array, weights: Array, ess: float) -> int | None:
    """Return the column of `scores` on which the whitened points depend most beyond a line, if any clearly."""
    size = standard.shape[1]
    if size == 1 or ess < 8 * size + 40:
        return None
    squares = scores * scores - weights @ (scores * scores)
    squares -= scores * (weights @ (squares * scores)) / (weights @ (scores * scores))
    squares /= np.sqrt(weights @ (squares * squares))
    explained = (((squares * weights[:, None]).T @ standard) ** 2).sum(axis=1)
    others = np.einsum("ij,ij->i", standard, standard)[:, None] - scores * scores
    widening = (weights @ (others * np.tanh(scores / 2))) ** 2 / (size - 1)
    gains = -np.log1p(-np.minimum(explained, 0.999)) / 2 + widening
    return int(gains.argmax()) if gains.max() > _WORTHWHILE + 2 * size / ess else None


def fit_bend(points: Array, weights: Array, ess: float) -> Bend:
    """Fit a polynomial centre, of the degree that the draws support, and then a log-linear spread."""
    first, rest, root = points[:, 0], points[:, 1:], np.sqrt(weights)[:, None]
    fits = []
    for degree in _DEGREES:
        powers = polyvander(first, degree)
        coefficients = np.linalg.lstsq(powers * root, rest * root)[0]
        residuals = rest - powers @ coefficients
        factor = np.linalg.cholesky((residuals * root).T @ (residuals * root) + 1e-14 * np.eye(rest.shape[1]))
        loss = np.log(factor.diagonal()).sum() + degree * (_WORTHWHILE + 3 * rest.shape[1] / ess)
        fits.append((loss, coefficients, factor, residuals))
    _, coefficients, factor, residuals = min(fits, key=lambda fit: fit[0])
    covered = first[weights > 1e-3 * weights.mean()]
    limits = np.array([covered.min(), covered.max()])
    squares, centred = (residuals @ np.linalg.inv(factor).T) ** 2, np.clip(first, *limits)
    variance, widening = weights @ centred**2, np.zeros(rest.shape[1])
    for _ in range(5):  # Fisher scoring
        scaled = squares * np.exp(-2 * np.outer(centred, widening))
        widening += np.clip((weights * centred) @ scaled / (weights @ scaled) / (2 * variance), -0.3, 0.3)
    widening[widening**2 * ess < 6] = 0.0
    level = np.sqrt(weights @ (squares * np.exp(-2 * np.outer(centred, widening))))
    return Bend(np.asarray(coefficients, dtype=float), limits, factor * level, widening)
