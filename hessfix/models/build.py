"""From whatever the user passed to a checked `Likelihood`."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.bounds import refuse_too_many
from hessfix.models.covariance import no_row_scores, read_covariance
from hessfix.models.dispersion import first_scale
from hessfix.models.inputs import has_benign_points, overrides, unsupported
from hessfix.models.observations import read_observations, read_optimizer_run, read_remedies
from hessfix.models.own import OwnLikelihood
from hessfix.models.prediction.equations import PredictionModel, design_of
from hessfix.models.refusals import refuse_settings, refuse_unusable_model
from hessfix.models.registry import find_adapter, is_from_statsmodels
from hessfix.models.settings import read_fit_settings
from hessfix.models.terms import predictor_terms
from hessfix.support.arrays import Array

_LIKELIHOOD_METHODS = ("loglike", "loglikeobs", "nloglike", "nloglikeobs", "loglike_mu", "cdf", "pdf")


def split_fit(fit: Any) -> tuple[Any, Any]:
    """The model, and the unwrapped result or None."""
    if type(fit).__name__ == "RescueResults":
        raise InputError("This is already a rescued result. To run again with other options, pass `result.original`.")
    if hasattr(fit, "model") and hasattr(fit, "params"):
        return fit.model, getattr(fit, "_results", fit)
    return fit, None


def likelihood_from_fit(
    fit: Any, cov_type: str | None = None, cov_kwds: Any = None, *, compare: bool = True
) -> Likelihood:
    """The likelihood of a statsmodels result or model, neither of which is changed.

    `cov_type` and `cov_kwds` take the place of the fit's own. Unless `compare`, a model with statsmodels' own
    methods is not checked against its ``loglike``.
    """
    model, result = split_fit(fit)
    refuse_unusable_model(model)
    settings = read_fit_settings(result, cov_type, cov_kwds)
    refuse_settings(settings)
    adapter = find_adapter(model)
    if adapter is None:
        raise unsupported(type(model).__name__, "You can write out its log-likelihood for `hessfix.rescue_loglike`.")
    if getattr(getattr(model, "exog", None), "ndim", 0) == 2:
        refuse_too_many(model.exog.shape[1])
    likelihood = adapter.build(model, result)
    if not adapter.open_ended and (_overrides_likelihood(model) or (compare and _contradicts_model(likelihood, model))):
        likelihood = _own_likelihood(model, result, adapter.build)
    _describe(likelihood, model, result)
    if settings.is_robust and not likelihood.has_row_scores:
        raise no_row_scores(model, settings.cov_type)
    likelihood.covariance = read_covariance(model, settings)
    return at_scale(likelihood, fit, first_scale(likelihood))


def at_scale(likelihood: Likelihood, fit: Any, scale: float) -> Likelihood:
    """The quasi-likelihood of the same fit, with its row weights divided by another scale."""
    dispersion = likelihood.dispersion
    if dispersion is None or dispersion.build is None or scale == dispersion.scale:
        return likelihood
    scaled: Likelihood = dispersion.build(scale)
    _describe(scaled, *split_fit(fit))
    scaled.names, scaled.notes, scaled.remarks = likelihood.names, likelihood.notes, likelihood.remarks
    scaled.covariance, scaled.dispersion = likelihood.covariance, replace(dispersion, scale=scale)
    return scaled


def _describe(likelihood: Likelihood, model: Any, result: Any) -> None:
    """Add what is read in the same way for every model."""
    if result is not None and likelihood.estimate is None:
        likelihood.estimate = np.array(result.params, dtype=float).ravel("F")
    if likelihood.estimate is not None and len(likelihood.estimate) != likelihood.size:
        raise unsupported(
            f"this {type(model).__name__}: it has {len(likelihood.estimate)} estimates for {likelihood.size} names",
            "You can pass its `loglike` to `hessfix.rescue_loglike`.",
        )
    likelihood.formula_terms = predictor_terms(model, likelihood.designs)
    likelihood.observations, likelihood.optimizer = read_observations(model), read_optimizer_run(result)
    likelihood.remedies = read_remedies(model, result)
    family = model.family if hasattr(model, "freq_weights") else None
    likelihood.model_name = type(model).__name__ + ("" if family is None else f" {type(family).__name__}")
    outcome = getattr(model, "endog_names", "") or ""
    likelihood.outcome_name = likelihood.outcome_name or (
        outcome if isinstance(outcome, str) else ", ".join(map(str, outcome))
    )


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
    if parent.dispersion is not None and parent.dispersion.rule != "family":
        raise unsupported(
            f"a quasi-likelihood for {type(model).__name__}, which has its own `loglike`",
            "Divide that by the scale, and pass it to `hessfix.rescue_loglike`.",
        )
    own = OwnLikelihood(private, parent.reference or private.loglike, parent.names, parent.starts, parent.nobs)
    own.lower, own.upper, own.chart, own.estimate = parent.lower, parent.upper, parent.chart, parent.estimate
    own.presumed_predictors = parent.predictors
    own.cost = max(own.cost, 10 * parent.cost)
    own.notes = ["The model's own loglike was used, since it differs from that of the standard model."]
    return own


def regression_of(model: Any) -> PredictionModel:
    """Describe a model that `rescue` accepted, or say why it has no predictions here."""
    adapter = find_adapter(model)
    advice = "Write the quantity as a function of the parameters and pass it to `quantity`."
    if adapter is None or adapter.predictions is None:
        raise UnsupportedModelError(
            f"Predictions, marginal effects and ratios are for regression models, not {type(model).__name__}. {advice}"
        )
    if overrides(model, *(method for method in ("predict", "cdf") if hasattr(model, method))):
        raise UnsupportedModelError(
            f"{type(model).__name__} has its own `predict` or `cdf`, so the standard formulas may not hold. {advice}"
        )
    if model.endog is None:
        raise UnsupportedModelError(f"The model's data have been removed since it was rescued. {advice}")
    exog = np.empty((len(model.endog), 0)) if model.exog is None else model.exog
    first = getattr(model, "k_inflate", 0)
    labels = (model.data.xnames or [])[first : first + exog.shape[1]]
    return adapter.predictions(model, design_of(exog, model.data.orig_exog, labels))
