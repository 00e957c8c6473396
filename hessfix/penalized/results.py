"""The object that `firth` returns. Pickles name this module."""

import copy
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hessfix.errors import HessfixError, InputError, UnreliableWarning
from hessfix.penalized import summary as prose
from hessfix.penalized.objective import Objective
from hessfix.penalized.predictions import predictions
from hessfix.penalized.ratios import Ratios
from hessfix.penalized.record import FirthRecord
from hessfix.penalized.source import FirthSource
from hessfix.results import storage
from hessfix.results.base import Original, Result, interval_ends, positions
from hessfix.results.quantities.cautions import warn
from hessfix.results.quantities.methods import asked_rows
from hessfix.results.tables.ratios import require_ratios
from hessfix.results.tables.terms import chosen_terms, term_marks, term_tests
from hessfix.support.quiet import quiet
from hessfix.support.tables.labels import Labels
from hessfix.support.tables.paragraph import Paragraph
from hessfix.support.tables.table import Table


class FirthResults(Result):
    """Firth's estimates, with penalized likelihood-ratio tests and profile intervals.

    Made by `firth`. The tests and intervals are computed when they are first asked for. It can be pickled, and
    ``summary_col`` and Stargazer accept it beside other results.
    """

    def __init__(self, record: FirthRecord, original: Any, objective: Objective) -> None:
        self._original = Original(original)
        self._source = FirthSource(record, self._original, objective)

    @property
    def _record(self) -> FirthRecord:
        return self._source.record

    @property
    def params(self) -> pd.Series:
        """The maximum of the penalized likelihood; NaN for a coefficient that redundant columns leave open."""
        return self._series(self._record.estimates)

    def cov_params(self) -> pd.DataFrame:
        """Return the inverse of the Fisher information at the estimates."""
        return self._square(self._record.covariance)

    @property
    def bse(self) -> pd.Series:
        """The standard errors, from `cov_params`."""
        return self._series(self._record.errors)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error. `pvalues` does not come from these."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The p-value of the penalized likelihood-ratio test that each coefficient is zero."""
        return self._series(self._source.pvalues(np.arange(len(self._record.names))))

    def conf_int(self, alpha: float = 0.05, *, cols: Any = None, method: str = "profile") -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float
            The probability outside the interval.
        cols : str or sequence of str, optional
            Only these coefficients, which saves time where there are many.
        method : {"profile", "wald"}
            The values that the penalized likelihood-ratio test does not reject, or the estimate plus or minus a
            multiple of `bse`. Wald's intervals are poor near separation.

        Returns
        -------
        DataFrame
            The lower and upper ends, in columns 0 and 1 as in statsmodels.
        """
        names, quantiles = self._record.names, special.ndtri(interval_ends(alpha))
        columns = np.arange(len(names)) if cols is None else positions(cols, "cols", names)
        if method == "wald":
            ends = (self.params.to_numpy()[:, None] + self.bse.to_numpy()[:, None] * quantiles)[columns]
        elif method == "profile":
            ends = self._source.intervals(columns, alpha)
        else:
            raise InputError(f"`method` must be 'profile' or 'wald'; not {method!r}.")
        return pd.DataFrame(ends, index=[names[j] for j in columns])

    def summary(
        self,
        alpha: float = 0.05,
        *,
        slim: bool = False,
        scale: str = "coefficient",
        fold: bool = True,
        digits: int | None = None,
        labels: Labels = None,
    ) -> Table:
        """Return the estimates, tests and profile intervals, and what was done.

        Parameters
        ----------
        alpha, slim, scale, digits, labels
            As for the summary of a rescued result.
        fold : bool
            Whether a factor with many levels takes one line. Its levels are then not profiled.

        Returns
        -------
        Table
            Print it, or call ``as_latex``, ``to_docx``, ``as_html``, ``as_markdown`` or ``as_csv``.
        """
        return prose.summary(self._source, alpha, slim, scale, fold, digits, labels)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``estimate``, ``std_err``, ``ci_lower``, ``ci_upper``, ``pvalue``, ``determined`` and ``mark``."""
        pvalues, ends = self._source.inference(np.arange(len(self._record.names)), alpha)
        record, marks = self._record, np.array(self._source.marks())
        columns = {"estimate": record.estimates, "std_err": record.errors, "ci_lower": ends[:, 0]}
        columns |= {"ci_upper": ends[:, 1], "pvalue": pvalues, "determined": marks == "", "mark": marks}
        return pd.DataFrame(columns, index=record.names)

    def ratios(self) -> Ratios:
        """Return the odds, rate, risk or hazard ratios, with their profile intervals. It needs a logit or log link."""
        return Ratios(self, require_ratios(self._record, self._source.ratio_kinds()))

    def lr_test_terms(self, terms: Any = None) -> pd.DataFrame:
        """Return the penalized likelihood-ratio test of each term, given all the others.

        Parameters
        ----------
        terms : str or list of str, optional
            By default all.

        Returns
        -------
        DataFrame
            The ``statistic``, ``pvalue`` and ``df_constraint``. Its ``summary()`` is a table for a paper.
        """
        chosen = chosen_terms(self._source.terms(), terms)
        found = self._source.tests([tuple(columns.tolist()) for columns in chosen.values()])
        if any(test.df and np.isnan(test.statistic) for test in found):
            warn(" ".join(self.problems), UnreliableWarning)
        return term_tests("Penalized Likelihood-Ratio Tests", found, term_marks(chosen, self._source.marks()))

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str | None = None,
        offset: Any = None,
        exposure: Any = None,
        correct_intercept: bool = True,
    ) -> Any:
        """Return the predictions at the estimates, by default with the intercept corrected.

        Parameters
        ----------
        exog, transform, which, offset, exposure
            As for a rescued result.
        correct_intercept : bool
            Whether to refit the intercept by maximum likelihood with the slopes held (FLIC; Puhr et al. 2017), since
            the penalty makes a rare outcome too likely. A model with no constant is not corrected.

        Returns
        -------
        Series or DataFrame
            NaN, with a warning, for a new row that redundant columns leave open.
        """
        with quiet():
            asked = asked_rows(self._original, which, transform, offset, exposure, exog)
        return predictions(self._source, *asked, correct_intercept)

    def methods_paragraph(self, *, predictions: bool = False, labels: Labels = None) -> Paragraph:
        """Return text for a paper on the data, any separation, the penalty and the tests, with references.

        Parameters
        ----------
        predictions : bool
            Whether to add a sentence on the corrected intercept of `predict`.
        labels : dict, optional
            The words to use for parameters and for the outcome.

        Returns
        -------
        str
        """
        return prose.methods_paragraph(self._source, bool(predictions), labels)

    @property
    def problems(self) -> list[str]:
        """The searches for a p-value or an interval that have failed, among those asked for so far."""
        return self._source.problems()

    @property
    def reliable(self) -> bool:
        """Whether there are no `problems`. Where the search for the estimates fails, `firth` raises."""
        return not self.problems

    def __repr__(self) -> str:
        return f"<FirthResults of {self._record.model_name}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __dir__(self) -> list[str]:
        lacking = {"ratios": self._record.link not in ("logit", "log")}
        lacking["predict"] = self._record.model_name == "ConditionalLogit"
        return [name for name in super().__dir__() if not lacking.get(name)]

    def __getstate__(self) -> dict[str, Any]:
        source = self._source
        if source.objective is not None:  # these then open even where the model no longer does
            self.summary()
            source.sample_words()
            with suppress(HessfixError):
                source.ratio_kinds()
        record = {field.name: getattr(self._record, field.name) for field in fields(self._record)}
        figures = copy.deepcopy({"profiled": source.profiled, "known": source.known})
        return {"format": storage.FORMAT, "record": record, "original": self._original.as_bytes()} | figures

    def __setstate__(self, state: dict[str, Any]) -> None:
        storage.refuse_newer(state)
        self._original = Original(stored=state["original"])
        self._source = FirthSource(FirthRecord(**state["record"]), self._original)
        self._source.profiled, self._source.known = state["profiled"], state.get("known", {})
