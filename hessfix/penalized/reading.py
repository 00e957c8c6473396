"""From a statsmodels fit to its penalized likelihood, refusing whatever has none here."""

from typing import Any

from hessfix.diagnosis.nullspace import support
from hessfix.errors import InputError, UnsupportedModelError
from hessfix.likelihood import prepare
from hessfix.models import likelihood_from_fit, split_fit
from hessfix.models.arguments import is_from_statsmodels
from hessfix.models.inputs import link_name
from hessfix.models.settings import read_fit_settings
from hessfix.penalized.objective import Objective
from hessfix.support.arrays import Mask
from hessfix.support.prose import listing

_LINKS = {
    "Logit": "logit",
    "Probit": "probit",
    "Poisson": "log",
    "MNLogit": "logit",
    "PHReg": "log",
    "ConditionalLogit": "logit",
}
_GLM_LINKS = {"Binomial": ("logit", "probit", "cloglog", "loglog", "cauchy"), "Poisson": ("log",)}
_USE_RESCUE = "Use `hessfix.rescue`, whose default answer is near Firth's estimate."


def read_objective(fit: Any) -> tuple[Objective, Mask]:
    """Return the penalized likelihood, and which parameters the design determines."""
    if type(fit).__name__ in ("FirthResults", "RescueResults"):
        raise InputError("This is a result of hessfix, and `firth` takes one of statsmodels. Pass `result.original`.")
    model, result = split_fit(fit)
    kind = next((cls.__name__ for cls in type(model).__mro__ if is_from_statsmodels(cls)), None)
    _refuse_settings(model, result)
    link = _link(model, kind)
    # A comparison with the model's own `loglike` can outlast the whole fit. Only a GLM has objects to misread.
    likelihood = likelihood_from_fit(fit, compare=kind == "GLM")
    if not likelihood.information:
        raise _refusal(f"this {type(model).__name__}, which has a `loglike` of its own", "Use `hessfix.rescue`.")
    if likelihood.dispersion is not None and likelihood.dispersion.rule != "family":
        raise _refusal("a quasi-likelihood, such as a fit with a `scale` or with amounts for counts", _USE_RESCUE)
    prepare(likelihood, None)
    objective = Objective(likelihood, link)
    return objective, ~support(objective.ridges)


def _refusal(what: str, advice: str) -> UnsupportedModelError:
    return UnsupportedModelError(f"`firth` does not support {what}. {advice}")


def _link(model: Any, kind: str | None) -> str:
    if kind is None or not hasattr(model, "endog"):
        raise InputError(f"Expected a statsmodels model or its fitted result, but got a {type(model).__name__}.")
    if kind == "GLM":
        family = type(model.family).__name__
        if family not in _GLM_LINKS:
            raise _refusal(f"the GLM family {family}", "It takes Binomial and Poisson. Use `hessfix.rescue`.")
        link = link_name(model.family.link)
        if link not in _GLM_LINKS[family]:
            advice = f"It takes {listing(_GLM_LINKS[family])}. Change the link, or use `hessfix.rescue`."
            raise _refusal(f"the {type(model.family.link).__name__} link for a {family} outcome", advice)
        return link
    if kind not in _LINKS:
        raise _refusal(
            type(model).__name__, f"It takes {listing([*_LINKS, 'a binomial or Poisson GLM'])}. Try `hessfix.rescue`."
        )
    return _LINKS[kind]


def _refuse_settings(model: Any, result: Any) -> None:
    settings = read_fit_settings(result)
    if settings.is_penalized or any(cls.__name__ == "PenalizedMixin" for cls in type(model).__mro__):
        raise _refusal("a fit that is penalized already", "Pass the unpenalized model.")
    if settings.is_constrained:
        advice = "Write the constraint into the model (a fixed coefficient is an offset), or pass `result.model`."
        raise _refusal("a fit with constrained or fixed parameters", advice)
    if settings.is_robust:
        advice = "Use `hessfix.rescue`, which honours it, or pass `result.model` to accept model-based uncertainty."
        raise _refusal(f"cov_type={settings.cov_type!r}: its tests and intervals would ignore that correction", advice)
