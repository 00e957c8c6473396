"""Have statsmodels fit a mended model as the original was fitted, from the maximum, and check the result."""

import copy
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hessfix.diagnosis.maximum import WORTHWHILE_GAIN
from hessfix.likelihood import Likelihood
from hessfix.models import split_fit
from hessfix.models.observations import lineage_of
from hessfix.models.symptoms import standard_errors, symptom
from hessfix.refitting.options import Recipe
from hessfix.refitting.series import mend_errors
from hessfix.support.arrays import Array

_FAILURES = (ValueError, TypeError, ArithmeticError, LookupError, AttributeError, NotImplementedError)
_PLAUSIBLE = 3.0  # times; the expected information, or a Hessian without its cross terms, differs by less
_MORE_ITERATIONS = 1000
_ERRORS_MENDED = "Computed the standard errors in standardized parameters, since statsmodels' own lose their digits."
_SETTLED = 1e-6  # standard errors in a GEE's last step


class NotMended(Exception):
    """Completes "statsmodels' fit ...", with the way in which its best attempt failed."""


@dataclass(frozen=True, eq=False)
class Maximum:
    likelihood: Likelihood
    params: Array
    widths: Array  # standard errors, by the curvature of the likelihood

    @property
    def is_the_estimate(self) -> bool:
        return self.likelihood.estimate is not None and self.is_reached_by(self.likelihood.estimate)

    def is_reached_by(self, params: Array) -> bool:
        best, reached = self.likelihood.loglike(np.array([self.params, params]))
        return bool(reached > best - WORTHWHILE_GAIN)

    def bears_out(self, result: Any, recipe: Recipe, units: Array | None) -> bool:
        """Return whether the model-based covariance, on which any robust one rests, is about the inverse curvature."""
        lineage, dispersion = lineage_of(result.model), self.likelihood.dispersion
        has_own_scale = lineage & {"RegressionModel", "MixedLM"} or (
            "GLM" in lineage and not (dispersion and dispersion.build)
        )
        if has_own_scale or "groups" in recipe.options or (covariance := result.normalized_cov_params) is None:
            return True
        covariance = covariance if units is None else units @ covariance @ units.T
        ratios = np.sqrt(np.diag(covariance) * (dispersion.scale if dispersion else 1.0)) / self.widths
        return bool(((ratios > 1 / _PLAUSIBLE) & (ratios < _PLAUSIBLE)).all())


def fit_at(model: Any, recipe: Recipe, maximum: Maximum | None, units: Array | None = None) -> Any:
    """Return a sound result at the maximum. The model's parameters times `units` are those of the maximum."""
    start: Any = maximum and (maximum.params if units is None else np.linalg.solve(units, maximum.params))
    failure, fallback = "", None
    for fit in attempts(model, recipe, start):
        if isinstance(fit, Exception):
            failure = failure or f'raises "{type(fit).__name__}: {str(fit).partition(".")[0].strip()}"'
            continue
        result, params = split_fit(fit)[1], np.ravel(fit.params, "F").astype(float)
        if maximum and not maximum.is_reached_by(params if units is None else units @ params):
            failure = failure or "does not stay at the maximum"
            continue
        is_mended = maximum and hasattr(result, "_rank") and mend_errors(fit._results, maximum.widths)
        failure = symptom(split_fit(fit)[1])
        if maximum and failure in ("", "did not converge") and not maximum.bears_out(result, recipe, units):
            failure = "has standard errors that the curvature of the likelihood does not bear out"
        if not failure:
            recipe.notes += [_ERRORS_MENDED] * bool(is_mended)
            return fit
        if maximum and failure == "did not converge":  # it started at the maximum, and found no way up
            fallback = fallback or fit
    if fallback is not None:
        recipe.notes.append("statsmodels reports that it did not converge, but its estimates are at the maximum.")
        return fallback
    raise NotMended(failure)


def attempts(model: Any, recipe: Recipe, start: Array | None) -> Iterator[Any]:
    """Yield the result of each way to fit the model, or what it raised."""
    lineage, options = lineage_of(model), dict(recipe.options)
    if "disp" in inspect.signature(model.fit).parameters or "PHReg" in lineage:
        options["disp"] = 0
    if recipe.first_index is not None:
        options["start_params"] = np.linalg.lstsq(model.exog, recipe.first_index)[0]
    if "free" in options:
        options |= {name: _with_fixed_effects(options[name], model.k_fe) for name in ("free", "start_params")}
    for way in _ways(model, options, start):
        if recipe.first_correlation is not None:
            model.cov_struct.dep_params = copy.deepcopy(recipe.first_correlation)
        try:
            # statsmodels writes to some of its arguments.
            fit = model.fit(**{name: copy.copy(value) for name, value in (options | way).items()})
            if "GEE" in lineage and not fit.converged and _has_settled(fit):  # its criterion depends on the units
                fit = model.fit(
                    **(options | way | {"start_params": np.array(fit.params), "ctol": 100 * fit.score_norm})
                )
            if recipe.use_t is not None:
                result = getattr(fit, "_results", fit)
                result.use_t = recipe.use_t
                getattr(result, "cov_kwds", {}).update({"use_t": recipe.use_t} if "cov_type" in options else {})
        except _FAILURES as error:
            fit = error
        yield fit


def _ways(model: Any, options: dict[str, Any], start: Array | None) -> list[dict[str, Any]]:
    """Return the fit's own method from the start, then others that give the same kind of covariance."""
    lineage = lineage_of(model)
    if lineage & {"WLS", "GLS"}:
        return [{}]
    if start is None or lineage & {"QuantReg", "RLM"}:
        more = "max_iter" if "QuantReg" in lineage else "maxiter"
        return [{}, {more: _MORE_ITERATIONS * (10 if "QuantReg" in lineage else 1)}]
    given: dict[str, Any] = {"start_params": start}
    if "GEE" in lineage:
        return [given]
    others: list[dict[str, Any]] = [{"method": "newton"}, {"method": "bfgs", "gtol": np.inf}]  # the last takes no step
    if "MixedLM" in lineage:
        from statsmodels.regression.mixed_linear_model import MixedLMParams

        given["start_params"] = MixedLMParams.from_packed(start, model.k_fe, model.k_re, use_sqrt=False, has_fe=True)
    elif "GLM" in lineage and not {"method", "cov_type"} & set(options):  # IRLS gives the expected information
        others = [other | {"cov_type": "eim"} for other in others]
    elif "ARIMA" in lineage:
        others = [{"method_kwargs": other} for other in others]
    return [given, *(given | other for other in others), {}]


def _with_fixed_effects(params: Any, count: int) -> Any:
    """Return a mixed model's parameters for this many fixed effects, which statsmodels always solves for."""
    params = copy.deepcopy(params)
    params.fe_params, params.k_fe, params.k_tot = np.ones(count), count, params.k_tot - params.k_fe + count
    return params


def _has_settled(fit: Any) -> bool:
    steps = np.diff(fit.fit_history["params"][-2:], axis=0)
    return len(steps) == 1 and bool((np.abs(steps) < _SETTLED * standard_errors(fit._results)).all())
