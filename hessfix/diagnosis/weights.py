"""Weights that were given as frequencies, but do not count rows."""

import numpy as np

from hessfix.diagnosis.findings import Finding
from hessfix.likelihood import Likelihood

_WHOLE = 1e-6  # distance from an integer that a division can leave
_HARMLESS_RATIO = 1.2  # of the weights' sum to the rows, either way; within it, standard errors are off by under 10%


def weight_findings(likelihood: Likelihood) -> list[Finding]:
    """Return a finding if fractional `freq_weights` misstate the number of observations."""
    weights = None if likelihood.observations is None else likelihood.observations.frequencies
    if weights is None or (np.abs(weights - np.round(weights)) < _WHOLE).all():
        return []
    total, count = float(weights.sum()), np.count_nonzero(weights)
    if 1 / _HARMLESS_RATIO < total / count < _HARMLESS_RATIO:
        return []
    if total <= likelihood.predictors[0].rank:
        effect = "That leaves no residual degrees of freedom"
    else:
        effect = f"That makes the usual standard errors too {'large' if total < count else 'small'}"
    message = (
        f"`freq_weights` count repeated rows, but these are not whole numbers, and make {count:,} rows stand for "
        f"{total:{',.0f' if total > 100 else '.3g'}} in all. {effect}."
    )
    advice = (
        "If they are precisions or sampling weights w, pass `var_weights=w / w.mean()`; for sampling weights, also "
        'fit with `cov_type="HC0"`.'
    )
    return [Finding("weights", [], message, advice)]
