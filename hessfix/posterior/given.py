"""Read the `prior` argument."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.posterior.prior import Prior, Term
from hessfix.support.prose import unknown_name

_WORDS = ("auto", "minimal", "flat", "jeffreys")


def read_prior(prior: Any, names: list[str] | None) -> Prior | str:
    """Return a `Prior`, or a word whose meaning depends on the diagnosis. Names are checked if they are known."""
    if isinstance(prior, str) and prior in _WORDS:
        return Prior() if prior == "flat" else prior
    if isinstance(prior, Mapping) or type(prior).__name__ == "Series":
        prior = _from_mapping(dict(prior))
    elif callable(prior):
        prior = Prior(function=prior)
    if not isinstance(prior, Prior):
        raise InputError(
            "`prior` must be 'auto', 'minimal', 'flat', 'jeffreys', a dict from parameter names to standard "
            "deviations or frozen SciPy distributions, a function that returns the log prior, or an earlier "
            f"`result.prior`; not {prior!r}."
        )
    if prior.is_automatic:  # it belongs to its sample, so only the recipe carries over
        return "auto" if prior.width == 1 else Prior(width=prior.width, is_automatic=True)
    for name in [*prior.distributions, *(name for term in prior.terms for name in term.weights)]:
        if names is not None and name not in names:
            raise InputError(unknown_name(name, "prior", names))
    return prior


def _from_mapping(given: dict[Any, Any]) -> Prior:
    terms, distributions = [], {}
    for key, value in given.items():
        name = str(key)
        if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < np.inf:
            terms.append(Term({name: 1.0}, float(value), np.inf, name))
        elif hasattr(value, "dist") and hasattr(value.dist, "pdf") and _is_one_distribution(value):
            if value.dist.name == "norm":
                terms.append(Term({name: 1.0}, float(value.std()), np.inf, name, center=float(value.mean())))
            else:
                distributions[name] = value
        else:
            raise InputError(
                f"The prior of {name} must be a positive number (the standard deviation of a normal with mean zero) or "
                f"a frozen continuous SciPy distribution such as `scipy.stats.t(7, 0, 2.5)`; not {value!r}."
            )
    return Prior(terms, distributions)


def _is_one_distribution(frozen: Any) -> bool:
    median = frozen.median()
    return np.ndim(median) == 0 and bool(np.isfinite(median))
