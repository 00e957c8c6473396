"""The object that `monte_carlo` returns."""

import warnings
from numbers import Integral
from typing import TYPE_CHECKING, Any

import pandas as pd

import hessfix
from hessfix.errors import HessfixWarning, InputError, UnreliableWarning
from hessfix.studies.analysis import Stage
from hessfix.studies.arms import Arm, select, stacked, tabulate
from hessfix.studies.outcome import Outcome
from hessfix.studies.replicate import Recipe
from hessfix.studies.reporting.choice import plot_arms
from hessfix.studies.reporting.paragraph import methods_paragraph
from hessfix.studies.reporting.text import Style
from hessfix.studies.settings import VERSION, Settings
from hessfix.studies.storage import first_release, second_release
from hessfix.studies.storage.fingerprint import difference
from hessfix.studies.storage.optional_pickle import OptionalPickle, check_format
from hessfix.studies.summary import StudySummary, scope
from hessfix.studies.table import count_statuses
from hessfix.support.prose import listing
from hessfix.support.tables.labels import Labels, Relabeling
from hessfix.support.tables.paragraph import Paragraph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A replay goes as far as the stored replicate went, whatever the diagnosis of this release would say.
_STAGES = {"ordinary": Stage.FIT, "rescued": Stage.POSTERIOR, "failed": Stage.ESTIMATE}


class Study:
    """Every replicate of a Monte Carlo study, including those whose Hessian failed.

    Made by `monte_carlo`. It can be pickled; `replay` then works if ``simulate`` and the estimators can be too.
    """

    def __init__(self, arms: list[Arm], recipes: dict[str, Recipe]) -> None:
        first = recipes[arms[0].cell]
        self._arms, self._recipes = arms, OptionalPickle(recipes)
        self._seed, self._always, self._origin = first.seed, first.settings.always, ""
        self._table: pd.DataFrame | None = None
        self._release, self._prior = hessfix.__version__, _prior_of(first.settings)
        if first.settings.version == 1:
            self._adopt_first_release(first.settings)

    def _adopt_first_release(self, settings: Settings | None) -> None:
        self._origin = first_release.origin(_prior_of(settings))
        if settings is not None:
            first_release.mark_signs_fixed_by_prior(self._arms[0].outcomes, settings.prior_for)

    @property
    def seed(self) -> int:
        """The seed. Pass it as `rng` to repeat the study."""
        return self._seed

    @property
    def replicates(self) -> pd.DataFrame:
        """A row for each replicate and parameter, in each cell and by each estimator.

        The factors of the design, ``estimator``
            If the study has them. A factor whose name is taken, such as ``mean``, becomes ``mean_design``.
        ``replicate``, ``parameter``
            Replicates are numbered from 0.
        ``status``
            ``"ordinary"`` (the estimator's own numbers), ``"rescued"`` (the posterior's) or ``"failed"`` (none).
        ``estimate``, ``se``, ``lower``, ``upper``
            The interval is at 95%. NaN if the replicate failed or lacks the parameter.
        ``kinds``
            The diagnosis of the data set, joined by commas; empty for a healthy fit.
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
            self._table = stacked(self._arms, tabulate(self._arms))
        return self._table.copy()

    def summary(self, *, digits: int | None = None, labels: Labels = None, slim: bool = False) -> StudySummary:
        """Return bias, standard errors, RMSE, coverage and power, with all replicates kept and with failures dropped.

        Replicates that are not reliable stay in "keep all", and a third row then shows the result without them.

        Parameters
        ----------
        digits : int, optional
            The decimals to show. By default each figure runs to the second digit of its Monte Carlo standard error.
        labels : dict, optional
            The words to show for parameters, factors, estimators and analyses, such as ``{"x": "Dose"}``.
        slim : bool
            For a paper: give only the largest Monte Carlo standard error of each measure, and no code in the notes.

        Returns
        -------
        StudySummary
            Print it, export it like any table, or take the DataFrames ``table`` and ``causes``.
        """
        return StudySummary(self._arms, self._always, self._origin, Style.read(digits, labels, slim))

    def methods_paragraph(self, *, labels: Labels = None) -> Paragraph:
        """Return a draft for a paper: what was simulated, how each data set was estimated, and how many fits failed.

        Parameters
        ----------
        labels : dict, optional
            The words to use for factors and estimators.

        Returns
        -------
        str
        """
        return methods_paragraph(self._arms, self._always, self._seed, self._prior, self._release, Relabeling(labels))

    def plot(
        self,
        parameters: str | list[str] | None = None,
        *,
        measures: str | list[str] | None = None,
        ax: Any = None,
        **where: Any,
    ) -> "Figure":
        """Draw the performance measures across cells and estimators; or, for one of each, every replicate's interval.

        Needs matplotlib.

        Parameters
        ----------
        parameters : str or list of str, optional
            By default all; across cells and estimators, those whose truth is known. There are at most 24 panels.
        measures : str or list of str, optional
            Columns of the summary's table, for "keep all". By default bias, RMSE and coverage.
        ax : matplotlib.axes.Axes, optional
            Where to draw; or one for each panel.
        **where
            The cells and estimators to show, as in ``n=20, estimator=["firth", "ml"]``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_arms(select(self._arms, where), parameters, measures, ax)

    def replay(self, replicate: int, **where: Any) -> Any:
        """Run one replicate again, here, and return its full result. A failed replicate raises its error.

        Parameters
        ----------
        replicate : int
            Its number in `replicates`.
        **where
            Its cell and estimator, if there are several, as in ``n=20, estimator="firth"``.

        Returns
        -------
        RescueResults or statsmodels result
            The latter for an ordinary replicate. For an estimator of your own, whatever that returns.

        Warns
        -----
        HessfixWarning
            If the study was stored under an earlier default prior, so that the result differs from its table.
        """
        arm = self._one_arm(where)
        count = len(arm.outcomes)
        if not isinstance(replicate, Integral) or isinstance(replicate, bool) or not 0 <= replicate < count:
            raise InputError(f"`replicate` must be a whole number from 0 to {count - 1}; not {replicate!r}.")
        stored, functions = arm.outcomes[replicate], "`simulate`" + " or an estimator" * bool(arm.estimator)
        if (recipes := self._recipes.open()) is None:
            again = f"Run `monte_carlo` again with rng={self.seed}. {self._origin}"
            raise InputError(f"{functions} could not be stored with this study. {again}".strip())
        recipe = recipes if isinstance(recipes, Recipe) else recipes[arm.cell]  # format 1 stored a single one
        version, prior = recipe.settings.version, recipe.settings.prior
        analysis = recipe.analyse(int(replicate), [arm.estimator], _STAGES[stored.status])[arm.estimator]
        if analysis.error is not None:
            raise analysis.error
        if change := difference(stored, analysis.outcome, version) if stored.names else "it no longer raises an error":
            raise InputError(
                f"Replicate {replicate} cannot be replayed: {change}. {functions} must draw only from the `rng` that "
                "it is given, and what it refers to must not change."
            )
        is_rescued = analysis.outcome.status == "rescued"
        if is_rescued and version == second_release.VERSION and second_release.is_outdated(stored, prior):
            message = "The study's table keeps that release's numbers, and this result has today's."
            warnings.warn(f"{second_release.CHANGES} {message}", HessfixWarning, stacklevel=2)
        if analysis.outcome.problems:
            message = " ".join(["These estimates should not be reported.", *analysis.outcome.problems])
            warnings.warn(message, UnreliableWarning, stacklevel=2)
        if is_rescued and version == 1:
            analysis.result._record.notes.append(self._origin)
        return analysis.result

    def _one_arm(self, where: dict[str, Any]) -> Arm:
        first, *others = select(self._arms, where)
        if others:
            open_keys = [name for name, label in first.keys.items() if any(arm.keys[name] != label for arm in others)]
            example = ", ".join(f"{name}={label!r}" for name, label in first.keys.items())
            raise InputError(f"Choose one {listing(open_keys)}, as in `replay(0, {example})`.")
        return first

    def __repr__(self) -> str:
        statuses = count_statuses([outcome for arm in self._arms for outcome in arm.outcomes])
        return f"<Study of {scope(self._arms)}: {statuses}{'. ' * bool(self._origin)}{self._origin}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": VERSION,
            "arms": [arm.to_record() for arm in self._arms],
            "seed": self._seed,
            "always": self._always,
            "origin": self._origin,
            "release": self._release,
            "prior": self._prior,
            "recipe": self._recipes.packed(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state)
        self._seed, self._always = state["seed"], state["always"]
        self._recipes, self._table = OptionalPickle(packed=state["recipe"]), None
        settings = first_release.settings_in(state["recipe"]) if state["format"] < VERSION else None
        self._release = state.get("release", f"0.{state['format']}")  # formats 1 and 2 were those of 0.1 and 0.2
        self._prior = state.get("prior", _prior_of(settings))
        if state["format"] == 1:
            outcomes = [Outcome.from_record(record) for record in state["outcomes"]]
            self._arms = [Arm({}, "", True, state["truth"], outcomes)]
            self._adopt_first_release(settings)
            return
        self._arms, self._origin = [Arm.from_record(record) for record in state["arms"]], state["origin"]
        if state["format"] == second_release.VERSION and not self._origin:
            outcomes = [outcome for arm in self._arms for outcome in arm.outcomes]
            self._origin = second_release.origin(outcomes, "auto" if settings is None else settings.prior)


def _prior_of(settings: Settings | None) -> str | None:
    """Return the prior as a checkpoint describes it, or None if the settings were not stored."""
    return None if settings is None else settings.describe()["prior"]
