"""From a statsmodels fit to its penalized likelihood, refusing whatever has none here."""

from typing import Any

from hessfix.diagnosis.nullspace import support
from hessfix.errors import InputError
from hessfix.likelihood import prepare
from hessfix.models import likelihood_from_fit, split_fit
from hessfix.models.abilities import firth_link, require_firth
from hessfix.penalized.objective import Objective
from hessfix.support.arrays import Mask


def read_objective(fit: Any) -> tuple[Objective, Mask]:
    """Return the penalized likelihood, and which parameters the design determines."""
    if type(fit).__name__ in ("FirthResults", "RescueResults"):
        raise InputError("This is a result of hessfix, and `firth` takes one of statsmodels. Pass `result.original`.")
    model, result = split_fit(fit)
    link = firth_link(model, result)
    # A comparison with the model's own `loglike` can outlast the whole fit. Only a GLM has objects to misread.
    likelihood = likelihood_from_fit(fit, compare=hasattr(model, "family"))
    require_firth(model, likelihood)
    prepare(likelihood, None)
    objective = Objective(likelihood, link)
    return objective, ~support(objective.ridges)
