"""The likelihood of a binary panel given each level's number of successes, which has no bias from short levels.

For the logit it does not depend on the levels. For another link it does, though little, and is taken where the
panel's offset puts them.
"""

import numpy as np
from scipy import special

from hessfix.fixed_effects.panel import Panel
from hessfix.likelihood.weights import Hazard
from hessfix.support.arrays import Array

# A total's probability is a sum over its characteristic function, so levels of any size cost alike. The sum takes
# in the totals a whole period away, and leaves out the frequencies beyond the last: both are under 1e-9.
_FREQUENCIES = 13
_PERIOD_IN_SDS = 7
_MOST_STEPS = 100
_NEAR = 0.05  # standard deviations, between a level's expected total and its own


def conditional_loglike(panel: Panel, link: str, params: Array) -> tuple[float, Array]:
    """The value and the gradient. Every level has both outcomes. Weights count as numbers of trials."""
    index, success = panel.index(params[None])[:, 0], 1.0 * (panel.data[0][:, 0] > 0)
    hit, miss = Hazard(link, outcome=1), Hazard(link, outcome=-1)
    totals = panel.totals @ success
    hits, misses = (panel.family.loglike([np.full((len(index), 1), sign)], [index[:, None]]) for sign in (1.0, -1.0))
    odds = _near_totals(panel, (hits - misses)[:, 0], totals)
    chance = special.expit(odds)[:, None]
    variance = panel.totals @ (chance * (1 - chance))
    period = np.maximum(2 * _FREQUENCIES - 1, _PERIOD_IN_SDS * np.sqrt(variance))
    angles = 2 * np.pi * np.arange(_FREQUENCIES) / period
    turned = chance * np.exp(1j * angles)[panel.codes]
    factors = 1 - chance + turned
    terms = np.exp(panel.totals @ np.log(factors) - 1j * angles * totals[:, None]) / period
    terms[:, 1:] *= 2  # for the negative frequencies
    probability = terms.real.sum(axis=1)
    expected = (terms[panel.codes] * turned / factors).real.sum(axis=1) / probability[panel.codes]
    value = panel.trials @ special.log_expit((2 * success - 1) * odds) - np.log(probability).sum()
    scores = panel.trials * (success - expected) * (hit.value(index) + miss.value(index))
    return float(value), np.asarray(scores @ panel.design)


def _near_totals(panel: Panel, odds: Array, totals: Array) -> Array:
    """The log odds, shifted in each level to make its total a likely one. That changes no conditional probability."""
    for _ in range(_MOST_STEPS):
        chance = special.expit(odds)
        gap, variance = totals - panel.totals @ chance, panel.totals @ (chance * (1 - chance))
        if (np.abs(gap) < _NEAR * np.sqrt(1 + variance)).all():
            break
        odds = odds + (gap / np.maximum(variance, np.abs(gap) / 2 + 1e-300))[panel.codes]
    return odds
