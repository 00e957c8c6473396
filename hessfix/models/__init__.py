"""Turns a statsmodels object or a plain function into a `Likelihood`."""

from hessfix.models.bounds import narrow
from hessfix.models.build import likelihood_from_fit, prepare, split_fit
from hessfix.models.design import Margins, Predictor
from hessfix.models.function import likelihood_from_function
from hessfix.models.likelihood import Edge, HeavyTail, Likelihood

__all__ = [
    "Edge",
    "HeavyTail",
    "Likelihood",
    "Margins",
    "Predictor",
    "likelihood_from_fit",
    "likelihood_from_function",
    "narrow",
    "prepare",
    "split_fit",
]
