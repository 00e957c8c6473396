"""Predictions from Firth's estimates, with the intercept refitted (FLIC; Puhr et al. 2017).

The penalty pulls probabilities towards a half and raises counts, so a rare outcome is predicted too often. Refitting
the intercept by maximum likelihood, with the slopes held, removes that bias from the average prediction.
"""

from typing import Any

import numpy as np
import pandas as pd

from hessfix.likelihood import Likelihood
from hessfix.models.prediction import PredictionModel, PredictionRows, Response
from hessfix.penalized.source import FirthSource
from hessfix.results.quantities.cautions import named, warn
from hessfix.results.quantities.estimable import forms_determined
from hessfix.support.arrays import Array
from hessfix.support.quiet import quiet

_CONSTANT = 1e-8  # the error within which some columns add up to one
_SETTLED = 1e-8  # Newton's step in the index. Where no maximum exists the steps do not shrink.
_LONGEST_STEP = 1.0
_MOST_STEPS = 25  # few enough that a probability on its way to 1 does not round to it, and so seem to have settled


def predictions(
    source: FirthSource, regression: PredictionModel, response: Response, rows: PredictionRows, corrected: bool
) -> Any:
    """Return the prediction for each row as a Series, or for each row and class as a DataFrame."""
    objective, params = source.checked_objective(), source.record.peaks[0]
    with quiet():
        refitted = _refitted(objective.likelihood, params) if corrected and not regression.without_level else params
        values = response.values(rows, (params if refitted is None else refitted)[None])[:, :, 0].T
        is_open = np.zeros(len(rows), dtype=bool)
        for equation in response.equations:
            is_open |= ~forms_determined(rows.designs[equation.design], objective.ridges[equation.columns])
    if refitted is None:
        warn(
            "The intercept has no maximum likelihood estimate, as when an outcome never occurs, so these predictions "
            "are not corrected. Pass `correct_intercept=False` to accept that."
        )
    if len(lost := rows.index[is_open & rows.complete]):
        warn(
            f"The columns are redundant in the sample but not in {len(lost):,} of these rows, so the data do not "
            f"determine their predictions, which are NaN: {named(lost)}."
        )
    frame = pd.DataFrame(np.where((is_open | ~rows.complete)[:, None], np.nan, values), rows.index, response.classes)
    return frame[0].rename(None) if response.classes is None else frame


def _refitted(likelihood: Likelihood, params: Array) -> Array | None:
    """Return the parameters with each equation's intercept at its maximum, or None if it has none."""
    constant = _constant(likelihood.predictors[0].exog)
    if constant is None:
        return params
    basis = np.zeros((len(params), len(likelihood.predictors)))
    for k, predictor in enumerate(likelihood.predictors):
        basis[predictor.columns, k] = constant
    for _ in range(_MOST_STEPS):
        gradient, hessian = likelihood.derivatives(params, basis)
        if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(-hessian)[0] > 0):
            break
        step = np.linalg.solve(-hessian, gradient @ basis)
        params = params + basis @ step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
        if np.abs(step).max() < _SETTLED:
            return params
    return None


def _constant(exog: Array) -> Array | None:
    """Return coefficients that give 1 in every row, as a constant or a full set of dummies has; None if none do."""
    if len(own := np.flatnonzero((exog == exog[0]).all(axis=0) & (exog[0] != 0))):
        return np.asarray((np.arange(exog.shape[1]) == own[0]) / exog[0, own[0]])
    sizes = np.maximum(np.abs(exog).max(axis=0), np.finfo(float).tiny)
    coefficients = np.linalg.lstsq(exog / sizes, np.ones(len(exog)))[0] / sizes
    return coefficients if np.abs(exog @ coefficients - 1).max() < _CONSTANT else None
