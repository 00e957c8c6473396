"""From whatever the user passed to a checked `Likelihood`."""

import copy
from collections import Counter
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.models.bounds import apply_bounds
from hessfix.models.function import FunctionLikelihood
from hessfix.models.inputs import has_benign_points, unsupported
from hessfix.models.likelihood import Likelihood
from hessfix.models.refusals import refuse_unusable_fit, refuse_unusable_model
from hessfix.models.registry import find_adapter, is_from_statsmodels
from hessfix.support.arrays import Array

MOST_PARAMETERS = 2000
_LIKELIHOOD_METHODS = ("loglike", "loglikeobs", "nloglike", "nloglikeobs", "loglike_mu", "cdf", "pdf")


def split_fit(fit: Any) -> tuple[Any, Any]:
    """The model, and the unwrapped result or None."""
    if type(fit).__name__ == "RescueResults":
        raise InputError("This is already a rescued result. To run again with other options, pass `result.original`.")
    if hasattr(fit, "model") and hasattr(fit, "params"):
        return fit.model, getattr(fit, "_results", fit)
    return fit, None


def likelihood_from_fit(fit: Any) -> Likelihood:
    """The likelihood of a statsmodels result or model, neither of which is changed."""
    model, result = split_fit(fit)
    refuse_unusable_model(model)
    if result is not None:
        refuse_unusable_fit(result)
    adapter = find_adapter(model)
    if adapter is None:
        raise unsupported(type(model).__name__, "You can write out its log-likelihood for `hessfix.rescue_loglike`.")
    if getattr(getattr(model, "exog", None), "ndim", 0) == 2:
        refuse_too_many(model.exog.shape[1])
    likelihood = adapter.build(model, result)
    if not adapter.open_ended and (_overrides_likelihood(model) or _contradicts_model(likelihood, model)):
        likelihood = _own_likelihood(model, result, adapter.build)
    if result is not None and likelihood.estimate is None:
        likelihood.estimate = np.array(result.params, dtype=float).ravel("F")
    if likelihood.estimate is not None and len(likelihood.estimate) != likelihood.size:
        raise unsupported(
            f"this {type(model).__name__}: it has {len(likelihood.estimate)} estimates for {likelihood.size} names",
            "You can pass its `loglike` to `hessfix.rescue_loglike`.",
        )
    family = model.family if hasattr(model, "freq_weights") else None
    likelihood.model_name = type(model).__name__ + ("" if family is None else f" {type(family).__name__}")
    outcome = getattr(model, "endog_names", "") or ""
    likelihood.outcome_name = likelihood.outcome_name or (
        outcome if isinstance(outcome, str) else ", ".join(map(str, outcome))
    )
    return likelihood


def prepare(likelihood: Likelihood, bounds: Any) -> Likelihood:
    """Check the size, make the names distinct and apply the user's bounds."""
    refuse_too_many(likelihood.size)
    if not likelihood.size:
        raise InputError("The model has no parameters to estimate.")
    likelihood.names = distinct_names(likelihood.names)
    apply_bounds(likelihood, bounds)
    return likelihood


def refuse_too_many(count: int) -> None:
    """Stop before any work that grows with the square of the number of parameters."""
    if count > MOST_PARAMETERS:
        raise InputError(
            f"The model has {count:,} parameters and hessfix supports at most {MOST_PARAMETERS:,}. "
            "Absorb or pool the fixed effects."
        )


def distinct_names(names: list[str]) -> list[str]:
    """Number the repeats of a name, as pandas does, since a column that was included twice is a usual cause."""
    seen: Counter[str] = Counter()
    result: list[str] = []
    for name in names:
        candidate = name
        while candidate in result or (candidate != name and candidate in names):
            seen[name] += 1
            candidate = f"{name}.{seen[name]}"
        result.append(candidate)
    return result


def _overrides_likelihood(model: Any) -> bool:
    owners = [model, *(cls for cls in type(model).__mro__ if not is_from_statsmodels(cls))]
    for owner in owners:
        for method in filter(None, map(vars(owner).get, _LIKELIHOOD_METHODS)):
            if not (getattr(method, "__module__", None) or "").startswith("statsmodels."):
                return True
    return False


def _contradicts_model(likelihood: Likelihood, model: Any) -> bool:
    # On extreme data it is statsmodels' own regression likelihoods that lose their accuracy.
    return not _agrees_with_reference(likelihood) and (likelihood.chart is not None or has_benign_points(model))


def _agrees_with_reference(likelihood: Likelihood) -> bool:
    if likelihood.reference is None:
        return True
    points = np.array([likelihood.starts[0], likelihood.starts[0] + _nudge(likelihood)])
    ours = likelihood.loglike(points)
    theirs = np.array([likelihood.reference(point) for point in points])
    if not np.isfinite([ours, theirs]).all():
        return True  # a limit on the fitted values or an overflow leaves no benign point to compare at
    change = ours[1] - ours[0]
    return bool(abs(change - (theirs[1] - theirs[0])) <= 1e-5 * abs(change) + 1e-9 * (1 + abs(ours[0])))


def _nudge(likelihood: Likelihood) -> Array:
    pattern = 0.02 * np.cos(np.arange(likelihood.size)) / np.sqrt(likelihood.size)
    nudge = pattern * np.abs(likelihood.starts[0])
    for predictor in likelihood.predictors:
        nudge[predictor.columns] = predictor.outcome_scale * predictor.standardizer @ pattern[predictor.columns]
    return nudge


def _own_likelihood(model: Any, result: Any, build: Any) -> Likelihood:
    """The model's own ``loglike`` on a private copy, keeping only the layout of its parent class."""
    try:
        private = copy.deepcopy(model)
    except Exception:  # some models hold closures or handles
        private = copy.copy(model)
    parent = build(private, result)
    own = FunctionLikelihood(
        parent.reference or private.loglike, parent.names, parent.starts, parent.nobs, failures=(np.linalg.LinAlgError,)
    )
    own.lower, own.upper, own.chart, own.estimate = parent.lower, parent.upper, parent.chart, parent.estimate
    own.presumed_predictors = parent.predictors
    own.cost = max(own.cost, 10 * parent.cost)
    own.notes = ["The model's own loglike was used, since it differs from that of the standard model."]
    return own
