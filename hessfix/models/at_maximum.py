"""statsmodels' own results class at parameters that hessfix found, for its residuals and its conventions."""

import copy
from typing import Any

import numpy as np

from hessfix.models.dispersion import given_scale, scale_rule
from hessfix.models.observations import lineage_of
from hessfix.support.arrays import Array

_DISCRETE = {
    "Logit": "LogitResults",
    "Probit": "ProbitResults",
    "MNLogit": "MultinomialResults",
    "Poisson": "PoissonResults",
    "NegativeBinomial": "NegativeBinomialResults",
    "NegativeBinomialP": "NegativeBinomialPResults",
    "GeneralizedPoisson": "GeneralizedPoissonResults",
}
# The fitted values of separated rows stay this far from 0 and 1, where statsmodels' formulas give NaN.
_ABOVE_ZERO, _BELOW_ONE = 1e-100, 1 - 1e-15


def results_at(
    model: Any, params: Array, df_model: float, df_resid: float | None, scale: float | str | None = None
) -> Any:
    """Return a results object without a covariance, on a copy of the model. None where only a fit can make one.

    `scale` is as in a GLM's ``fit``.
    """
    from statsmodels.base.model import LikelihoodModelResults
    from statsmodels.discrete import discrete_model
    from statsmodels.othermod.betareg import BetaResults
    from statsmodels.regression.linear_model import RegressionResults

    classes = lineage_of(model)
    if "TimeSeriesModel" in classes:
        options = {} if "ETSModel" in classes else {"cov_type": "none"}
        return copy.deepcopy(model).smooth(params, **options) if len(params) == len(model.param_names) else None
    private = copy.copy(model)
    private.df_model, private.df_resid = df_model, df_resid
    if "GLM" in classes:
        return _glm_results(private, params, scale)
    if "RegressionModel" in classes:
        return RegressionResults(private, params)
    if "BetaModel" in classes:
        return BetaResults(private, LikelihoodModelResults(private, params))
    for name in classes & set(_DISCRETE):
        shaped = params.reshape(model.exog.shape[1], -1, order="F") if name == "MNLogit" else params
        fit = LikelihoodModelResults(private, shaped)
        fit.mle_retvals = {"converged": True}
        return getattr(discrete_model, _DISCRETE[name])(private, fit)
    return None


def weighted_rows(model: Any) -> Any:
    """Return a regression without its rows of no weight, which statsmodels counts in only some statistics."""
    classes = lineage_of(model)
    if not classes & {"GLM", "WLS"}:
        return model
    is_used = np.asarray(model.iweights * model.n_trials if "GLM" in classes else model.weights) > 0
    if is_used.all():
        return model
    private = copy.copy(model)
    for name, held in vars(model).items():
        if isinstance(held, np.ndarray) and held.shape[:1] == is_used.shape:
            vars(private)[name] = held[is_used]
    private.nobs = int(is_used.sum())
    if "GLM" in classes:
        private.wnobs = private.freq_weights.sum()
    return private


def own_scale(model: Any, result: Any) -> float | str | None:
    return {"given": given_scale(result), "Pearson": "X2", "deviance": "dev"}.get(scale_rule(model, result))


def _glm_results(model: Any, params: Array, scale: float | str | None) -> Any:
    from statsmodels.genmod.generalized_linear_model import GLMResults

    model.scaletype = scale
    model.family = copy.copy(model.family)
    mean = model.predict(params)
    mean[np.abs(mean) < _ABOVE_ZERO] = _ABOVE_ZERO
    if type(model.family).__name__ == "Binomial":
        model.family.n, mean = model.n_trials, np.minimum(mean, _BELOW_ONE)
    results = GLMResults(model, params, None, float(model.estimate_scale(mean)))
    results._cache["mu"] = mean
    return results
