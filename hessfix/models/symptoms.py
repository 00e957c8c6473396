"""What a fit itself shows of its failure, and which of the model's own settings may be the cause."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from hessfix.likelihood.observations import OptimizerRun
from hessfix.models.arguments import used_argument
from hessfix.models.observations import kept_rows, lineage_of, row_index
from hessfix.models.settings import read_fit_settings
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.prose import listing

_NEWTON_TYPE = {"newton", "irls"}
_STILL_MOVING = 1e-2  # standard errors in the last step, of a fit that records its steps but no verdict
_EXTREME_OFFSET = 30.0  # on a log or logit scale; beyond it statsmodels clips the fitted values
_CLIPPED_OFFSET = 55.0  # below the usual one; from about 70, a GLM's clipping gives such a row a huge weight
_DIFFUSE = 1e6  # statsmodels' default variance for a state of which nothing is known
_ROUNDING = 1e-8  # of a fitted probability
_SPANS_A_CONSTANT = 1e-6  # the largest error in a column of ones that the design reproduces


def read_optimizer_run(model: Any, result: Any) -> OptimizerRun:
    """Return what the fit records of its optimizer. `result` is unwrapped, or None."""
    run = partial(OptimizerRun, symptom=partial(symptom, result), suspect=partial(suspect_setting, model, result))
    settings, returned = getattr(result, "mle_settings", None) or {}, _returned(result)
    if hasattr(result, "filter_results") and not returned:  # append, apply, filter and smooth take their parameters
        return run(ran=False, maximizes=not hasattr(result, "fit_details"))
    converged = _converged(result)
    method = str(settings.get("optimizer") or getattr(result, "method", "")).lower()
    if method in _NEWTON_TYPE:
        used_all = returned.get("warnflag", 0) == 1 or bool(
            (getattr(result, "fit_history", None) or {}).get("iteration")
        )
    else:
        used_all = returned.get("warnflag") in ((1, 2) if method in ("nm", "powell") else (1,))
    start = settings.get("start_params")
    start = None if start is None or np.size(start) != np.size(result.params) else np.ravel(start, "F").astype(float)
    return run(True, converged, used_all and not converged, method in _NEWTON_TYPE, start)


def _returned(result: Any) -> Mapping[str, Any]:
    returned = getattr(result, "mle_retvals", None) or getattr(result, "optim_retvals", None)
    return returned if isinstance(returned, Mapping) else {}


def _converged(result: Any) -> bool | None:
    result = getattr(result, "results_constrained", result)  # the fit that holds it took no step
    returned = _returned(result)
    said = returned.get("converged", returned.get("success", getattr(result, "converged", None)))
    if said is None and lineage_of(getattr(result, "model", None)) & {"RLM", "QuantReg"}:
        steps = (getattr(result, "fit_history", None) or getattr(result, "history", {})).get("params", [])
        if len(steps) > 1 and np.isfinite(steps[-2]).all():
            return not (np.abs(steps[-1] - steps[-2]) > _STILL_MOVING * standard_errors(result)).any()
    return None if said is None else bool(np.all(said))


def standard_errors(result: Any) -> Array:
    """Return the result's `bse`, flattened in its parameters' order; NaN if it has none. Its cache stays as it is."""
    try:
        private = copy.copy(result)
        private._cache = dict(getattr(result, "_cache", {}))
        return np.array(private.bse, dtype=float).ravel("F")
    except Exception:  # each model says in its own way that it has no covariance
        return np.full(np.size(getattr(result, "params", ())), np.nan)


def symptom(result: Any) -> str:
    """Return a clause that says how the fit visibly failed, such as "did not converge"; empty if it looks sound."""
    if result is None:
        return ""
    signs = ["did not converge"] * (_converged(result) is False)
    signs += ["has an impossible working correlation"] * bool(not signs and _impossible_correlation(result))
    if not isinstance(result.params, Mapping) and not np.isfinite(np.asarray(result.params, dtype=float)).all():
        return listing([*signs, "has estimates that are not finite"])
    signs += ["has fitted means that are not " + range_of_link(result.model)[0]] if _leaves_range(result) else []
    return listing(signs + list(filter(None, [error_symptom(result)])))


def _leaves_range(result: Any) -> bool:
    model: Any = getattr(result, "model", None)
    if not range_of_link(model) or np.shape(result.params) != model.exog.shape[1:]:
        return False
    offset = model._offset_exposure
    means = model.family.fitted(model.exog @ result.params + (0.0 if offset is None else offset))
    return bool((means < 0).any() or (type(model.family).__name__ == "Binomial" and (means > 1 + _ROUNDING).any()))


def error_symptom(result: Any) -> str:
    """Return `symptom` for the standard errors alone."""
    settings, fixed = read_fit_settings(result), getattr(result, "freepat", None) is not None
    if settings.cov_type == "none" or settings.is_penalized or not hasattr(type(result), "bse"):
        return ""
    errors = standard_errors(result)
    bad = int((~(np.isfinite(errors) & (errors > 0))).sum())
    if bad and bad == len(errors):
        return "has no usable standard error"
    if settings.is_constrained or fixed:  # a fixed parameter has none
        return ""
    if bad:
        return f"has no usable standard error for {bad:,} of its {len(errors):,} parameters"
    if (getattr(result, "_rank", None) or np.inf) < len(errors):  # of the matrix that a time series model inverts
        return "has standard errors from a matrix that statsmodels took for singular"
    return ""


def suspect_setting(model: Any, result: Any) -> str:
    """Return sentences on a setting that is known to make fits fail, and on what to use; empty if there is none."""
    return (
        _extreme_offset(model)
        or _bounded_link(model)
        or _working_correlation(model, result)
        or _narrow_start(model)
        or _idle_rows(model, result)
    )


def _is_power(model: Any) -> bool:
    return hasattr(getattr(getattr(model, "family", None), "link", None), "power")


def _offset(model: Any) -> tuple[Array, list[str], Mask]:
    """Return the offset plus the log exposure, the names of those that were given, and the rows where it is extreme."""
    given = {name: own for name in ("offset", "exposure") if (own := used_argument(model, name)) is not None}
    offset = np.ravel(sum(map(np.asarray, given.values())))
    return offset, list(given), np.abs(offset - np.median(offset)) > _EXTREME_OFFSET


def harmful_rows(model: Any, is_clustered: bool) -> tuple[Indices, str]:
    """Return the rows that add nothing to the likelihood but spoil statsmodels' arithmetic, and a clause on them."""
    if hasattr(model, "surv"):  # their score residuals are NaN
        idle = np.setdiff1d(np.arange(len(model.endog)), np.concatenate(model.surv.stratum_rows))
        return idle[: len(idle) * is_clustered], "that no risk set holds"
    offset = _offset(model)[0]
    is_low = (offset < np.median(offset) - _CLIPPED_OFFSET) & ("GLM" in lineage_of(model) and not _is_power(model))
    return np.flatnonzero(is_low & (model.endog == 0) if is_low.any() else is_low), "whose offset allows only a 0"


def _extreme_offset(model: Any) -> str:
    if _is_power(model) or not lineage_of(model):
        return ""  # the offset is not on a log or logit scale
    offset, given, is_far = _offset(model)
    name = " and ".join(f"`{name}`" for name in given)
    if not is_far.any() and np.abs(offset).max() <= _EXTREME_OFFSET:
        return ""
    if "offset" in given and (offset.min() >= 0 or not is_far.any()):
        return (
            f"The likely reason is the `offset`, which runs from {offset.min():,.4g} to {offset.max():,.4g} though it "
            "is on a log or logit scale. If it is a size or a duration, pass its log, or pass it as `exposure`."
        )
    labels = row_index(model)[kept_rows(model)][is_far] if is_far.any() else []
    rows = f", in {len(labels):,} row{'s' * (len(labels) > 1)} (labelled {listing(labels)})" * bool(len(labels))
    extreme = offset[np.abs(offset - np.median(offset)).argmax()]
    return (
        f"The likely reason is the extreme {name}{rows}: it adds up to {extreme:,.0f} to the linear predictor. "
        "Leave out rows that cannot have an event, and check the units of the others."
    )


def range_of_link(model: Any) -> tuple[str, ...]:
    """Return in words the range of a GLM's mean and a link that keeps to it, if its own does not; otherwise empty."""
    family = type(getattr(model, "family", None)).__name__
    if family == "Binomial" and (_is_power(model) or type(model.family.link).__name__.lower() in ("log", "logc")):
        return "between 0 and 1", "the logit link, or for risk ratios a Poisson model with robust errors"
    return ("above 0", "the log link") if _is_power(model) and family != "Gaussian" else ()


def _bounded_link(model: Any) -> str:
    if not (words := range_of_link(model)):
        return ""
    return (
        f"The likely reason is the {type(model.family.link).__name__} link, which does not keep the mean {words[0]}. "
        f"{'Add a constant, which the model lacks, or use' if lacks_constant(model) else 'Use'} {words[1]}."
    )


def lacks_constant(model: Any) -> bool:
    """Return whether no combination of the design's columns is constant."""
    if model.data.const_idx is not None or not np.isfinite(model.exog).all():
        return False
    exog = model.exog / np.maximum(np.abs(model.exog).max(axis=0), np.finfo(float).tiny)
    return bool(np.abs(exog @ np.linalg.lstsq(exog, np.ones(len(exog)))[0] - 1).max() > _SPANS_A_CONSTANT)


def narrow_starts(model: Any) -> tuple[list[Any], float]:
    """Return a state space model's starts that should be diffuse but are narrower than a step, and its variance."""
    starts = list(filter(None, [getattr(getattr(model, "ssm", None), "initialization", None)]))
    for start in starts:
        starts.extend(start.blocks.values())
    starts = [start for start in starts if start.initialization_type == "approximate_diffuse"]
    variance = float(np.nanmax(np.nanvar(np.diff(model.endog, axis=0), axis=0))) if starts else 0.0
    return [start for start in starts if _DIFFUSE == start.approximate_diffuse_variance < variance], variance


def _narrow_start(model: Any) -> str:
    return (
        "The likely reason is the series' large units, in which statsmodels' starting variance of a million holds the "
        "states near 0. Divide the series, and any `exog`, by its standard deviation."
    ) * bool(narrow_starts(model)[0])


def _idle_rows(model: Any, result: Any) -> str:
    count = len(harmful_rows(model, read_fit_settings(result).is_robust)[0]) if hasattr(model, "surv") else 0
    return f"statsmodels' clustered errors are NaN if a row is in no risk set, as {count:,} here are." * bool(count)


def _working_correlation(model: Any, result: Any) -> str:
    name = type(getattr(model, "cov_struct", None)).__name__
    if "GEE" not in lineage_of(model) or "Independence" in name:
        return ""
    return (
        f"The likely reason is the {name} working correlation{_impossible_correlation(result)}. Use "
        "`cov_struct=sm.cov_struct.Independence()`, under which the robust standard errors still hold."
    )


def _impossible_correlation(result: Any) -> str:
    """Return a clause, if a GEE's exchangeable correlation is one that its largest group cannot have."""
    with suppress(AttributeError, IndexError):
        if type(result.cov_struct).__name__ == "Exchangeable":
            value, size = result.fit_history["dep_params"][-1], max(map(len, result.model.endog_li))
            if size > 1 and not -1 / (size - 1) < value < 1:
                return f": it is {value:.2g}, which no group of {size:,} rows can have"
    return ""
