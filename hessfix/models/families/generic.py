"""GenericLikelihoodModel: a likelihood of unknown form, called on a private copy."""

from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.design import Predictor
from hessfix.models.copying import private_copy
from hessfix.models.inputs import require_finite
from hessfix.models.observations import lineage_of
from hessfix.models.own import OwnLikelihood
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array


@adapts("GenericLikelihoodModel", open_ended=True)
def adapt_generic(model: Any, result: Any) -> Likelihood:
    private = private_copy(model)
    names = [str(name) for name in private.exog_names or []]
    exog = None
    if private.exog is not None:
        exog = np.asarray(private.exog, dtype=float).reshape(len(private.exog), -1)
        require_finite(exog, "the explanatory variables", names if len(names) >= exog.shape[1] else None)
    if np.asarray(private.endog).dtype.kind == "f":
        require_finite(private.endog, "the outcome")
    starts = _starts(private, result, len(names))
    size = len(starts[0])
    names = (names + [f"par{j}" for j in range(size - len(names))])[:size]
    likelihood = OwnLikelihood(private, private.loglike, names, starts, len(private.endog))
    if exog is not None and exog.shape[1] <= size:
        likelihood.presumed_predictors = [Predictor(exog, np.arange(exog.shape[1]), names[: exog.shape[1]])]
        # statsmodels' default of 0.1 for everything is hopeless for a column with large values.
        likelihood.starts.append(np.where(np.arange(size) < exog.shape[1], 0.0, starts[0]))
    if "TLinearModel" in lineage_of(model):
        likelihood.lower[model.exog.shape[1] :] = 0.0  # it takes the absolute value of its scale
    return likelihood


def _starts(model: Any, result: Any, named: int) -> list[Array]:
    settings = getattr(result, "mle_settings", None) or {}
    given = [settings.get("start_params"), getattr(model, "start_params", None)]
    starts = [np.array(start, dtype=float) for start in given if start is not None and not callable(start)]
    size = np.size(result.params) if result is not None else len(starts[0]) if starts else named
    if not size:
        raise InputError(
            "The model does not say how many parameters it has. Give it `extra_params_names=`, or fit it first."
        )
    return [start for start in starts if start.shape == (size,)] + [np.full(size, 0.1)]
