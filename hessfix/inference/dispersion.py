"""The scale of a quasi-likelihood, and a word where the outcome does not scatter as its family assumes."""

from dataclasses import replace

import numpy as np
from scipy import stats

from hessfix.diagnosis.examine import Examination
from hessfix.errors import InputError
from hessfix.inference.sandwich.reduced import far_maximum, separated_rows
from hessfix.likelihood import Likelihood
from hessfix.likelihood.covariance import Dispersion, Events
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array

_FAR_OFF = 1.5  # times the assumed dispersion, either way: the standard errors are then wrong by a fifth
_CHANCE = 1e-3  # that a chi-square is as far off; small samples are often off by half for no reason
_NO_SCATTER = 1e-10  # of a typical amount; a dispersion below this is the search's own error


def _statistic(examination: Examination, dispersion: Dispersion, name: str) -> tuple[float, float]:
    """Return the dispersion of the model without redundant columns and separated rows, and its degrees of freedom."""
    rows = ~separated_rows(examination, len(dispersion.frequencies)) & (dispersion.frequencies > 0)
    rank = examination.ridges.free.sum() - examination.separation.span.shape[1]
    rank += 0 if examination.likelihood.absorbed is None else examination.likelihood.absorbed.count
    spare = float(dispersion.frequencies[rows].sum() - rank)
    total = float(dispersion.terms(far_maximum(examination), name)[rows].sum())
    return total / spare if spare > 0 else np.nan, spare


def final_scale(examination: Examination) -> tuple[float, list[str]]:
    """Return the scale at which to sample, and notes for the summary."""
    dispersion = examination.likelihood.dispersion
    if dispersion is None or dispersion.build is None:
        return 1.0, []
    if examination.likelihood.covariance is not None and dispersion.events is not None:
        return _working_scale(examination, dispersion, dispersion.events)
    if dispersion.rule == "family":
        return dispersion.scale, []
    if dispersion.rule == "given":
        return dispersion.scale, [
            f"This is a quasi-likelihood, with the scale held at {dispersion.scale:g} as in the fit."
        ]
    scale, spare = _statistic(examination, dispersion, dispersion.rule)
    if not scale > _NO_SCATTER * dispersion.scale:
        raise InputError(
            "The model fits or separates every row perfectly, so no residual is left from which to estimate the scale "
            "of its quasi-likelihood. Use fewer terms, or give the scale as a number: `fit(scale=...)` in a GLM."
        )
    return scale, [
        f"This is a quasi-likelihood: the log-likelihood is divided by the {dispersion.rule} scale of {scale:.4g}, "
        f"on {spare:,.0f} degrees of freedom."
    ]


def _working_scale(examination: Examination, dispersion: Dispersion, events: Events) -> tuple[float, list[str]]:
    """Return the scale to sample at under a sandwich, on which only the prior's weight depends.

    Pearson's scale is that of the largest amounts. It would make a group of small ones count for less than the prior,
    however well its mean is known. So every positive amount counts as one event or more.
    """
    scale = events.unit
    if not events.are_whole and (pearson := _statistic(examination, dispersion, "Pearson")[0]) < scale:
        scale = max(pearson, events.finest)
    return scale, [f"Against the prior, an amount of {scale:.4g} counts as one event."] * (scale != 1)


def separated_discounts(examination: Examination, scale: float) -> Array | float:
    """Return the divisor of each model row's weight under a robust covariance, beyond the `scale`.

    The working scale is too small for separated rows, whose only evidence is that no amount occurred. For them an
    event is an average amount, or Pearson's scale if that is less. No other estimate depends on their weights.
    """
    dispersion = examination.likelihood.dispersion
    if examination.likelihood.covariance is None or dispersion is None or dispersion.events is None:
        return 1.0
    rows = separated_rows(examination, len(dispersion.frequencies))
    discount = np.fmin(_statistic(examination, dispersion, "Pearson")[0], dispersion.events.mean) / scale
    return np.where(rows, discount, 1.0) if rows.any() and discount > _FAR_OFF else 1.0


def rescaled(examination: Examination, likelihood: Likelihood, factor: float) -> Examination:
    """Return the examination of a likelihood that is `factor` times the one that was examined."""
    root = np.sqrt(factor)
    peaks = [
        replace(peak, value=peak.value * factor, basis=peak.basis / root, slopes=peak.slopes * root)
        for peak in examination.peaks
    ]
    return replace(
        examination, surface=Surface(likelihood, examination.domain, examination.surface.budget), peaks=peaks
    )


def dispersion_remarks(examination: Examination) -> list[str]:
    """Return remarks on the dispersion, unless the standard errors already follow the outcome's scatter."""
    likelihood = examination.likelihood
    dispersion = likelihood.dispersion
    if dispersion is None or not dispersion.advice or likelihood.covariance is not None:
        return []
    if dispersion.rule != "family":
        return [dispersion.advice]
    pearson, spare = _statistic(examination, dispersion, "Pearson")
    assumed = likelihood.scale_at(far_maximum(examination))
    ratio = pearson / assumed
    chance = min(stats.chi2.sf(ratio * spare, spare), stats.chi2.cdf(ratio * spare, spare))
    if not (ratio > 0 and chance < _CHANCE) or 1 / _FAR_OFF < ratio < _FAR_OFF:
        return []
    return [
        f"The outcome scatters {'more' if ratio > 1 else 'less'} than the family assumes: the Pearson dispersion is "
        f"{pearson:.3g}, and the likelihood takes it to be {assumed:.3g}. So the standard errors that `rescue` "
        f"gives may be {max(ratio, 1 / ratio) ** 0.5:.2g} times too {'small' if ratio > 1 else 'large'}. "
        + dispersion.advice
    ]
