"""Read a statsmodels model once, into what every entry point works on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hessfix.diagnosis.refused import attach_diagnosis
from hessfix.errors import InputError, UnsupportedModelError
from hessfix.levels.eliminate import eliminate
from hessfix.levels.eliminated import Eliminated
from hessfix.levels.read import MOST_WITH_COLUMNS, FixedEffects, read_fixed_effects
from hessfix.likelihood import Domain, Likelihood, prepare
from hessfix.likelihood.bounds import MOST_PARAMETERS
from hessfix.models import likelihood_from_fit
from hessfix.models.design_only import design_only
from hessfix.models.trial import trial_fit
from hessfix.posterior.given import read_prior
from hessfix.posterior.prior import Prior
from hessfix.support.prose import listing


@dataclass(frozen=True, eq=False)
class Problem:
    """The likelihood and the domain are of the kept parameters, which are all of them unless a factor is coded."""

    likelihood: Likelihood
    domain: Domain
    original: Any = None  # the statsmodels model or fit
    with_columns: Callable[[], "Problem"] | None = None  # reads it again without codes, if it is small enough

    @classmethod
    def of(cls, likelihood: Likelihood, bounds: Any = None, original: Any = None) -> "Problem":
        """Return the problem of a likelihood within the user's `bounds`."""
        return cls(likelihood, prepare(likelihood, bounds), original)

    @property
    def levels(self) -> Eliminated | None:
        """Those of the coded factors, if there are any."""
        return self.likelihood.absorbed if isinstance(self.likelihood.absorbed, Eliminated) else None

    @property
    def names(self) -> list[str]:
        """Those of all the model's parameters."""
        return self.likelihood.names if self.levels is None else self.levels.effects.names


def read(
    fit: Any,
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    bounds: Any = None,
    prior: Any = "auto",
    method: str = "auto",
    known: Likelihood | None = None,
) -> Problem:
    """Return the problem, or raise an error that carries what the design alone shows.

    Large factors are held as codes, unless the `bounds`, the `prior` or the `method` need their columns. A caller
    that has read the likelihood with its columns already passes that as `known`.
    """
    effects = read_fixed_effects(fit, cov_type, cov_kwds)
    likelihood = (effects and _eliminated(effects, bounds, prior, method)) or known
    if likelihood is None:
        try:
            likelihood = likelihood_from_fit(fit, cov_type, cov_kwds)
        except (UnsupportedModelError, InputError) as refusal:
            attach_diagnosis(refusal, design_only(fit))
            raise
    if known is None:  # or else the caller has tried the fit
        likelihood.optimizer = replace(likelihood.optimizer, trial=trial_fit(fit))
    if cov_type:  # the calls in the advice must keep it
        arguments = f"{likelihood.remedies.subject}, cov_type={cov_type!r}" + ", cov_kwds=cov_kwds" * bool(cov_kwds)
        for own in (likelihood, *([] if effects is None else [effects.pooled, effects.whole])):
            own.remedies = replace(own.remedies, subject=arguments)
    problem = Problem.of(likelihood, bounds, fit)
    if problem.levels is None or len(problem.names) > MOST_WITH_COLUMNS:
        return problem
    return replace(problem, with_columns=lambda: read(fit, cov_type, cov_kwds, bounds, prior, "adaptive", known))


def _eliminated(effects: FixedEffects, bounds: Any, prior: Any, method: str) -> Likelihood | None:
    """Return None if the levels cannot be eliminated, and the model is small enough to keep their columns."""
    is_free = ~effects.ridges.directions[effects.own[1]].any(axis=1)
    own = {effects.names[j] for j in effects.own[0][is_free]}
    given = read_prior(prior, effects.names)
    is_default = given.is_automatic if isinstance(given, Prior) else given == "auto"
    has_own_bounds = bounds is None or (isinstance(bounds, Mapping) and set(map(str, bounds)) <= own)
    needs_columns = method == "sir" or (method == "adaptive" and len(effects.names) <= MOST_WITH_COLUMNS)
    try:
        if is_default and has_own_bounds and not needs_columns:
            return eliminate(effects)
        raise InputError(
            f"With more than {MOST_PARAMETERS:,} parameters, the levels of {listing(effects.factor_names)} must be "
            "held as codes. That needs prior='auto', a method other than 'sir', and `bounds` on other terms only, "
            "by name."
        )
    except InputError:
        if len(effects.names) > MOST_PARAMETERS:
            raise
        return None
