"""Unbounded coordinates for parameters that live in a box, or in the image of a box under a chart."""

import numpy as np
from scipy import special

from hessfix.likelihood import Domain, Likelihood
from hessfix.support.arrays import Array, Mask


class Space:
    """Maps points (unbounded) to working values (in the box) to parameters. All methods take batches."""

    def __init__(self, likelihood: Likelihood, domain: Domain) -> None:
        self.lower, self.upper, self.chart = domain.lower, domain.upper, domain.chart
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        self.bounded = below | above
        self.is_identity = self.chart is None and not self.bounded.any()
        # params = working + shear @ working, where only free parameters follow only bounded ones.
        self.shear = domain.shear
        if self.shear is None and not (self.is_identity or self.chart):
            self.shear = _shear(likelihood, self.bounded)
        self._half = np.flatnonzero(below != above)
        self._sign = np.where(below, 1.0, -1.0)[self._half]
        self._end = np.where(below, self.lower, self.upper)[self._half]
        self._both = np.flatnonzero(below & above)
        self._low, self._high = self.lower[self._both], self.upper[self._both]

    def end(self, j: int, side: int) -> float:
        """Return the limit of working value j on this side."""
        return float(self.upper[j] if side > 0 else self.lower[j])

    def to_working(self, points: Array) -> Array:
        if not self.bounded.any():
            return points
        working = points.copy()
        working[..., self._half] = self._end + self._sign * np.exp(self._sign * points[..., self._half])
        if len(self._both):
            # Measuring from the nearest of the ends and the middle keeps full precision in a wide box.
            logit, width = points[..., self._both], self._high - self._low
            gap = width * special.expit(-np.abs(logit))
            central = (self._low + self._high) / 2 + width / 2 * np.tanh(logit / 2)
            working[..., self._both] = np.where(
                np.abs(logit) < 1, central, np.where(logit < 0, self._low + gap, self._high - gap)
            )
        return working

    def from_working(self, working: Array) -> Array:
        """Invert `to_working`. A value on an edge moves just inside, and one beyond it gives NaN."""
        points = np.array(working, dtype=float)
        gap = self._sign * (working[..., self._half] - self._end)
        points[..., self._half] = self._sign * np.log(np.where(gap == 0, 1e-11 * np.maximum(abs(self._end), 1), gap))
        if len(self._both):
            values, width = working[..., self._both], self._high - self._low
            below, above = (np.where(gap == 0, 1e-11 * width, gap) for gap in (values - self._low, self._high - values))
            centred = (2 * values - (self._low + self._high)) / width
            points[..., self._both] = np.where(np.abs(centred) < 0.5, 2 * np.arctanh(centred), np.log(below / above))
        return points

    def to_params(self, points: Array) -> Array:
        working = self.to_working(points)
        if self.chart is None:
            return working if self.shear is None else working + working @ self.shear.T
        return self.chart.to_params(np.atleast_2d(working)).reshape(points.shape)

    def working_of(self, params: Array) -> Array:
        """Return the working values of these parameters, which may lie outside the box."""
        if self.chart is None:
            return params if self.shear is None else params - params @ self.shear.T
        if not np.isfinite(params).all():
            return np.full(params.shape, np.nan)
        return self.chart.to_working(np.atleast_2d(params)).reshape(params.shape)

    def from_params(self, params: Array) -> Array:
        return self.from_working(self.working_of(params))

    def log_jacobian(self, points: Array) -> Array:
        """Return log |det d params / d points| for each row, up to a constant."""
        logit = np.abs(points[:, self._both])
        result = points[:, self._half] @ self._sign - (logit + 2 * np.log1p(np.exp(-logit))).sum(axis=1)
        return result if self.chart is None else result + self.chart.log_jacobian(self.to_working(points))

    def stretch(self, points: Array) -> tuple[Array, Array]:
        """Return d working / d points, and the derivative of its log."""
        slope, bend = np.ones_like(points), np.zeros_like(points)
        slope[..., self._half], bend[..., self._half] = np.exp(self._sign * points[..., self._half]), self._sign
        logit = points[..., self._both]
        slope[..., self._both] = (self._high - self._low) * special.expit(logit) * special.expit(-logit)
        bend[..., self._both] = -np.tanh(logit / 2)
        return slope, bend

    def jacobian_curvature(self, point: Array) -> Array:
        """Return the diagonal second derivative of `log_jacobian`, where there is no chart."""
        result = np.zeros_like(point)
        result[self._both] = -2 * special.expit(point[self._both]) * special.expit(-point[self._both])
        return result


def _shear(likelihood: Likelihood, bounded: Mask) -> Array | None:
    """Return the regression of free coefficients on bounded ones, which keeps a ridge straight on a log scale."""
    shear = None
    for predictor in likelihood.predictors or likelihood.presumed_predictors:
        limited = bounded[predictor.columns]
        if limited.any() and not limited.all():
            shear = np.zeros((likelihood.size,) * 2) if shear is None else shear
            # The design's columns in terms of the standardized ones, which keeps the regression accurate.
            values, vectors = np.linalg.eigh(predictor.gram)
            columns = (vectors * np.sqrt(np.maximum(values, 0))).T @ np.linalg.inv(predictor.standardizer)
            sizes = np.maximum(np.linalg.norm(columns[:, ~limited], axis=0), 1e-300)
            slopes = np.linalg.lstsq(columns[:, ~limited] / sizes, columns[:, limited], rcond=1e-7)[0] / sizes[:, None]
            shear[np.ix_(predictor.columns[~limited], predictor.columns[limited])] = -slopes
    return shear
