"""What a likelihood is: its values, its domain and its linear structure. Nothing here knows a statsmodels class."""

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.bounds import prepare
from hessfix.likelihood.design import Margins, Predictor
from hessfix.likelihood.domain import Domain, Edge, HeavyTail
from hessfix.likelihood.function import likelihood_from_function

__all__ = ["Domain", "Edge", "HeavyTail", "Likelihood", "Margins", "Predictor", "likelihood_from_function", "prepare"]
