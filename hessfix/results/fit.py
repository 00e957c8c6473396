"""What the original fit reported, lined up with the parameters of the posterior."""

from typing import Any

import numpy as np

from hessfix.inference.gill_king import usable_estimate
from hessfix.models import split_fit, symptoms
from hessfix.posterior.build import Posterior
from hessfix.support.arrays import Array


def describe_fit(posterior: Posterior, original: Any) -> Array:
    """Return three rows: the estimates, their standard errors, and the point of the pseudo-variance. NaN means none."""
    likelihood = posterior.likelihood
    estimate = np.full(likelihood.size, np.nan) if likelihood.estimate is None else likelihood.estimate
    return np.array([estimate, standard_errors(original, likelihood.names), usable_estimate(posterior)])


def standard_errors(original: Any, names: list[str]) -> Array:
    model, result = split_fit(original)
    if result is None or np.isnan(errors := symptoms.standard_errors(result)).all():
        return np.full(len(names), np.nan)
    if len(errors) == len(names):
        return errors
    # Parameters that the fit held fixed are not in the posterior.
    by_name = dict(zip(map(str, getattr(model, "param_names", None) or model.data.param_names), errors, strict=False))
    return np.array([by_name.get(name, np.nan) for name in names])
