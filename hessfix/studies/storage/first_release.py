"""The rules of hessfix 0.1, by which a study that it began goes on, so that one table never mixes two estimators."""

import io
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from hessfix.errors import UnsupportedModelError
from hessfix.likelihood import Likelihood
from hessfix.models.inputs import is_whole
from hessfix.posterior.prior import Prior
from hessfix.posterior.signs import fixed_by_prior
from hessfix.studies.outcome import Outcome
from hessfix.support.quiet import quiet

KINDS = ("collinearity", "near_collinearity", "separation", "boundary", "flat", "saddle", "not_at_maximum")
KEEPS_ITS_PRIOR = "It keeps prior='minimal', which was then the default and was called 'auto'."


def refuse_what_it_refused(likelihood: Likelihood, model: Any) -> None:
    """Raise for a fit that was then recorded as failed."""
    if likelihood.covariance is not None:
        raise _refused(f"has cov_type={likelihood.covariance.cov_type!r}")
    dispersion = likelihood.dispersion
    if dispersion is not None:
        events = dispersion.events
        are_counts = events is None or (events.are_whole and is_whole(np.array(events.unit)))
        if dispersion.rule != "family" or not (are_counts or is_whole(model.endog).all()):
            raise _refused("is a quasi-likelihood")


def _refused(what: str) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"This fit {what}, which hessfix 0.1 refused, and this study was begun with that release. Start a new study to "
        "include such fits."
    )


def origin(prior: str | None) -> str:
    """Return the note on a study from that release. `prior` is its description, or None if it was not stored."""
    begun = "This study was begun with hessfix 0.1, and follows that release's rule for when to rescue."
    if prior is None:
        return f"{begun} Unless it was given another, its prior is 'minimal', which was then the default."
    return f"{begun} {KEEPS_ITS_PRIOR}" if prior == "minimal" else begun


def mark_signs_fixed_by_prior(outcomes: list[Outcome], prior_for: Callable[[list[str]], Prior | str]) -> None:
    """Add the signs that the prior fixes. That release stored only those that the range or the bounds fix."""
    fixed: dict[tuple[str, ...], list[str]] = {}
    for outcome in outcomes:
        if outcome.status == "rescued":
            if (names := tuple(outcome.names)) not in fixed:
                prior = prior_for(outcome.names)
                with quiet():
                    fixed[names] = [] if isinstance(prior, str) else fixed_by_prior(prior, names, outcome.values[0])
            outcome.one_signed = list(dict.fromkeys(outcome.one_signed + fixed[names]))


def settings_in(recipe: bytes | None) -> Any:
    """Return the `Settings` of a pickled recipe or dict of them, or None. They open where its `simulate` cannot."""
    try:
        with quiet():
            stored = _WithoutImports(io.BytesIO(recipe or b"")).load()
        return (next(iter(stored.values())) if isinstance(stored, dict) else stored).settings
    except Exception:  # there is none, or it holds an object that a stand-in cannot replace
        return None


class _StandIn:
    def __init__(self, *arguments: Any) -> None:
        pass


class _WithoutImports(pickle.Unpickler):
    """An unpickler that does not import the user's script, since importing it might run the study again."""

    def find_class(self, module: str, name: str) -> Any:
        if module in sys.modules or module.partition(".")[0] in ("hessfix", "numpy", "scipy"):
            with suppress(AttributeError):
                return super().find_class(module, name)
        return _StandIn
