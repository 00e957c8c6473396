"""How each model of a study is rescued: checked once, then fitted to each model's own parameters."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood import Domain
from hessfix.likelihood.bounds import within_bounds
from hessfix.options import Options, read_options
from hessfix.posterior.given import read_prior
from hessfix.posterior.prior import Prior
from hessfix.studies.covariance import read_covariance_options
from hessfix.studies.storage import first_release
from hessfix.support.prose import listing
from hessfix.workflow import rescue

_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(rescue).parameters.items()
    if name not in ("fit", "rng", "progress")
}
Pair = tuple[float, float]
VERSION = 3  # of checkpoints and pickles, and of the rules for what is rescued and how


@dataclass(frozen=True)
class Settings:
    always: bool
    options: Options  # its generator is replaced by each model's own
    prior: Prior | str
    bounds: dict[str, Pair] | list[Pair] | None
    version: int = 1  # that which the study began with
    cov_type: str | None = None
    cov_kwds: dict[str, Any] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self).update(vars(self.begun_in(self.version)))

    def begun_in(self, version: int) -> "Settings":
        """Return the settings as a study of this version means them. In version 1, "auto" is what is now "minimal"."""
        return replace(self, version=version, prior="minimal" if version == 1 and self.prior == "auto" else self.prior)

    def failures(self, kinds: list[str]) -> list[str]:
        """Return the kinds of finding, among these, that call for a rescue."""
        if self.version == 1:
            return [kind for kind in kinds if kind in first_release.KINDS]
        # "minimal" is flat under near-separation, where the posterior mean is further out than even the MLE.
        return [kind for kind in kinds if (kind, self.prior) != ("near_separation", "minimal")]

    @property
    def named(self) -> dict[str, list[str]]:
        """The parameter names that each option mentions."""
        prior = self.prior if isinstance(self.prior, Prior) else Prior()
        return {
            "prior": [*prior.distributions, *(name for term in prior.terms for name in term.weights)],
            "bounds": list(self.bounds) if isinstance(self.bounds, dict) else [],
        }

    def prior_for(self, names: list[str]) -> Prior | str:
        """Return the prior without its parts on parameters that this model lacks."""
        if isinstance(self.prior, str):
            return self.prior
        return replace(
            self.prior,
            terms=[term for term in self.prior.terms if all(name in names for name in term.weights)],
            distributions={name: frozen for name, frozen in self.prior.distributions.items() if name in names},
        )

    def bounds_for(self, names: list[str]) -> dict[str, Pair] | list[Pair] | None:
        """Return the bounds of the parameters that this model has."""
        if isinstance(self.bounds, dict):
            return {name: pair for name, pair in self.bounds.items() if name in names}
        return self.bounds

    def describe(self) -> dict[str, str]:
        """Return each setting as text that is equal for equal settings. Checkpoints store it, so it must not change."""
        goal = self.options.goal
        bounds = sorted(self.bounds.items()) if isinstance(self.bounds, dict) else self.bounds
        return {
            "when": "always" if self.always else "needed",
            "prior": self.prior if isinstance(self.prior, str) else _describe_prior(self.prior),
            "bounds": str(bounds or None),
            "method": self.options.method,
            "df": str(goal.df),
            "ess": _numbers(goal.ess),
            "draws": str(goal.draws),
            "cov_type": "None" if self.cov_type is None else self.cov_type.lower(),  # fingerprints cover `cov_kwds`
        }


def read_settings(when: Any, given: dict[str, Any]) -> Settings:
    """Check everything that does not depend on a model."""
    if not (isinstance(when, str) and when in ("needed", "always")):
        raise InputError(f"`when` must be 'needed' or 'always'; not {when!r}.")
    for name in given:
        if name not in _DEFAULTS:
            raise InputError(f"`{name}` is not an option. Those passed on to `rescue` are {listing(_DEFAULTS)}.")
    chosen = _DEFAULTS | given
    prior, bounds = read_prior(chosen.pop("prior"), None), _read_bounds(chosen.pop("bounds"))
    covariance = read_covariance_options(chosen.pop("cov_type"), chosen.pop("cov_kwds"))
    options = read_options(**chosen, rng=0, progress=False)
    return Settings(when == "always", options, prior, bounds, VERSION, *covariance)


def _read_bounds(bounds: Any) -> dict[str, Pair] | list[Pair] | None:
    """Apply the bounds to a stand-in for the model, which checks them and leaves plain numbers."""
    if bounds is None:
        return None
    if isinstance(bounds, Mapping):
        bounds = {str(name): pair for name, pair in bounds.items()}
        names = list(bounds)
    else:
        sized = getattr(bounds, "lb", bounds)
        if isinstance(sized, str) or not hasattr(sized, "__len__"):
            raise InputError(f"`bounds` must be a dict of name: (lower, upper), or a list of pairs; not {bounds!r}.")
        names = [f"parameter {j}" for j in range(len(sized))]
    stand_in = within_bounds(Domain(tuple(names), np.full(len(names), -np.inf), np.full(len(names), np.inf)), bounds)
    pairs = list(zip(stand_in.lower.tolist(), stand_in.upper.tolist(), strict=True))
    return dict(zip(names, pairs, strict=True)) if isinstance(bounds, dict) else pairs


def _describe_prior(prior: Prior) -> str:
    parts = ["jeffreys"] * prior.jeffreys + ["a function"] * (prior.function is not None)
    parts += [f"auto, {_numbers(prior.width)} times as wide"] * prior.is_automatic
    for term in prior.terms:
        form = " + ".join(f"{_numbers(weight)}*{name}" for name, weight in sorted(term.weights.items()))
        family = "root " * term.on_square_root + "half-" * term.positive + "t"
        parts.append(f"{form} ~ {family}({_numbers(term.df, term.center, term.scale)})")
    for name, frozen in prior.distributions.items():
        parts.append(f"{name} ~ {frozen.dist.name} with quartiles {_numbers(*frozen.ppf([0.25, 0.5, 0.75]).round(12))}")
    return "; ".join(sorted(parts)) or "flat"


def _numbers(*values: float) -> str:
    return ", ".join(f"{value + 0.0:.8g}" for value in values)
