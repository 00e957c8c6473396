"""MixedLM."""

import copy
from functools import partial
from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.models.families.mixed.likelihood import Group, MixedLikelihood
from hessfix.models.families.mixed.variance_components import describe_variances, variance_starts
from hessfix.models.inputs import read_regression, require_finite, unsupported
from hessfix.models.prediction.equations import Design, PredictionModel
from hessfix.models.prediction.matrices import dense
from hessfix.models.prediction.single_index import linear
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array, Mask

_REML = (
    "The diagnosis is of the REML criterion. The posterior is the same for ML and REML fits: with a flat prior on "
    "the fixed effects, the likelihood of the variance parameters is the REML likelihood."
)
_FLAT_COVARIANCE = "Except under the default, a prior on a variance multiplies one that is flat on the covariances."


def fixed_part(model: Any, design: Design) -> PredictionModel:
    return linear(model, design, has_offset=False)


@adapts("MixedLM", predictions=fixed_part)
def adapt_mixed(model: Any, result: Any) -> Likelihood:
    rows = read_regression(model)
    free = _free_parameters(model, result)
    groups = _read_groups(model, independent=not free.all())
    predictor = rows.predictor(outcome_scale=float(rows.endog.std()) or 1.0)
    standardizer = predictor.standardizer
    fixed = standardizer @ np.linalg.lstsq(rows.exog @ standardizer, rows.endog, rcond=1e-9)[0]
    starts = [np.r_[fixed, variances] for variances in variance_starts(groups)]
    names = [name for name, kept in zip(_names(model, rows.labels), free, strict=True) if kept]
    likelihood = MixedLikelihood(names, starts, rows.endog, rows.exog, groups)
    likelihood.predictors = [predictor]
    likelihood.set_regular(concave=False)
    describe_variances(likelihood, groups, rows.endog, rows.exog)
    # The model remembers only its latest fit.
    likelihood.fitted_by_reml = bool(getattr(result, "reml", model.reml))
    likelihood.notes = [_REML] * likelihood.fitted_by_reml
    if likelihood.chart is not None and likelihood.heavy_tails:
        likelihood.notes.append(_FLAT_COVARIANCE)
    if not free.all():
        likelihood.notes.append("The covariances that the fit holds at 0 stay there, and are left out.")
    if result is not None:
        likelihood.estimate = np.array(result.params, dtype=float)[free]
    private = copy.copy(model)
    private.reml, private.cov_pen, private.fe_pen, private._cov_sing = False, None, None, 0
    likelihood.reference = partial(_own_loglike, private, free)
    return likelihood


def _names(model: Any, fixed: list[str]) -> list[str]:
    names, size = [str(name) for name in model.data.param_names], model.k_fe + model.k_re2 + model.k_vc
    return names if len(names) == size else fixed + [f"Var {j}" for j in range(size - len(fixed))]


def _own_loglike(model: Any, free: Mask, params: Array) -> float:
    from statsmodels.regression.mixed_linear_model import MixedLMParams

    packed = np.zeros(len(free))
    packed[free] = params
    unpacked = MixedLMParams.from_packed(packed, model.k_fe, model.k_re, use_sqrt=False, has_fe=True)
    return float(model.loglike(unpacked, profile_fe=False))


def _free_parameters(model: Any, result: Any) -> Mask:
    """Return which entries of `params` were estimated, refusing any restriction but that of independent effects."""
    everything = np.ones(model.k_fe + model.k_re2 + model.k_vc, dtype=bool)
    if result is None:
        return everything
    if result.cov_pen is not None or model.fe_pen is not None:
        raise unsupported(
            "a MixedLM fit with `cov_pen`, or one whose model was last fitted with `fe_pen`, since the posterior would "
            "ignore the penalty",
            "Pass `result.model`, and state the penalty as `prior=`.",
        )
    if result.freepat is None:
        return everything
    free = result.freepat.get_packed(use_sqrt=False, has_fe=True) != 0
    independent = everything.copy()
    independent[model.k_fe : model.k_fe + model.k_re2] = np.equal(*np.tril_indices(model.k_re))
    if free.all() or (np.array_equal(free, independent) and not np.asarray(result.params)[~free].any()):
        return free
    raise unsupported(
        "a MixedLM fit whose `free` fixes anything but all the covariances at 0",
        "Write the restriction with `vc_formula`, or pass `result.model` to drop it.",
    )


def _read_groups(model: Any, independent: bool) -> list[Group]:
    what = "the design of the random effects"
    design = require_finite(model.exog_re, what) if model.k_re else np.empty((len(model.endog), 0))
    groups = []
    for position, label in enumerate(model.group_labels):
        rows = np.array(model.row_indices[label], dtype=np.intp)
        parts = [matrices[position] for matrices in model.exog_vc.mats]
        components = [require_finite(dense(part), what) for part in parts]
        if independent:
            groups.append(Group(rows, design[rows, :0], np.hsplit(design[rows], model.k_re) + components))
        else:
            groups.append(Group(rows, design[rows], components))
    return groups
