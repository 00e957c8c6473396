"""`diagnose` and `rescue` for a model with fixed effects: the steps in order."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hessfix.diagnosis.weights import weight_findings
from hessfix.errors import InputError
from hessfix.fixed_effects.examine import PanelExamination, examine_panel
from hessfix.fixed_effects.findings import levels_under_sandwich
from hessfix.fixed_effects.posterior import PanelPosterior
from hessfix.fixed_effects.profile import ProfileLikelihood
from hessfix.fixed_effects.read import FixedEffects
from hessfix.fixed_effects.result import assemble_panel
from hessfix.inference.dispersion import dispersion_remarks, final_scale, rescaled, separated_discounts
from hessfix.inference.sandwich.estimate import find_sandwich
from hessfix.inference.sandwich.findings import sandwich_findings
from hessfix.likelihood.bounds import MOST_PARAMETERS
from hessfix.options import Options
from hessfix.posterior.given import read_prior
from hessfix.results import RescueResults
from hessfix.search.surface import Budget
from hessfix.support.progress import Progress


def can_absorb(effects: FixedEffects, bounds: Any, prior: Any = "auto", method: str = "auto") -> bool:
    """Whether these options leave the levels alone. If not, the model must be small enough to keep their columns."""
    has_own_bounds = bounds is None or (isinstance(bounds, Mapping) and set(map(str, bounds)) <= set(effects.names))
    given = read_prior(prior, effects.coding.names)
    if has_own_bounds and isinstance(given, str) and given == "auto" and method != "sir":
        return True
    if len(effects.coding.names) > MOST_PARAMETERS:
        raise InputError(
            f"With more than {MOST_PARAMETERS:,} parameters, the levels of {effects.term.plain_name} must be "
            "integrated out. That needs prior='auto', a method other than 'sir', and `bounds` on other terms "
            "only, by name."
        )
    return False


def investigate_panel(effects: FixedEffects, bounds: Any, progress: Progress) -> PanelExamination:
    progress.stage("diagnosing")
    examination = examine_panel(effects, bounds, Budget(progress))
    inner = examination.inner
    inner.findings += weight_findings(inner.likelihood) + sandwich_findings(find_sandwich(inner))
    inner.findings += levels_under_sandwich(effects, examination.held, inner.likelihood.covariance)
    inner.remarks += inner.likelihood.remarks + dispersion_remarks(inner)
    return examination


def rescue_panel(effects: FixedEffects, bounds: Any, options: Options, progress: Progress) -> RescueResults:
    options.check_size(len(effects.coding.names))
    examination = investigate_panel(effects, bounds, progress)
    progress.stage("sampling")
    posterior = PanelPosterior.of(at_final_scale(examination))
    return assemble_panel(posterior, posterior.sample(options.goal, options.method, options.rng), options)


def at_final_scale(examination: PanelExamination) -> PanelExamination:
    """A quasi-likelihood's scale multiplies every row's weight, and so moves no maximum."""
    inner, likelihood = examination.inner, copy.copy(examination.inner.likelihood)
    if likelihood.dispersion is None or not isinstance(likelihood, ProfileLikelihood):
        return examination
    scale, notes = final_scale(inner)
    factor, likelihood.notes = likelihood.dispersion.scale / scale, likelihood.notes + notes
    likelihood.panel = replace(likelihood.panel, trials=likelihood.panel.trials * factor)
    discounts = separated_discounts(inner, scale)
    likelihood.dispersion = replace(likelihood.dispersion, scale=scale, discount=float(np.max(discounts)))
    return replace(
        examination, effects=examination.effects.at_scale(scale, discounts), inner=rescaled(inner, likelihood, factor)
    )
