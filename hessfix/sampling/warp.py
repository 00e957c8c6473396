"""Sinh-arcsinh transformations (Jones and Pewsey, 2009), which give each axis its own skew and tail weight."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hessfix.support.arrays import Array, Indices

_SCORES = np.array([-2.6, -2.0, -1.4, -0.7, 0.0, 0.7, 1.4, 2.0, 2.6])
_SKEWS, _POWERS = (grid.ravel() for grid in np.meshgrid(np.linspace(-1.2, 1.2, 25), np.geomspace(0.7, 2.2, 14)))
_SHAPES = np.sinh(_POWERS[:, None] * (np.arcsinh(_SCORES) + _SKEWS[:, None]))
_EVIDENCE = 4.0  # the chi-squared gain that a warp must bring


@dataclass(frozen=True, eq=False)
class Warp:
    """``y = shift + scale * sinh(power * (arcsinh(z) + skew))`` in some columns, and y = z in the others."""

    columns: Indices
    shift: Array
    scale: Array
    skew: Array
    power: Array

    def forward(self, plain: Array) -> tuple[Array, Array | float]:
        """Return the warped points, and log |det dy/dz|."""
        if not len(self.columns):
            return plain, 0.0
        warped, z = plain.copy(), plain[:, self.columns]
        bent = np.sinh(self.power * (np.arcsinh(z) + self.skew))
        warped[:, self.columns] = self.shift + self.scale * bent
        return warped, self._log_slope(z, bent)

    def back(self, warped: Array) -> tuple[Array, Array | float]:
        """Return the plain points, and log |det dy/dz|."""
        if not len(self.columns):
            return warped, 0.0
        plain, bent = warped.copy(), (warped[:, self.columns] - self.shift) / self.scale
        z = plain[:, self.columns] = np.sinh(np.arcsinh(bent) / self.power - self.skew)
        return plain, self._log_slope(z, bent)

    def pull_back(self, plain: Array, gradient: Array) -> Array:
        """Turn the gradient of a log density in y into that of the log density in z, in place."""
        if len(self.columns):
            z = plain[:, self.columns]
            angle, root = self.power * (np.arcsinh(z) + self.skew), np.sqrt(1 + z**2)
            stretched = gradient[:, self.columns] * self.scale * np.cosh(angle) + np.tanh(angle)
            gradient[:, self.columns] = self.power * stretched / root - z / root**2
        return gradient

    def _log_slope(self, z: Array, bent: Array) -> Array:
        return np.log((1 + bent**2) / (1 + z**2)).sum(axis=1) / 2 + np.log(self.scale * self.power).sum()


NO_WARP = Warp(np.zeros(0, dtype=np.intp), *np.zeros((4, 0)))


def weighted_quantiles(values: Array, weights: Array, probabilities: Array) -> Array:
    """Return the quantiles of each column of `values`, in shape (columns, probabilities)."""
    result = np.empty((values.shape[1], len(probabilities)))
    for j, column in enumerate(values.T):
        order = np.argsort(column)
        sorted_weights = weights[order]
        result[j] = np.interp(probabilities, np.cumsum(sorted_weights) - sorted_weights / 2, column[order])
    return result


def fit_warp(points: Array, weights: Array, ess: float) -> Warp:
    """Match each column's quantiles, where they are clearly not a normal's."""
    probabilities = special.ndtr(_SCORES)
    quantiles = weighted_quantiles(points, weights, probabilities)
    # The logs of the gaps between quantiles are nearly independent, with variances of one over their counts.
    share = np.diff(probabilities) / np.ptp(probabilities)
    gaps = np.log(np.diff(quantiles, axis=1) + 1e-12)

    def misfit(shapes: Array) -> Array:
        residuals = gaps[:, None, :] - np.log(np.diff(shapes, axis=1))
        return ess * ((residuals**2) @ share - (residuals @ share) ** 2)

    losses = misfit(_SHAPES) + (_SKEWS / 0.4) ** 2 + (np.log(_POWERS) / 0.2) ** 2
    columns = np.flatnonzero(losses.min(axis=1) < misfit(_SCORES[None, :])[:, 0] - _EVIDENCE)
    best = losses[columns].argmin(axis=1)
    scale = np.exp((gaps[columns] - np.log(np.diff(_SHAPES[best], axis=1))) @ share)
    shift = (quantiles[columns] - scale[:, None] * _SHAPES[best])[:, 3:6].mean(axis=1)
    return Warp(columns, shift, scale, _SKEWS[best], _POWERS[best])
