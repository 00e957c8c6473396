"""The estimates and checks of a result, on which its quantities, tables and plots are built."""

import pickle
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hessfix.diagnosis import Diagnosis
from hessfix.errors import HessfixWarning, InputError, UnsupportedModelError
from hessfix.inference.likelihood_ratio.statistics import Ratio
from hessfix.linalg import standardized_corr
from hessfix.models import regression_of, split_fit
from hessfix.models.prediction import PredictionModel
from hessfix.posterior.prior import Prior
from hessfix.results.evidence import HasEvidence, NotAvailableError
from hessfix.results.quantities.values import resolved, two_sided
from hessfix.results.record import Record
from hessfix.results.source import Source
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.prose import listing, unknown_name
from hessfix.support.quiet import quiet


class Estimates(HasEvidence):
    """The posterior of the parameters."""

    def __init__(self, record: Record, original: Any, deferred: Source | None) -> None:
        self._record, self._original = record, original
        self._deferred = deferred
        self._pickled_original: bytes | None = None
        self._computed: dict[str, Any] = {}

    @property
    def _every(self) -> Indices:
        return np.arange(len(self._record.names))

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self._record.names, copy=True)

    def _square(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, index=self._record.names, columns=self._record.names, copy=True)

    def _on_demand(self, name: str) -> Array:
        if name not in self._computed:
            if self._deferred is None:
                raise NotAvailableError(f"`{name}` was too large to store with this result. Run `rescue` again.")
            with quiet():
                self._computed[name] = getattr(self._deferred, name)()
        return np.asarray(self._computed[name])

    @property
    def params(self) -> pd.Series:
        """The posterior means."""
        return self._series(self._marginals.moments(self._every)[:, 0])

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviations."""
        return self._series(self._marginals.moments(self._every)[:, 1])

    def cov_params(self) -> pd.DataFrame:
        """The posterior covariance matrix."""
        points, weights = self._record.points, self._record.weights
        with quiet():
            scaled = (points - weights @ points) * np.sqrt(weights)[:, None]
            return self._square(scaled.T @ scaled)

    def conf_int(self, alpha: float = 0.05, *, method: str = "posterior", cols: Any = None) -> pd.DataFrame:
        """Equal-tailed posterior intervals, or profile likelihood intervals.

        Parameters
        ----------
        alpha : float
            The probability outside the interval.
        method : {"posterior", "profile"}
            A profile interval holds the values that the likelihood-ratio test does not reject, and uses no prior. It
            runs to infinity on one side for a separated parameter, and on both for a collinear one.
        cols : str or list of str, optional
            The parameters; by default all. Each profile interval costs several refits.

        Returns
        -------
        DataFrame
            The lower and upper ends, in columns 0 and 1 as in statsmodels.

        Warns
        -----
        HessfixWarning
            If an end of a profile interval was not found, or is withheld under a robust covariance. It is then NaN.
        """
        if not isinstance(method, str) or method not in ("posterior", "profile"):
            raise InputError(f"`method` must be 'posterior' or 'profile'; not {method!r}.")
        columns = self._every if cols is None else positions(cols, "cols", self._record.names)
        ends = self._marginals.quantiles(columns, interval_ends(alpha))
        names = pd.Index(self._record.names)[columns]
        if method == "profile":
            with quiet():
                ends = self._profile(columns, alpha, ends)
            if np.isnan(ends).any():
                warnings.warn(
                    f"The profile interval of {listing(names[np.isnan(ends).any(axis=1)])} lacks an end: the "
                    "likelihood could not be maximized with that parameter held, or would ignore the robust "
                    "covariance. `conf_int()` gives the posterior interval.",
                    HessfixWarning,
                    stacklevel=2,
                )
        return pd.DataFrame(ends, index=names)

    def standardized_corr(self) -> pd.DataFrame:
        """The posterior correlations, with the standard deviations on the diagonal."""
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
        """Whether the posterior has a mean, a variance and one mode, and the sampling passed its checks."""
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
    def nobs(self) -> int | None:
        """The number of observations; None for a log-likelihood function."""
        return self._record.nobs

    @property
    def original(self) -> Any:
        """The fit or model that was rescued; None for a log-likelihood function."""
        if self._pickled_original is not None:
            with quiet():
                self._original, self._pickled_original = pickle.loads(self._pickled_original), None
        return self._original

    @property
    def pseudo_variance(self) -> pd.DataFrame:
        """Gill and King's pseudo-variance at the fit's estimates, or at the maximum if those are missing or invalid."""
        return self._square(self._on_demand("pseudo_variance"))

    def _pseudo_errors(self) -> Array:
        """NaN if the matrix is too large to have: whatever shows them beside the posterior can do without."""
        try:
            return np.sqrt(np.maximum(self._on_demand("pseudo_variance").diagonal(), 0))
        except NotAvailableError:
            return np.full(len(self._record.names), np.nan)

    @property
    def modes(self) -> pd.DataFrame:
        """The posterior's modes, one per row, indexed by their approximate share of its mass."""
        rows = self._on_demand("modes")
        return pd.DataFrame(
            rows[:, 1:], index=pd.Index(rows[:, 0], name="share"), columns=self._record.names, copy=True
        )

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The ``mean`` and ``sd`` under a prior twice as wide, and the ``shift`` of the mean. NaN if unreliable."""
        mean, sd = self._on_demand("wider")
        return pd.DataFrame({"mean": mean, "sd": sd, "shift": mean - self.params}, index=self._record.names)

    @property
    def pvalues(self) -> pd.Series:
        """Twice the posterior probability of each parameter's less likely sign, and no less than 2 / (`ess` + 1).

        A separated parameter has the p-value of its likelihood-ratio test instead. NaN for any other that the data do
        not determine, for one that cannot change sign, and if the result is unreliable.
        """
        return self._series(self._pvalues(self._every))

    @property
    def tvalues(self) -> pd.Series:
        """Each mean over its standard deviation; NaN where the draws give no p-value."""
        return (self.params / self.bse).where(self._is_signed & ~self._among(self._record.diagnosis.unidentified))

    def _among(self, names: Iterable[str]) -> Mask:
        return np.asarray(pd.Index(self._record.names).isin(list(names)))

    @property
    def _is_signed(self) -> Mask:
        """The parameters whose sign is an open question that this result may answer."""
        return ~self._among(self._record.fixed_sign) & self.reliable

    def _pvalues(self, columns: Indices) -> Array:
        record, is_signed = self._record, self._is_signed[columns]
        found = resolved(two_sided(*self._marginals.tails(columns).T), record.ess)
        found[~is_signed | self._among(record.diagnosis.unidentified)[columns]] = np.nan
        separated = is_signed & self._among(record.separated)[columns]
        sets = [(j,) for j in columns[separated].tolist()]
        try:
            found[separated] = [ratio.pvalue for ratio in self._ratios_of(sets)]
        except NotAvailableError:  # the model is gone, so only the tests that were stored are left
            stored = self._computed.get("tests", {})
            found[separated] = [Ratio(*stored[one]).pvalue if one in stored else np.nan for one in sets]
        return found

    def _regression(self) -> PredictionModel:
        advice = "Write the quantity as a function of the parameters and pass it to `quantity`."
        try:
            original = self.original
        except Exception as error:  # unpickling a formula runs it
            raise UnsupportedModelError(f"The stored model could not be opened ({error}). {advice}") from error
        if original is None:
            raise UnsupportedModelError(
                "This needs a statsmodels model, and the result has none: it comes from a log-likelihood function, or "
                f"its model could not be stored. {advice}"
            )
        return regression_of(split_fit(original)[0])

    def _ratio_kinds(self) -> dict[str, list[int]]:
        if "ratios" not in self._computed:
            self._computed["ratios"] = {kind: some.tolist() for kind, some in self._regression().ratios.items()}
        return dict(self._computed["ratios"])

    def _fit(self) -> Array:
        """Three rows: the fit's estimates, its standard errors, and where the pseudo-variance was taken."""
        if "fit" not in self._computed and self._deferred is not None:
            with quiet():
                self._computed["fit"] = self._deferred.fit(self.original)
        return np.asarray(self._computed["fit"])


def interval_ends(alpha: float) -> Array:
    """The probabilities at the ends of an equal-tailed interval."""
    if not (isinstance(alpha, float | np.floating) and 0 < alpha < 1):
        raise InputError(f"`alpha` must be between 0 and 1, such as 0.05 for a 95% interval; not {alpha!r}.")
    return np.array([alpha / 2, 1 - alpha / 2], dtype=float)


def positions(wanted: Any, argument: str, names: list[str]) -> Indices:
    """Of one name or several."""
    chosen = [wanted] if isinstance(wanted, str) or not hasattr(wanted, "__iter__") else list(wanted)
    for name in chosen:
        if name not in names:
            raise InputError(unknown_name(name, argument, names))
    if not chosen:
        raise InputError(f"`{argument}` is empty. Name at least one parameter, or leave it out.")
    return np.array([names.index(name) for name in chosen])
