"""The default prior of a panel: the same as for any regression, found through the Schur complement of the levels.

log det(I) is the sum over levels of the log of their information, which the prior keeps exact, plus the log
determinant of the information within levels, which it replaces by a tangent plane.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hessfix.fixed_effects.panel import Panel, lengths, products
from hessfix.likelihood.weights import FisherWeight
from hessfix.posterior.automatic import TANGENT_POWER
from hessfix.support.arrays import Array

_TOLERANCE = 1e-4  # of the penalized log-likelihood
_LONGEST_STEP = 5.0  # in any row's index
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Tangent:
    """The plane is ``pulls @ index``. It touches at these `params`, where each row has this index and information."""

    params: Array
    index: Array
    information: Array
    pulls: Array


def find_tangent(panel: Panel, weight: FisherWeight, basis: Array, params: Array, index: Array) -> Tangent:
    """Fisher scoring from `params` and the whole `index` there, along the slopes in `basis`. A dispersion is held.

    Any point gives a proper prior that is the one reported, so a search that stops short does no harm.
    """
    alpha = params[-1] if len(params) > panel.width else None

    def measure(index: Array) -> tuple[float, Array, Array]:
        """The penalized log-likelihood, and each row's information and its leverage within levels."""
        information = panel.trials * weight.value(index, alpha)
        within = panel.centred(information).design
        try:
            root, log_det = _inverse_root(products(within, basis, information))
        except (linalg.LinAlgError, ValueError):
            return -np.inf, information, np.zeros(len(index))
        value = panel.trials @ panel.family.loglike(panel.data, panel.indices(index[:, None], params[None]))[:, 0]
        value += TANGENT_POWER * (log_det + np.log(np.bincount(panel.codes, information)).sum())
        return float(value), information, information * lengths(within, basis @ root)

    value, information, leverages = measure(index)
    for _ in range(_MOST_STEPS if np.isfinite(value) else 0):
        whole = TANGENT_POWER * (leverages + information / np.bincount(panel.codes, information)[panel.codes])
        scores = panel.trials * panel.slopes(index[:, None], params[None])[0][:, 0] + whole * weight.slope(index, alpha)
        step, change = newton_step(panel, basis, scores, information - whole * np.minimum(weight.bend(index, alpha), 0))
        if not scores @ change > 2 * _TOLERANCE:
            break
        for length in min(1.0, _LONGEST_STEP / np.abs(change).max()) * 0.4 ** np.arange(8):
            if (trial := measure(index + length * change))[0] > value:
                break
        else:
            break
        index, params = index + length * change, params + length * np.pad(step, (0, len(params) - len(step)))
        value, information, leverages = trial
    return Tangent(params, index, information, leverages * weight.slope(index, alpha))


def newton_step(panel: Panel, basis: Array, scores: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted regression of ``scores / weights`` on the levels and the design: its slopes and fitted values."""
    within = panel.centred(weights).design
    matrix = products(within, basis, weights)
    step = basis @ np.linalg.lstsq(matrix, (scores @ within) @ basis, rcond=1e-13)[0]
    return step, within @ step + (np.bincount(panel.codes, scores) / np.bincount(panel.codes, weights))[panel.codes]


def _inverse_root(matrix: Array) -> tuple[Array, float]:
    factor = linalg.cholesky(matrix)
    return linalg.solve_triangular(factor, np.eye(len(factor))), 2 * float(np.log(factor.diagonal()).sum())
