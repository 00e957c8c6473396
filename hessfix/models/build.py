"""From whatever the user passed to a checked `Likelihood`."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.bounds import refuse_too_many
from hessfix.models.abilities import read_remedies
from hessfix.models.arguments import ignored_remarks, is_from_statsmodels, used_argument
from hessfix.models.copying import private_copy
from hessfix.models.covariance import no_row_scores, read_covariance
from hessfix.models.dispersion import first_scale
from hessfix.models.guard import contradicts_model
from hessfix.models.inputs import OtherDesign, overrides, unsupported
from hessfix.models.observations import read_observations
from hessfix.models.own import OwnLikelihood
from hessfix.models.prediction.equations import PredictionModel, design_of
from hessfix.models.refusals import refuse_settings, refuse_unusable_model
from hessfix.models.registry import find_adapter
from hessfix.models.settings import read_fit_settings
from hessfix.models.symptoms import read_optimizer_run
from hessfix.models.terms import predictor_terms
from hessfix.support.arrays import Array

_LIKELIHOOD_METHODS = ("loglike", "loglikeobs", "nloglike", "nloglikeobs", "loglike_mu", "cdf", "pdf")
_ON_THE_WRAPPER = ("mle_settings", "mle_retvals", "fit_details")  # where some time series models record their fit


def split_fit(fit: Any) -> tuple[Any, Any]:
    """Return the model, and the unwrapped result or None."""
    if type(fit).__name__ in ("RescueResults", "CombinedResults"):
        raise InputError("This is already a rescued result. To run again with other options, pass `result.original`.")
    result = getattr(fit, "_results", fit)
    if type(result).__name__ in ("MIResults", "MICEResults"):  # the model that it holds is the last imputation's
        raise UnsupportedModelError(
            "This result is pooled over imputations, and does not keep their data. Pass each imputation's model to "
            "`hessfix.rescue`, and pool the results with `hessfix.combine`."
        )
    if not (hasattr(result, "model") and hasattr(result, "params")):
        return fit, None
    if result is not fit and (own := {name: vars(fit)[name] for name in _ON_THE_WRAPPER if name in vars(fit)}):
        result = copy.copy(result)
        vars(result).update(own)
    return result.model, result


def likelihood_from_fit(
    fit: Any,
    cov_type: str | None = None,
    cov_kwds: Any = None,
    *,
    compare: bool = True,
    design: OtherDesign | None = None,
) -> Likelihood:
    """Return the likelihood of a statsmodels result or model, neither of which is changed.

    `cov_type` and `cov_kwds` take the place of the fit's own. Unless `compare`, a model with statsmodels' own
    methods is not checked against its ``loglike``. With another `design`, it is the likelihood of that submodel.
    """
    model, result = split_fit(fit)
    refuse_unusable_model(model)
    settings = read_fit_settings(result, cov_type, cov_kwds)
    refuse_settings(settings)
    adapter = find_adapter(model)
    if adapter is None:
        raise unsupported(type(model).__name__, "You can write out its log-likelihood for `hessfix.rescue_loglike`.")
    if design is None and getattr(getattr(model, "exog", None), "ndim", 0) == 2:
        refuse_too_many(model.exog.shape[1])
    likelihood = adapter.build(model if design is None else design.in_place_of(model), result)
    if design is not None:
        likelihood.estimate, reference = np.full(likelihood.size, np.nan), likelihood.reference
        likelihood.reference = reference and (lambda params: reference(design.to_model(params)))
    _describe(likelihood, model, result)
    if not adapter.open_ended:
        likelihood = _guarded(likelihood, model, result, adapter.build, compare)
    if settings.is_robust and not likelihood.has_row_scores:
        raise no_row_scores(model, settings.cov_type)
    likelihood.covariance = read_covariance(model, settings)
    likelihood.remedies = read_remedies(model, result, cov_type)
    return at_scale(likelihood, fit, first_scale(likelihood))


def at_scale(likelihood: Likelihood, fit: Any, scale: float, discounts: Array | float = 1.0) -> Likelihood:
    """Return the fit's quasi-likelihood with its row weights divided by another scale, and by any `discounts`."""
    dispersion = likelihood.dispersion
    if dispersion is None or dispersion.build is None or (scale == dispersion.scale and np.all(discounts == 1)):
        return likelihood
    scaled: Likelihood = dispersion.build(scale * discounts)
    scaled.estimate, scaled.starts = likelihood.estimate, likelihood.starts
    _describe(scaled, *split_fit(fit))
    scaled.names, scaled.notes, scaled.remarks = likelihood.names, likelihood.notes, likelihood.remarks
    scaled.remedies = likelihood.remedies
    scaled.covariance, scaled.dispersion = (
        likelihood.covariance,
        replace(dispersion, scale=scale, discount=float(np.max(discounts))),
    )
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
    likelihood.observations, likelihood.optimizer = read_observations(model), read_optimizer_run(model, result)
    likelihood.remedies = read_remedies(model, result)
    family = None if used_argument(model, "freq_weights") is None else model.family
    likelihood.model_name = type(model).__name__ + ("" if family is None else f" {type(family).__name__}")
    outcome = getattr(model, "endog_names", None)
    columns = outcome if isinstance(outcome, list) else [] if outcome is None else [outcome]
    likelihood.outcome_name = likelihood.outcome_name or ", ".join(map(str, columns))


def _guarded(likelihood: Likelihood, model: Any, result: Any, build: Any, compare: bool) -> Likelihood:
    """Return the kernel if it is the model's likelihood, or else a subclass's own ``loglike``; failing both, raise."""
    if not _overrides_likelihood(model):
        likelihood.remarks += ignored_remarks(model)
        if not (compare and contradicts_model(likelihood, model)):
            return likelihood
        if is_from_statsmodels(type(model)):
            raise unsupported(
                f"this {type(model).__name__}: its own log-likelihood is not the one that its data and options imply",
                "If its attributes were changed after it was built, build it again. Otherwise, pass its `loglike` to "
                "`hessfix.rescue_loglike`.",
            )
    own = _own_likelihood(model, result, build)
    _describe(own, model, result)
    return own


def _overrides_likelihood(model: Any) -> bool:
    owners = [model, *(cls for cls in type(model).__mro__ if not is_from_statsmodels(cls))]
    for owner in owners:
        for method in filter(None, map(vars(owner).get, _LIKELIHOOD_METHODS)):
            if not (getattr(method, "__module__", None) or "").startswith("statsmodels."):
                return True
    return False


def _own_likelihood(model: Any, result: Any, build: Any) -> Likelihood:
    """Return the model's own ``loglike`` on a private copy, keeping only the layout of its parent class."""
    private = private_copy(model)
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
