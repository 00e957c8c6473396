"""By how much a robust covariance discounts the likelihood's evidence about each parameter."""

import numpy as np

from hessfix.diagnosis.nullspace import support
from hessfix.inference.likelihood_ratio.statistics import DesignEffects
from hessfix.inference.sandwich import formulas
from hessfix.inference.sandwich.draws import Stretch
from hessfix.inference.sandwich.estimate import Sandwich
from hessfix.inference.sandwich.reduced import index_moves

# Times the assumed scatter. Beyond it the likelihood is no guide to the chance of a run of zeros, and no sandwich is.
_MOST_DISPERSION = 1.5


def design_effects(sandwich: Sandwich, stretch: Stretch) -> DesignEffects:
    """Return each robust variance over the model's; for a separated term, at least its rows' design effect."""
    reduced, own = sandwich.reduced, slice(stretch.determined)
    shares = stretch.directions[:, own] ** 2
    factors = shares @ stretch.factors[own] ** 2 / shares.sum(axis=1)
    rows = index_moves(sandwich.likelihood, reduced.separated, sandwich.asked.rows) > 0
    effects = sandwich.dispersion * formulas.design_effects(rows.astype(float), sandwich.asked, sandwich.correlation)
    moved = reduced.separated != 0
    separated = support(moved)
    factors[separated] = np.fmax(factors, (moved * effects).max(axis=1, initial=1.0))[separated]
    factors[support(reduced.held) | (separated & (sandwich.dispersion > _MOST_DISPERSION))] = np.nan
    return DesignEffects(factors, np.inf if sandwich.freedom is None else sandwich.freedom.usual)
