"""The object that `rescue` returns. Pickles name this module."""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import pandas as pd

from hessfix.diagnosis import Diagnosis
from hessfix.linalg import standardized_corr
from hessfix.models.fit_statistics import STATISTICS
from hessfix.posterior.prior import Prior
from hessfix.results import estimates, fit_methods, joint_tests, storage
from hessfix.results.base import Estimates, Original
from hessfix.results.evidence import NotAvailableError
from hessfix.results.inference_data import to_arviz
from hessfix.results.plots import methods as plots
from hessfix.results.quantities import average_methods as averages
from hessfix.results.quantities import methods as quantities
from hessfix.results.record import Record
from hessfix.results.source import LiveSource, Source, StoredSource
from hessfix.results.tables import paragraph
from hessfix.results.tables import summary as tables
from hessfix.results.tables.correlation import corr_table
from hessfix.results.work import Work
from hessfix.support.tables.labels import Labels
from hessfix.support.tables.table import Table

_STORED_STATISTICS = ("llf", "aic", "bic", "df_model", "df_resid")

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def _method(
    function: Callable[Concatenate[Source, Arguments], Answer],
) -> Callable[Concatenate[Any, Arguments], Answer]:
    """Turn a function of a source into a method of its result, with the same arguments and docstring."""

    @wraps(function)
    def method(self: Any, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        return function(self._source, *arguments, **options)

    return method


def _statistic(name: str, text: str) -> Any:
    return property(lambda self: fit_methods.statistic(self._source, name), doc=text)


class RescueResults(Estimates):
    """The posterior of a model's parameters, with the diagnosis and the checks behind it.

    Made by `rescue` and `rescue_loglike`. It can be pickled; `original` is kept if it can be pickled too.
    ``summary_col`` and Stargazer accept it beside ordinary results.
    """

    _record: Record

    def __init__(self, record: Record, original: Any, deferred: Work) -> None:
        self._hold(LiveSource(record, original, deferred))

    def _hold(self, source: Source) -> None:
        self._source, self._record, self._original = source, source.record, source.original

    conf_int = _method(estimates.conf_int)
    summary = _method(tables.summary)
    summary_frame = _method(tables.summary_frame)
    comparison = _method(tables.comparison)
    methods_paragraph = _method(paragraph.methods_paragraph)
    lr_test_terms = _method(joint_tests.lr_test_terms)
    wald_test = _method(joint_tests.wald_test)
    wald_test_terms = _method(joint_tests.wald_test_terms)
    predict = _method(quantities.predict)
    get_prediction = _method(quantities.get_prediction)
    get_margeff = _method(quantities.get_margeff)
    first_difference = _method(quantities.first_difference)
    ratios = _method(quantities.ratios)
    t_test = _method(quantities.t_test)
    quantity = _method(quantities.quantity)
    avg_slopes = _method(averages.avg_slopes)
    avg_predictions = _method(averages.avg_predictions)
    plot = _method(plots.plot)
    plot_likelihood = _method(plots.plot_likelihood)
    plot_weights = _method(plots.plot_weights)
    plot_coefficients = _method(plots.plot_coefficients)
    plot_predictions = _method(plots.plot_predictions)
    pseudo_rsquared = _method(fit_methods.pseudo_rsquared)

    llf = _statistic("llf", "The supremum of the log-likelihood, with the constant that statsmodels gives it.")
    llnull = _statistic("llnull", "The log-likelihood of the model with only a constant.")
    llr = _statistic("llr", "Twice the difference between `llf` and `llnull`.")
    llr_pvalue = _statistic("llr_pvalue", "The chi-square p-value of `llr`, on `df_model` degrees of freedom.")
    prsquared = _statistic(
        "prsquared", "McFadden's pseudo R-squared, ``1 - llf / llnull``; Cox and Snell's for BetaModel."
    )
    aic = _statistic("aic", "Akaike's criterion. It counts separated parameters, but not redundant ones.")
    bic = _statistic("bic", "The Bayesian criterion, from `llf`. It counts parameters as `aic` does.")
    df_model = _statistic("df_model", "The number of identified coefficients, without the constants.")
    df_resid = _statistic("df_resid", "The number of observations less that of identified parameters.")
    fittedvalues = _statistic(
        "fittedvalues",
        "As in statsmodels: the mean, or a discrete model's linear predictor, which is infinite in a separated row.",
    )

    @property
    def params(self) -> pd.Series:
        """The posterior means."""
        return self._series(self._source.marginals.moments(self._source.every)[:, 0])

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviations. Where intervals follow a t, its scales: the standard errors."""
        return self._series(self._source.marginals.moments(self._source.every)[:, 1])

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of the t that each interval follows; infinite if it comes from the draws alone."""
        return self._series(self._source.marginals.df(self._source.every))

    def cov_params(self) -> pd.DataFrame:
        """Return the posterior covariance matrix."""
        return self._square(self._source.marginals.covariance())

    def standardized_corr(self) -> pd.DataFrame:
        """Return the posterior correlations, with the standard deviations on the diagonal."""
        return standardized_corr(self.cov_params())

    @property
    def draws(self) -> pd.DataFrame:
        """Equally weighted draws from the posterior, one per row."""
        return pd.DataFrame(self._record.draws, columns=self._record.names, copy=True)

    @property
    def mcse(self) -> pd.Series:
        """The Monte Carlo standard error of each mean."""
        return self._series(self._record.mcse)

    @property
    def ess(self) -> float:
        """The effective sample size; for MCMC, that of the worst parameter."""
        return self._record.ess

    @property
    def pareto_k(self) -> float:
        """The tail shape of the importance weights; NaN for MCMC, which has none."""
        return self._record.pareto_k

    @property
    def reliable(self) -> bool:
        """Whether the posterior has a variance and one mode, and the sampling passed. It does not judge the model."""
        return not self._record.problems

    @property
    def problems(self) -> list[str]:
        """Why the result is not reliable, and what to try. Empty if it is reliable."""
        return list(self._record.problems)

    @property
    def method(self) -> str:
        """The sampler that answered: ``"adaptive"``, ``"mcmc"`` or ``"sir"``."""
        return self._record.method

    @property
    def prior(self) -> Prior:
        """The prior that was used. Print it, or pass it to `rescue` again."""
        return self._record.prior

    @property
    def diagnosis(self) -> Diagnosis:
        """Why the Hessian failed."""
        return self._record.diagnosis

    @property
    def pseudo_variance(self) -> pd.DataFrame:
        """Gill and King's pseudo-variance at the fit's estimates, or at the maximum if those are missing or invalid."""
        return self._square(self._source.computed("pseudo_variance"))

    @property
    def modes(self) -> pd.DataFrame:
        """The posterior's modes, one per row, indexed by their approximate share of its mass."""
        rows = self._source.computed("modes")
        return pd.DataFrame(
            rows[:, 1:], index=pd.Index(rows[:, 0], name="share"), columns=self._record.names, copy=True
        )

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The ``mean`` and ``sd`` under a prior twice as wide, and the ``shift`` of the mean. NaN if unreliable."""
        mean, sd = self._source.computed("wider")
        return pd.DataFrame({"mean": mean, "sd": sd, "shift": mean - self.params}, index=self._record.names)

    @property
    def pvalues(self) -> pd.Series:
        """Twice the posterior probability of each parameter's less likely sign, and no less than 2 / (`ess` + 1).

        A separated parameter has the p-value of its likelihood-ratio test instead. NaN for any other that the data do
        not determine, for one that cannot change sign, and if the result is unreliable.
        """
        return self._series(estimates.pvalues(self._source, self._source.every))

    @property
    def tvalues(self) -> pd.Series:
        """Each mean over its standard deviation; NaN where the draws give no p-value."""
        is_open = estimates.among(self._record, self.diagnosis.unidentified)
        return (self.params / self.bse).where(estimates.is_signed(self._record) & ~is_open)

    def corr_table(self, *, digits: int = 3, lower: bool = False, labels: Labels = None) -> Table:
        """Return `standardized_corr` as a table like `summary`. See `hessfix.corr_table`."""
        return corr_table(self, digits=digits, lower=lower, labels=labels)

    def to_arviz(self) -> Any:
        """Return the draws, as one chain with a variable for each parameter. Needs the ``arviz`` extra.

        The draws are resampled, so read `ess` and `reliable` here, and not ArviZ's ESS and R-hat.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.x and the second under 1.x. A ``/`` in a name becomes ``|``.
        """
        return to_arviz(self._record)

    def __repr__(self) -> str:
        cause = ", ".join(self.diagnosis.kinds) or "no problem found"
        return f"<RescueResults of {self._record.model_name}: {cause}; {'' if self.reliable else 'NOT '}reliable>"

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *STATISTICS} - fit_methods.unavailable(self._source))

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    if not TYPE_CHECKING:  # or no misspelt attribute would be caught

        def __getattr__(self, name: str) -> Any:
            if name in STATISTICS:
                return fit_methods.statistic(self._source, name)
            if name in fit_methods.INSTEAD:
                raise NotAvailableError(f"A rescued result has no `{name}`. {fit_methods.INSTEAD[name]}")
            return object.__getattribute__(self, name)  # the usual error, or that of a property

    def __getstate__(self) -> dict[str, Any]:
        source = self._source
        if isinstance(source, LiveSource):
            source.complete()
            estimates.pvalues(source, source.record.unfolded)  # in case the model does not open again
            for name in _STORED_STATISTICS:
                with suppress(Exception):  # nothing that statsmodels raises over them may cost the user the result
                    fit_methods.statistic(source, name)
        state = storage.to_state(source.record, None, copy.deepcopy(source.known))
        return state | {"original": source.original.as_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        record, original, known = storage.from_state(state)
        self._hold(StoredSource(record, Original(stored=original), known))
