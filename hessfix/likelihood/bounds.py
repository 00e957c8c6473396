"""Narrow a likelihood's box to the user's `bounds`."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.support.prose import unknown_name

MOST_PARAMETERS = 2000
_FORMS = "a dict of name: (lower, upper), or one such pair for each parameter, with None for no limit"


def apply_bounds(likelihood: Likelihood, bounds: Any) -> None:
    """Intersect the box with `bounds`, in place."""
    if bounds is None:
        return
    names = likelihood.names
    for name, pair in _by_name(bounds, names).items():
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
        narrow(likelihood, names.index(name), lower, upper, "bounds")


def narrow(likelihood: Likelihood, j: int, lower: float, upper: float, argument: str) -> None:
    """Confine parameter j, dropping what was known about the ends that it no longer reaches."""
    name, own = likelihood.names[j], (likelihood.lower[j], likelihood.upper[j])
    if likelihood.chart is not None and j in likelihood.chart.columns:
        if np.isfinite([lower, upper]).any():
            raise InputError(f"{name} is already kept in the model's valid region. Leave it out of `{argument}`.")
        return
    if lower >= own[1] or upper <= own[0]:
        raise InputError(f"`{argument}` leaves {name} no value in its range, {own[0]:g} to {own[1]:g}. Widen it.")
    likelihood.shear = None  # it was learned for the old box
    moved = {side for side, narrower in ((-1, lower > own[0]), (1, upper < own[1])) if narrower}
    likelihood.lower[j], likelihood.upper[j] = max(lower, own[0]), min(upper, own[1])
    likelihood.edges = [edge for edge in likelihood.edges if edge.index != j or edge.side not in moved]
    if np.isfinite([likelihood.lower[j], likelihood.upper[j]]).all():
        likelihood.heavy_tails = [tail for tail in likelihood.heavy_tails if tail.index != j]


def _by_name(bounds: Any, names: list[str]) -> Mapping[str, Any]:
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


def prepare(likelihood: Likelihood, bounds: Any) -> Likelihood:
    """Check the size, make the names distinct and apply the user's bounds."""
    refuse_too_many(likelihood.size)
    if not likelihood.size:
        raise InputError("The model has no parameters to estimate.")
    likelihood.names = distinct_names(likelihood.names)
    apply_bounds(likelihood, bounds)
    return likelihood


def refuse_too_many(count: int) -> None:
    """Stop before any work that grows with the square of the number of parameters."""
    if count > MOST_PARAMETERS:
        raise InputError(
            f"The model has {count:,} parameters and hessfix supports at most {MOST_PARAMETERS:,}. "
            "Absorb or pool the fixed effects."
        )


def distinct_names(names: list[str]) -> list[str]:
    """Number the repeats of a name, as pandas does, since a column that was included twice is a usual cause."""
    seen: Counter[str] = Counter()
    result: list[str] = []
    for name in names:
        candidate = name
        while candidate in result or (candidate != name and candidate in names):
            seen[name] += 1
            candidate = f"{name}.{seen[name]}"
        result.append(candidate)
    return result
