"""Read how a GLM's outcome scatters, and whether its fit is a quasi-likelihood."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.covariance import Dispersion, Events
from hessfix.models.arguments import used_argument
from hessfix.models.inputs import RegressionData, is_whole
from hessfix.support.arrays import Array

Rule = Literal["family", "given", "Pearson", "deviance"]
Kernel = Callable[[RegressionData], Likelihood]

ROBUST_ERRORS = "pass cov_type='HC0' to `rescue`, or cov_type='cluster' if the rows come in groups"
_STATISTICS: dict[Rule, str] = {"Pearson": "x2", "deviance": "dev"}
_SAME_STATISTIC = 1e-6  # relative; a fit's scale is one of two statistics, up to rounding
_MOST_EVENTS = 1e9  # in all; with more, rounding in the log-likelihood would reach the sampler
_ADVICE = {
    "Poisson": f"Fit NegativeBinomial or a GLM with scale='X2'; or {ROBUST_ERRORS}.",
    "Binomial": f"To allow for that, {ROBUST_ERRORS}.",
    "NegativeBinomial": f"Estimate `alpha` with NegativeBinomial; or {ROBUST_ERRORS}.",
}
_AMOUNTS = (
    "The outcome is an amount and not a count. Classical errors then mean little: they hold only if its variance is "
    f"proportional to its mean. For errors that hold whatever the variance, {ROBUST_ERRORS}."
)


@dataclass(frozen=True, eq=False)
class RowTerms:
    """Each row's part of Pearson's statistic or of the deviance, by statsmodels' own family."""

    rows: RegressionData
    family: Any
    count: int  # of the model's rows

    def __call__(self, params: Array, statistic: str) -> Array:
        rows, terms = self.rows, np.zeros(self.count)
        mean = self.family.link.inverse(rows.exog @ params + (0.0 if rows.offset is None else rows.offset))
        if statistic == "Pearson":
            own = (rows.endog - mean) ** 2 / self.family.variance(mean)
        else:
            family = copy.copy(self.family)
            family.n = 1  # a binomial family holds the numbers of trials, and so do the weights
            own = family.resid_dev(rows.endog, mean) ** 2
        terms[rows.used] = own if rows.weights is None else own * rows.weights
        return terms


def frequencies_of(model: Any, rows: RegressionData) -> Array:
    """Return how many observations each of the model's rows stands for. A row with no weight stands for none."""
    frequencies, given = np.zeros(len(model.endog)), used_argument(model, "freq_weights")
    frequencies[rows.used] = 1.0 if given is None else given[rows.used]
    return frequencies


def given_scale(result: Any) -> float | None:
    """Return the number that was passed as ``fit(scale=...)``, if one was."""
    if not isinstance(getattr(result, "scale", None), np.ndarray):  # statsmodels wraps only a scale that it was given
        return None
    if not 0 < result.scale < np.inf:
        raise InputError(f"The fit has scale={result.scale:g}. Refit with a positive scale, or with none.")
    return float(result.scale)


def scale_rule(model: Any, result: Any) -> Rule:
    """Return how the scale was estimated. `scaletype` follows the latest fit, so a result's own scale decides."""
    if result is None:
        return "family"
    if given_scale(result) is not None:
        return "given"
    if result.scale == 1 or (not np.isfinite(result.scale) and not isinstance(model.scaletype, str)):
        return "family"
    private, gaps = copy.copy(model), dict[Rule, float]()
    # A collinear fit takes its scale from its last step, which need not be the estimate that it reports.
    params = getattr(result, "fit_history", {}).get("params", [result.params])[-1]
    mean = model.family.fitted(model.exog @ params + model._offset_exposure)
    for rule, private.scaletype in _STATISTICS.items():
        gaps[rule] = abs(private.estimate_scale(mean) / result.scale - 1)
    nearest = min(gaps, key=gaps.__getitem__)
    return nearest if gaps[nearest] < _SAME_STATISTIC else "deviance" if model.scaletype == "dev" else "Pearson"


def quasi_likelihood(
    model: Any,
    result: Any,
    rows: RegressionData,
    family: Any,
    kernel: Kernel,
    rough_scale: float = 1.0,
) -> Likelihood:
    """Return the `kernel` of these rows, which has no scale of its own, for one of statsmodels' families.

    A scale that is to be estimated needs the maximum. Until then it is `rough_scale`.
    """
    name, frequencies, rule = type(family).__name__, frequencies_of(model, rows), scale_rule(model, result)
    is_poisson = name == "Poisson" or getattr(family, "var_power", None) == 1
    trials = (1.0 if rows.weights is None else rows.weights) / frequencies[rows.used]
    events, advice = rows.endog * trials, _ADVICE.get(name, "")
    if name == "Binomial":
        events = np.append(events, (1 - rows.endog) * trials)
    if rule != "family" or (name == "Binomial" and (rows.endog == rows.endog.round()).all()):
        advice = ""
    is_amount = is_poisson and not _is_counted(rows)
    if is_amount or name == "Tweedie":
        rule, advice = "Pearson" if rule == "family" else rule, _AMOUNTS * is_amount

    def build(scale: Array | float) -> Likelihood:
        weights = np.ones(len(rows.endog)) if rows.weights is None else rows.weights
        return kernel(
            rows
            if np.all(scale == 1)
            else replace(rows, weights=weights / np.broadcast_to(scale, len(frequencies))[rows.used])
        )

    scale = given_scale(result) or rough_scale
    likelihood = build(scale)
    likelihood.dispersion = Dispersion(
        rule,
        RowTerms(rows, family, len(frequencies)),
        frequencies,
        advice,
        build,
        scale,
        events=_events(events[events > 0]) if is_poisson or name == "Binomial" else None,
    )
    return likelihood


def _events(amounts: Array) -> Events | None:
    if not len(amounts):
        return None
    finest = float(amounts.sum()) / _MOST_EVENTS
    unit = max(float(amounts.min()), finest)
    are_whole = unit > finest and bool(is_whole(amounts / unit).all())
    return Events(
        unit, are_whole, unit if are_whole else max(unit, float(np.median(amounts))), float(amounts.mean()), finest
    )


def first_scale(likelihood: Likelihood) -> float:
    """Return the scale at which to diagnose. Like the final one, it follows the units of the outcome."""
    dispersion = likelihood.dispersion
    if dispersion is None:
        return 1.0
    is_estimated = likelihood.covariance is not None or dispersion.rule in ("Pearson", "deviance")
    return dispersion.events.typical if is_estimated and dispersion.events else dispersion.scale


def _is_counted(rows: RegressionData) -> bool:
    """Return whether the outcome is a count, or a rate that its weights turn into one."""
    return bool((is_whole(rows.endog) | is_whole(rows.endog * (1.0 if rows.weights is None else rows.weights))).all())
