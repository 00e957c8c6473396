"""`firth`, the entry point."""

from typing import Any

from hessfix.penalized.reading import read_objective
from hessfix.penalized.record import estimate
from hessfix.penalized.results import FirthResults
from hessfix.support.quiet import quiet


def firth(fit: Any) -> FirthResults:
    """Return Firth's penalized likelihood estimate, which is finite under separation.

    It maximizes ``loglike + log det(I) / 2``, where I is the Fisher information. For the logit and log links that
    removes the first-order bias. The other binary links get the same penalty, Jeffreys', with their own expected
    information, and not Kosmidis and Firth's adjusted score, which has no likelihood to test with.

    Parameters
    ----------
    fit : statsmodels result or model
        Logit, Probit, Poisson, MNLogit, PHReg, ConditionalLogit, or a binomial or Poisson GLM. It is not changed,
        and need not be fitted.

    Returns
    -------
    FirthResults
        A coefficient that redundant columns leave undetermined is NaN.

    Raises
    ------
    UnsupportedModelError
        For any other model or link, a quasi-likelihood, and a penalized, constrained or robust fit.
    HessfixError
        If the search for the maximum does not converge.

    Examples
    --------
    With one dummy it adds a half to each cell, so the odds ratio here is (3.5 / 0.5) / (1.5 / 2.5):

    >>> import numpy as np
    >>> import statsmodels.api as sm
    >>> result = firth(sm.Logit([0, 0, 1, 1, 1, 1], sm.add_constant([0.0, 0, 0, 1, 1, 1])))
    >>> round(float(np.exp(result.params["x1"])), 2)
    11.67
    """
    with quiet():
        objective, determined = read_objective(fit)
        return FirthResults(estimate(objective, determined, objective.likelihood.starts[0]), fit, objective)
