"""Tilt a binary panel's prior until the slopes' posterior peaks where their conditional likelihood does.

Integrating short levels out under det(I) leaves a bias that does not fall as levels are added, while the standard
error does. The tilt makes a point of our choosing the mode, so the posterior is proper wherever a search stops.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from hessfix.fixed_effects.conditional import conditional_loglike
from hessfix.fixed_effects.maximum import anchored
from hessfix.fixed_effects.panel import Panel, lengths, products, whitened_basis
from hessfix.fixed_effects.quadrature import QuadratureLevels
from hessfix.fixed_effects.tangent import Tangent, find_tangent
from hessfix.likelihood.weights import FisherWeight
from hessfix.posterior.automatic import TANGENT_POWER
from hessfix.support.arrays import Array, Mask

_UNSEEN = 1e-10  # of a direction's mean square within levels, in a basis that makes it 1 over all the rows
_NODES = 48  # for each level; these integrals are taken at only a few points
_SETTLED = 1e-3  # standard deviations


def silent_rows(panel: Panel, basis: Array, varying: Mask) -> Mask:
    """Those of the levels whose outcome is constant, but for any in which alone some column varies."""
    unseen = _split(panel, basis, varying)[1]
    moves = np.bincount(panel.codes, lengths(panel.centred(panel.trials).design, unseen))
    return ~varying & (moves[panel.codes] < _UNSEEN)


def centred_on_conditional(panel: Panel, weight: FisherWeight, basis: Array, held: Mask, tangent: Tangent) -> Tangent:
    """`held` marks the rows that are not predicted perfectly. Directions that move only the rest are let be."""
    seen, loose = _split(panel, basis, held)
    if not seen.shape[1]:
        return tangent
    centre = _conditional_mode(panel.subset(held), weight, seen, tangent.params, tangent.index[held])
    weights = tangent.information
    panel = anchored(panel, weights, tangent.params, tangent.index)
    whitened, plane = whitened_basis(panel, basis, weights), tangent.pulls @ panel.design
    levels = QuadratureLevels(panel, panel.members(tangent.pulls).sum(axis=1), 1.0, weight, _NODES).placed_at(centre)

    def log_density(params: Array) -> tuple[float, Array]:
        return levels.log_integral(params[None])[0] + plane @ params, levels.gradient(params[None])[0] + plane

    centre = _climb(log_density, centre, whitened_basis(panel, loose, weights))
    change = weights * (panel.design @ (whitened @ (whitened.T @ log_density(centre)[1])))  # adds to 0 in each level
    return Tangent(centre, panel.index(centre[None])[:, 0], weights, tangent.pulls - change)


def _split(panel: Panel, basis: Array, rows: Mask) -> tuple[Array, Array]:
    """The directions of `basis` that move these rows apart within a level, and those that do not."""
    share = panel.trials * rows / panel.trials.sum()
    values, vectors = np.linalg.eigh(products(panel.centred(share).design, basis, share))
    return basis @ vectors[:, values > _UNSEEN], basis @ vectors[:, values <= _UNSEEN]


def _conditional_mode(own: Panel, weight: FisherWeight, basis: Array, start: Array, index: Array) -> Array:
    """Under a tangent plane of these rows' own, which keeps it finite and takes off its small-sample bias."""
    touch = find_tangent(own, weight, basis, start, index)
    own = anchored(own, touch.information, touch.params, touch.index)
    plane, whitened = touch.pulls @ own.design, whitened_basis(own, basis, touch.information)
    if weight.link == "probit":  # its conditional likelihood leans on the levels most, and has twice this point's bias
        return np.asarray(touch.params + (1 - TANGENT_POWER) * whitened @ (plane @ whitened))

    def log_density(params: Array) -> tuple[float, Array]:
        value, gradient = conditional_loglike(own, weight.link, params)
        return value + plane @ params, gradient + plane

    return _climb(log_density, touch.params, whitened)


def _climb(log_density: Callable[[Array], tuple[float, Array]], start: Array, basis: Array) -> Array:
    def loss(step: Array) -> tuple[float, Array]:
        value, gradient = log_density(start + basis @ step)
        return (-value, -gradient @ basis) if np.isfinite([value, *gradient]).all() else (np.inf, 0 * step)

    if not basis.shape[1]:
        return start
    options = {"gtol": _SETTLED, "ftol": 1e-13, "maxiter": 100}
    found = optimize.minimize(loss, np.zeros(basis.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(start + basis @ found.x)
