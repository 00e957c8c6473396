"""Turns a statsmodels object into a `Likelihood`, and into predictions."""

from hessfix.likelihood import Likelihood
from hessfix.models.build import likelihood_from_fit, regression_of, split_fit

__all__ = ["Likelihood", "likelihood_from_fit", "regression_of", "split_fit"]
