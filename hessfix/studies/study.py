"""The object that `monte_carlo` returns."""

import warnings
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError, UnreliableWarning
from hessfix.studies.outcome import Outcome
from hessfix.studies.plot import interval_plot
from hessfix.studies.replicate import Recipe
from hessfix.studies.settings import VERSION
from hessfix.studies.storage import first_release
from hessfix.studies.storage.fingerprint import difference
from hessfix.studies.storage.optional_pickle import OptionalPickle, check_format
from hessfix.studies.summary import StudySummary
from hessfix.studies.table import count_statuses, every_name, tidy
from hessfix.support.prose import unknown_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 24


class Study:
    """Every replicate of a Monte Carlo study, including those whose Hessian failed.

    Made by `monte_carlo`. It can be pickled; `replay` then works if ``simulate`` can be pickled too.
    """

    def __init__(self, outcomes: list[Outcome], truth: dict[str, float], recipe: Recipe) -> None:
        self._outcomes, self._truth, self._recipe = outcomes, truth, OptionalPickle(recipe)
        self._seed, self._always = recipe.seed, recipe.settings.always
        self._origin = _origin(recipe) if recipe.settings.version == 1 else ""
        self._table: pd.DataFrame | None = None

    @property
    def seed(self) -> int:
        """Pass this as `rng` to repeat the study."""
        return self._seed

    @property
    def replicates(self) -> pd.DataFrame:
        """A row for each replicate and parameter.

        ``replicate``, ``parameter``
            Replicates are numbered from 0.
        ``status``
            ``"ordinary"`` (the fit's own numbers), ``"rescued"`` (the posterior's) or ``"failed"`` (none).
        ``estimate``, ``se``, ``lower``, ``upper``
            The interval is at 95%. NaN if the replicate failed or lacks the parameter.
        ``kinds``
            The diagnosis, joined by commas; empty for a healthy fit.
        ``identified``
            Whether the data alone determine the parameter.
        ``reliable``, ``problems``
            Whether there is an estimate that passed its checks, and if not, why.
        ``original``
            The fit's own estimate.
        ``error``
            What a failed replicate raised, or what ``fit()`` raised in a rescued one.
        """
        if self._table is None:
            self._table = tidy(self._outcomes, pooled=True).reset_index(names="replicate")
        return self._table.copy()

    def summary(self) -> StudySummary:
        """Bias, standard errors, RMSE, coverage and power, for keeping all replicates and for dropping the failures.

        Replicates that are not reliable stay in "keep all", and a third row then shows the result without them.

        Returns
        -------
        StudySummary
            Print it, or take the DataFrames ``table`` and ``causes``.
        """
        return StudySummary(self.replicates, self._outcomes, self._truth, self._always, self._origin)

    def plot(self, parameters: str | list[str] | None = None) -> "Figure":
        """Draw each replicate's interval, in order of the estimates. Needs matplotlib.

        Parameters
        ----------
        parameters : str or list of str, optional
            One panel for each, at most 24. By default all.

        Returns
        -------
        matplotlib.figure.Figure
        """
        known = every_name(self._outcomes)
        names = known if parameters is None else list(parameters) if np.ndim(parameters) else [str(parameters)]
        for name in names:
            if name not in known:
                raise InputError(unknown_name(name, "parameters", known))
        if not 1 <= len(names) <= _MOST_PANELS:
            raise InputError(f"A plot has 1 to {_MOST_PANELS} panels, not {len(names)}. Choose with `parameters=`.")
        return interval_plot(self.replicates, names, self._truth)

    def replay(self, replicate: int) -> Any:
        """Run one replicate again, here, and return its full result. A failed replicate raises its error.

        Parameters
        ----------
        replicate : int
            Its number in `replicates`.

        Returns
        -------
        RescueResults or statsmodels result
            The latter for an ordinary replicate.
        """
        count = len(self._outcomes)
        if not isinstance(replicate, Integral) or isinstance(replicate, bool) or not 0 <= replicate < count:
            raise InputError(f"`replicate` must be a whole number from 0 to {count - 1}; not {replicate!r}.")
        recipe = self._recipe.open()
        if recipe is None:
            again = f"Run `monte_carlo` again with rng={self.seed}. {self._origin}"
            raise InputError(f"`simulate` could not be stored with this study. {again}".strip())
        stored = self._outcomes[replicate]
        analysis = recipe.analyse(int(replicate), status=stored.status)
        if analysis.error is not None:
            raise analysis.error
        if change := difference(stored, analysis.outcome) if stored.names else "it no longer raises an error":
            raise InputError(
                f"Replicate {replicate} cannot be replayed: {change}. `simulate` must draw only from the `rng` that "
                "it is given, and what it refers to must not change."
            )
        if analysis.outcome.problems:
            message = " ".join(["These estimates should not be reported.", *analysis.outcome.problems])
            warnings.warn(message, UnreliableWarning, stacklevel=2)
        if self._origin and analysis.outcome.status == "rescued":
            analysis.result._record.notes.append(self._origin)
        return analysis.result

    def __repr__(self) -> str:
        origin = f". {self._origin}" if self._origin else ""
        return f"<Study of {len(self._outcomes):,} replicates: {count_statuses(self._outcomes)}{origin}>"

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": VERSION,
            "origin": self._origin,
            "outcomes": [outcome.to_record() for outcome in self._outcomes],
            "truth": self._truth,
            "seed": self._seed,
            "always": self._always,
            "recipe": self._recipe.packed(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state)
        self._outcomes = [Outcome.from_record(record) for record in state["outcomes"]]
        self._truth, self._seed, self._always = state["truth"], state["seed"], state["always"]
        self._recipe, self._table = OptionalPickle(packed=state["recipe"]), None
        self._origin = _origin(self._recipe.open()) if state["format"] == 1 else state["origin"]


def _origin(recipe: Recipe | None) -> str:
    return first_release.origin(None if recipe is None else recipe.settings.describe()["prior"])
