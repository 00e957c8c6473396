"""The posterior of the parameters that are not absorbed, as a likelihood that the usual samplers can take."""

from collections.abc import Sequence

import numpy as np

from hessfix.fixed_effects.levels import Levels
from hessfix.fixed_effects.panel import products
from hessfix.likelihood import Likelihood
from hessfix.support.arrays import Array

_STEP = 1e-4  # of a typical row's index, or of a dispersion, in a difference of gradients


class MarginalLikelihood(Likelihood):
    """With the levels integrated out, and with the prior's tangent plane, whose slopes are `tilt`."""

    has_derivatives = True

    def __init__(self, names: Sequence[str], start: Array, levels: Levels, tilt: Array) -> None:
        super().__init__(names, [start])
        self.levels, self._tilt, self.cost = levels, levels.power * tilt, levels.cost

    def _loglike(self, params: Array) -> Array:
        return self.levels.log_integral(params) + params @ self._tilt

    def gradient(self, params: Array) -> Array:
        return self.levels.gradient(params) + self._tilt

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        panel, width = self.levels.panel, self.levels.panel.width
        squares = products(panel.design, basis[:width], panel.trials / panel.trials.sum()).diagonal()
        sizes = np.sqrt(np.maximum(squares, 0) + ((basis[width:].T / params[width:]) ** 2).sum(axis=1))
        steps = _STEP / np.maximum(sizes, _STEP)
        slopes = self.gradient(params + np.vstack([np.zeros(len(params)), (basis * steps).T, -(basis * steps).T]))
        forward, back = np.split(slopes[1:], 2)
        hessian = (forward - back) @ basis / (2 * steps[:, None])
        return slopes[0], (hessian + hessian.T) / 2
