"""Make a likelihood ready for the search: its size, its names and the user's `bounds`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.domain import Domain
from hessfix.support.prose import distinct_names, unknown_name

MOST_PARAMETERS = 2000
_FORMS = "a dict of name: (lower, upper), or one such pair for each parameter, with None for no limit"


def prepare(likelihood: Likelihood, bounds: Any) -> Domain:
    """Check the size and make the names distinct; then give the domain. Nothing writes to the likelihood after this."""
    refuse_too_many(likelihood.size)
    if not likelihood.size:
        raise InputError("The model has no parameters to estimate.")
    likelihood.names = distinct_names(likelihood.names)
    return within_bounds(likelihood.domain(), bounds)


def within_bounds(domain: Domain, bounds: Any) -> Domain:
    """Return the part of the domain that lies within the user's `bounds`."""
    names = domain.names
    for name, pair in ({} if bounds is None else _by_name(bounds, names)).items():
        if name not in names:
            raise InputError(unknown_name(name, "bounds", names))
        try:
            lower, upper = (
                side * np.inf if end is None else float(end) for side, end in zip((-1, 1), pair, strict=True)
            )
        except (TypeError, ValueError):
            raise InputError(f"The bounds of {name} are {pair!r}. `bounds` must be {_FORMS}.") from None
        if not lower < upper:
            raise InputError(f"The bounds of {name} are {pair!r}, but the lower one must be below the upper one.")
        domain = domain.narrowed(names.index(name), lower, upper, "bounds")
    return domain


def _by_name(bounds: Any, names: Sequence[str]) -> Mapping[str, Any]:
    if isinstance(bounds, Mapping):
        return {str(name): pair for name, pair in bounds.items()}
    if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
        bounds = list(
            zip(
                *(np.resize(end, len(names)) if np.size(end) == 1 else end for end in (bounds.lb, bounds.ub)),
                strict=True,
            )
        )
    if isinstance(bounds, str) or not hasattr(bounds, "__len__") or len(bounds) != len(names):
        raise InputError(f"`bounds` must be {_FORMS}. There are {len(names)} parameters.")
    return dict(zip(names, bounds, strict=True))


def refuse_too_many(count: int) -> None:
    """Stop before any work that grows with the square of the number of parameters."""
    if count > MOST_PARAMETERS:
        raise InputError(
            f"The model has {count:,} parameters and hessfix supports at most {MOST_PARAMETERS:,}. "
            "Absorb or pool the fixed effects."
        )
