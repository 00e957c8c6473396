"""What hessfix can do with each statsmodels model. Refusals and advice both come from here, so they agree.

`rescue` takes the classes that have an adapter (see `registry`). The other entry points take those listed below.
"""

import inspect
from enum import Flag, auto
from typing import Any

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.bounds import MOST_PARAMETERS
from hessfix.likelihood.observations import Remedies
from hessfix.models.arguments import is_from_statsmodels
from hessfix.models.inputs import link_name
from hessfix.models.settings import read_fit_settings
from hessfix.support.foreign import classes_of
from hessfix.support.prose import listing


class Ability(Flag):
    RESTART = auto()  # `refit` can fit it again from other values
    REBUILD = auto()  # and can build it again from fewer rows and columns
    FIRTH = auto()
    LEVELS = auto()  # a large factor can be held as codes
    ONE_DESIGN = auto()  # a column can leave one equation only by leaving them all


_REFIT = Ability.RESTART | Ability.REBUILD
# A model has the abilities of the nearest of its classes that is listed.
_ABILITIES = {
    name: abilities
    for abilities, names in {
        _REFIT | Ability.FIRTH | Ability.LEVELS: "Logit Probit Poisson GLM",
        _REFIT | Ability.FIRTH | Ability.ONE_DESIGN: "MNLogit",
        _REFIT | Ability.FIRTH: "PHReg ConditionalLogit",
        _REFIT | Ability.LEVELS: "NegativeBinomial NegativeBinomialP OLS WLS",
        _REFIT | Ability.ONE_DESIGN: "HurdleCountModel",
        _REFIT: "DiscreteModel GLS GEE QuantReg RLM OrderedModel BetaModel ConditionalPoisson MixedLM",
        Ability.RESTART: "GenericLikelihoodModel MLEModel MarkovSwitching",
        Ability(0): "PenalizedMixin NominalGEE OrdinalGEE GLSAR RecursiveLS",
    }.items()
    for name in names.split()
}
_SANDWICHES = ("HC0", "HC1", "HC2", "HC3", "HAC", "hac-panel", "hac-groupsum", "cluster")
# The values of `cov_type` that each model's own `fit` honours. Most of them silently ignore any other.
_COVARIANCES = {
    **dict.fromkeys(("MixedLM", "RLM", "QuantReg", "_ConditionalModel", "HurdleCountModel"), ("nonrobust",)),
    **dict.fromkeys(("GLM", "BetaModel"), ("nonrobust", "eim", *_SANDWICHES)),
    **dict.fromkeys(("DiscreteModel", "GenericLikelihoodModel"), ("nonrobust", *_SANDWICHES)),
    "RegressionModel": ("nonrobust", *_SANDWICHES, "cluster-crv3", "cluster-jk", "fixed scale", "fixed_scale"),
    "GEE": ("robust", "naive", "bias_reduced"),
    "PHReg": ("nonrobust", "cluster"),
    "MLEModel": ("opg", "oim", "approx", "robust", "robust_oim", "robust_approx", "none"),
    "MarkovSwitching": ("approx", "opg", "robust", "none"),
}
_FIRTH_LINKS = {"Binomial": ("logit", "probit", "cloglog", "loglog", "cauchy"), "Poisson": ("log",)}
_OWN_LINKS = {"Probit": "probit", "Poisson": "log", "PHReg": "log"}  # the others have the logit
_NEAR_FIRTH = "Use `hessfix.rescue`, whose default answer is near Firth's estimate."


def _classes(model: Any) -> list[str]:
    return classes_of(model, "statsmodels")


def abilities_of(model: Any) -> Ability:
    """Return what the model's class allows, whatever its fit."""
    abilities = next((_ABILITIES[name] for name in _classes(model) if name in _ABILITIES), Ability(0))
    return abilities & ~Ability.REBUILD if abilities and _has_own_arguments(type(model)) else abilities


def _has_own_arguments(cls: type) -> bool:
    """Return whether a subclass takes arguments that statsmodels' class does not, which a rebuild would lose."""
    parent = next(filter(is_from_statsmodels, cls.__mro__))
    if cls is parent:
        return False
    own, known = inspect.signature(cls).parameters, inspect.signature(parent).parameters
    return any(name not in known and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD) for name, one in own.items())


def why_no_covariance(model: Any, cov_type: str) -> str:
    """Return a clause that says why the model's own `fit` cannot give this covariance; empty if it can."""
    takes = next((_COVARIANCES[name] for name in _classes(model) if name in _COVARIANCES), ("nonrobust",))
    if cov_type.lower() in map(str.lower, takes):
        return ""
    return f"statsmodels' {type(model).__name__} honours only {listing(map(repr, takes))}"


def why_no_refit(model: Any, result: Any) -> str:
    """Return a clause that says why `refit` refuses this fit; empty if it does not. `result` is unwrapped, or None."""
    settings, penalties = read_fit_settings(result), (getattr(model, "fe_pen", None), getattr(result, "cov_pen", None))
    if settings.is_penalized or (result is not None and any(penalty is not None for penalty in penalties)):
        return "it takes fits with no penalty"
    if settings.is_constrained or getattr(model, "constraint", None) is not None:
        return "it takes fits with no constraint"
    if Ability.RESTART not in abilities_of(model):
        return "it takes plain regressions, state space and Markov switching models, with no penalty"
    if (size := _coefficients(model)) > MOST_PARAMETERS:
        return f"the model has {size:,} parameters, and it takes at most {MOST_PARAMETERS:,}"
    return ""


def _coefficients(model: Any) -> int:
    shape: tuple[int, ...] = getattr(getattr(model, "exog", None), "shape", ())
    return shape[1] * (model.J - 1 if "MNLogit" in _classes(model) else 1) if len(shape) == 2 else 0


def read_remedies(model: Any, result: Any, cov_type: str | None = None) -> Remedies:
    """Return the calls that advice may offer for a fit that `rescue` takes. `result` is unwrapped, or None."""
    abilities, can_refit = abilities_of(model), not why_no_refit(model, result)
    can_refit = can_refit and not (cov_type and why_no_covariance(model, cov_type))
    return Remedies(
        "model" if result is None else "fit",
        can_restart=can_refit,
        can_drop=can_refit and Ability.REBUILD in abilities,
        has_one_design=Ability.ONE_DESIGN in abilities,
    )


def way_to_a_prior(model: Any, result: Any) -> str:
    """Return a clause on how to give a separated term a prior all the same, for a fit that `rescue` refuses."""
    classes, settings = _classes(model), read_fit_settings(result)
    if "GEE" in classes:
        return "pass the GLM of the same family to `rescue`, with the groups as clusters"
    if "_BayesMixedGLM" in classes:
        return "this model has one, of width `fe_p`"
    if settings.is_penalized or settings.is_constrained or "PenalizedMixin" in classes:
        return "pass the model to `rescue` without its penalty or constraint"
    if settings.is_robust:
        return "pass the fit to `rescue` with a `cov_type` that it takes"
    return "write out the log-likelihood for `rescue_loglike`"


def firth_link(model: Any, result: Any) -> str:
    """Return the name of the model's link, or raise the error with which `firth` refuses its class, family or fit."""
    classes, settings = _classes(model), read_fit_settings(result)
    if settings.is_penalized or "PenalizedMixin" in classes:
        raise _no_firth("a fit that is penalized already", "Pass the unpenalized model.")
    if settings.is_constrained:
        advice = "Write the constraint into the model (a fixed coefficient is an offset), or pass `result.model`."
        raise _no_firth("a fit with constrained or fixed parameters", advice)
    if not classes or not hasattr(model, "endog"):
        raise InputError(f"Expected a statsmodels model or its fitted result, but got a {type(model).__name__}.")
    if Ability.FIRTH not in _ABILITIES.get(classes[0], Ability(0)):
        takes = [name for name, own in _ABILITIES.items() if Ability.FIRTH in own and name != "GLM"]
        advice = f"It takes {listing([*takes, 'a binomial or Poisson GLM'])}. Try `hessfix.rescue`."
        raise _no_firth(type(model).__name__, advice)
    if settings.is_robust:
        advice = "Use `hessfix.rescue`, which honours it, or pass `result.model` to accept model-based uncertainty."
        raise _no_firth(f"cov_type={settings.cov_type!r}: its tests and intervals would ignore that correction", advice)
    if classes[0] != "GLM":
        return _OWN_LINKS.get(classes[0], "logit")
    if (family := type(model.family).__name__) not in _FIRTH_LINKS:
        raise _no_firth(f"the GLM family {family}", "It takes Binomial and Poisson. Use `hessfix.rescue`.")
    if (link := link_name(model.family.link)) not in _FIRTH_LINKS[family]:
        advice = f"It takes {listing(_FIRTH_LINKS[family])}. Change the link, or use `hessfix.rescue`."
        raise _no_firth(f"the {type(model.family.link).__name__} link for a {family} outcome", advice)
    return link


def require_firth(model: Any, likelihood: Likelihood) -> None:
    """Raise if the likelihood of a model that `firth_link` accepted has no Firth's estimate."""
    if not likelihood.information:
        raise _no_firth(f"this {type(model).__name__}, which has a `loglike` of its own", "Use `hessfix.rescue`.")
    if likelihood.dispersion is not None and likelihood.dispersion.rule != "family":
        raise _no_firth("a quasi-likelihood, such as a fit with a `scale` or with amounts for counts", _NEAR_FIRTH)


def _no_firth(what: str, advice: str) -> UnsupportedModelError:
    return UnsupportedModelError(f"`firth` does not support {what}. {advice}")
