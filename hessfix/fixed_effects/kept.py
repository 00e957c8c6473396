"""The prior of a binary panel whose levels are kept as columns, where the usual one would bias its slopes."""

from dataclasses import replace
from typing import Any

import numpy as np

from hessfix.fixed_effects.examine import examine_panel
from hessfix.fixed_effects.maximum import varying_rows
from hessfix.fixed_effects.posterior import PanelPosterior
from hessfix.fixed_effects.read import FixedEffects, read_fixed_effects
from hessfix.likelihood.levels import MANY_LEVELS, VERY_MANY_LEVELS
from hessfix.posterior.build import Posterior
from hessfix.posterior.parts import LevelSums, Raised
from hessfix.posterior.prior import Prior

# Levels with a constant outcome, for each other level. Up to the first, the usual prior's pull towards zero lowers the
# error and its intervals cover; by the second they cover about 80%.
_CONSTANT_LEVELS = (1.5, 2.5)


def with_conditional_prior(posterior: Posterior, fit: Any) -> Posterior:
    """The default prior passes by degrees into that of an absorbed factor. A geometric mean of the two is proper."""
    prior = posterior.prior
    sums = next((part for part in prior.parts if isinstance(part, LevelSums) and part.weight.link != "log"), None)
    if sums is None or (effects := read_fixed_effects(fit, "nonrobust", fewest=MANY_LEVELS)) is None:
        return posterior
    is_at_same_scale = np.isclose(effects.panel.trials.sum(), sums.members.sum())
    if not (is_at_same_scale and (share := _share(effects))):
        return posterior
    panel = PanelPosterior.of(examine_panel(effects, None, posterior.examination.surface.budget))
    conditional = panel.whole_prior(Prior()).parts
    parts = [Raised(part, share) for part in conditional] + [Raised(part, 1 - share) for part in prior.parts]
    return replace(posterior, prior=replace(prior, parts=tuple(part for part in parts if part.power)))


def _share(effects: FixedEffects) -> float:
    varying = varying_rows(effects)[effects.panel.starts[:-1]]
    if not varying.any():
        return 0.0
    ratio = (~varying).sum() / varying.sum()
    return 1.0 if len(varying) >= VERY_MANY_LEVELS else float(np.interp(ratio, _CONSTANT_LEVELS, (0, 1)))
