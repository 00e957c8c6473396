"""Turns a statsmodels object or a plain function into a `Likelihood`."""

from hessfix.models.bounds import apply_bounds, narrow
from hessfix.models.build import distinct_names, likelihood_from_fit, refuse_too_many, split_fit
from hessfix.models.design import Margins, Predictor
from hessfix.models.function import likelihood_from_function
from hessfix.models.likelihood import Edge, HeavyTail, Likelihood

__all__ = [
    "Edge",
    "HeavyTail",
    "Likelihood",
    "Margins",
    "Predictor",
    "apply_bounds",
    "distinct_names",
    "likelihood_from_fit",
    "likelihood_from_function",
    "narrow",
    "refuse_too_many",
    "split_fit",
]
