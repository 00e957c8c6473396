"""What every quantity of interest comes back as."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.results.base import interval_ends
from hessfix.results.quantities.values import (
    MOST_CELLS,
    Blocks,
    Description,
    Linear,
    NotStored,
    StudentLaw,
    Values,
    held,
    resolved,
)
from hessfix.results.record import Record
from hessfix.results.student import Range, student_of
from hessfix.results.tables.notes import (
    DF_NOTE,
    TAIL_NOTE,
    alert,
    mark_notes,
    row_marks,
    sample_note,
    without_collinear,
)
from hessfix.support.arrays import Array, Mask
from hessfix.support.quiet import quiet
from hessfix.support.tables.cells import df_cells, estimate_cells, interval_titles, label_text, p_cell
from hessfix.support.tables.labels import Labels
from hessfix.support.tables.table import Table

_MOST_SHOWN = 60  # rows in a repr, as in pandas'
_USUAL_ALPHAS = (0.01, 0.05, 0.1)  # the intervals that are pickled where the draws are too many
_SIGN_NOTE = "A marked row with a p-value: the data determine the sign of the effect, but the prior moves its size."


QuantitiesT = TypeVar("QuantitiesT", bound="Quantities")


class Quantities:
    """The posterior of some quantities. Print it, or read `summary_frame`.

    Attributes
    ----------
    mean, sd, median : Series
        The mean and sd are NaN where the tail is too heavy for a mean.
    determined : Series of bool
        Whether the data determine the quantity. Where they do not, a wider prior would move it.
    pvalues : Series
        Twice the posterior probability of the less likely side of the null value. NaN where there is no test.
    df : Series
        The degrees of freedom of the t that each interval follows, under CR2 or over imputations; else infinite.
    draws : DataFrame
        The quantities at each of the result's ``draws``.
    """

    _labels: list[str] | None = None  # of the table's rows, where the index alone would not say enough
    _by_ratio: dict[int, float] | None = None  # likelihood-ratio p-values, which take the place of the draws' own
    _range: Range = "real"

    def __init__(
        self,
        record: Record,
        title: str,
        index: pd.Index,
        values: Values,
        determined: Mask,
        testable: Mask | bool | None = None,
        notes: tuple[str, ...] = (),
        within: Range = "real",
    ) -> None:
        self._record, self._title, self._index, self._values, self._notes = record, title, index, values, notes
        self._determined, self._range = determined, within
        testable = determined if testable is None else testable
        self._testable = np.full(len(index), not record.problems) & testable
        self._described: dict[float, Description] = {}
        self._usual = self._describe(0.05)

    def _describe(self, alpha: float) -> Description:
        low, high = interval_ends(alpha)
        if alpha not in self._described:
            with quiet():
                student = student_of(self._record, isinstance(self._values, Linear))
                law = None if student is None else StudentLaw(student, self._determined, self._range)
                self._described[alpha] = self._values.describe(np.array([low, 0.5, high]), law)
        return self._described[alpha]

    def __getstate__(self) -> dict[str, Any]:
        values: Values = self._values
        if isinstance(values, Blocks):  # its draws are made by the model's own functions, which cannot be pickled
            if self._has_too_many_draws:
                for alpha in _USUAL_ALPHAS:
                    self._describe(alpha)
                values = NotStored(sorted(self._described))
            else:
                with quiet():
                    values = held(values.draws(), values.always_has_mean)
        return vars(self) | {"_values": values}

    @property
    def _has_too_many_draws(self) -> bool:
        return len(self._index) * len(self._record.draws) > MOST_CELLS

    @property
    def _ess(self) -> float:
        record = self._record
        return record.ess if isinstance(self._values, Linear) else min(record.ess, len(record.draws))

    def _series(self, values: Array | Mask) -> pd.Series:
        return pd.Series(values, index=self._index, copy=True)

    @property
    def mean(self) -> pd.Series:
        return self._series(self._usual.mean)

    @property
    def sd(self) -> pd.Series:
        return self._series(self._usual.sd)

    @property
    def median(self) -> pd.Series:
        return self._series(self._usual.quantiles[:, 1])

    @property
    def determined(self) -> pd.Series:
        return self._series(self._determined)

    @property
    def df(self) -> pd.Series:
        return self._series(np.full(len(self._index), np.inf) if self._usual.df is None else self._usual.df)

    @property
    def pvalues(self) -> pd.Series:
        found = np.where(self._testable, resolved(self._usual.pvalue, self._ess), np.nan)
        for k, pvalue in (self._by_ratio or {}).items():
            found[k] = pvalue
        return self._series(found)

    @property
    def draws(self) -> pd.DataFrame:
        if self._has_too_many_draws:
            raise InputError(f"The draws of {len(self._index):,} quantities are too many to hold. Ask for fewer rows.")
        with quiet():
            return pd.DataFrame(self._values.draws().T, columns=self._index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return equal-tailed intervals with `alpha` outside them, in columns 0 and 1."""
        return pd.DataFrame(self._describe(alpha).quantiles[:, [0, 2]], index=self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the unrounded estimates and intervals as a DataFrame, with whether the data determine each.

        Intervals that follow a t also have their ``df``.
        """
        low, median, high = self._describe(alpha).quantiles.T
        columns = {"mean": self._usual.mean, "sd": self._usual.sd, "median": median, "ci_lower": low, "ci_upper": high}
        columns |= {"pvalue": self.pvalues.to_numpy(), "determined": self._determined}
        columns |= {} if self._usual.df is None else {"df": self._usual.df}
        return pd.DataFrame(columns, index=self._index, copy=True)

    def summary(
        self, alpha: float = 0.05, *, slim: bool = False, digits: int | None = None, labels: Labels = None
    ) -> Table:
        """Return a table to print or export.

        Parameters
        ----------
        alpha, digits, labels
            As for the summary of a result.
        slim : bool
            Whether to give one estimate for each row, and notes with no code, as for a paper. The estimate is the
            median for ratios and where a mean does not exist, and otherwise the mean.

        Returns
        -------
        Table
        """
        table = self._table(alpha, len(self._index), slim, digits)
        return replace(table, notes=sample_note(self._record, labels) * slim + table.notes).finished(labels, slim)

    def _table(self, alpha: float, count: int, slim: bool = False, digits: int | None = None) -> Table:
        found, by_ratio = self._describe(alpha), self._by_ratio or {}
        tested, (low, median, high) = bool(self._testable.any() or by_ratio), found.quantiles[:count].T
        columns = {"median": median, "mean": found.mean[:count], "sd": found.sd[:count]}
        is_ratio = getattr(self._values, "exponential_of", None) is not None
        if slim and (is_ratio or found.heavy.any()):
            columns = {self._title.lower().removesuffix("s") if is_ratio else "median": median}
        elif slim:
            del columns["median"]
        marks = row_marks(self._record, list(self._index[:count]), self._determined[:count])
        scales = np.fmin((high - low) / 4, np.abs(median) + median - low)
        ends: dict[str, list[str]] = {}
        for title, end in zip(interval_titles(alpha), (low, high), strict=True):  # a ratio must not print as zero
            ends |= estimate_cells({title: end}, np.fmin(scales, end) if is_ratio else scales, digits)
        cells = estimate_cells(columns, scales, digits)
        cells |= {} if found.df is None else without_collinear({"df": df_cells(found.df[:count])}, marks)
        if tested:
            pvalues = enumerate(self.pvalues.iloc[:count])
            cells["p"] = [p_cell(p, np.inf if k in by_ratio else self._ess) for k, p in pvalues]
        notes = mark_notes(marks) + ([TAIL_NOTE] * tested if found.df is None else [DF_NOTE])
        notes += ["For a separated term, p is that of the likelihood-ratio test."] * bool(by_ratio)
        notes += [_SIGN_NOTE] * bool((self._testable & ~self._determined)[:count].any())
        notes += ["A blank mean and sd: the tail is too heavy for a mean."] * bool(found.heavy.any() and not slim)
        notes += [f"The first {count} of {len(self._index):,} rows; see summary_frame()."] * (count < len(self._index))
        labels = self._labels[:count] if self._labels else [label_text(label) for label in self._index[:count]]
        cells |= without_collinear(ends, marks)
        return Table(self._title, labels, cells, marks, alert=alert(self._record), notes=[*notes, *self._notes])

    def __repr__(self) -> str:
        return str(self._table(0.05, _MOST_SHOWN))

    def _repr_html_(self) -> str:
        return self._table(0.05, _MOST_SHOWN).as_html()


def labelled(quantities: QuantitiesT, skip: int = 0) -> QuantitiesT:
    """Show each row as ``age=40, sex=f``, leaving out the names of the first `skip` levels of the index."""
    index = quantities._index
    prefixes = ["" if k < skip or name is None else f"{name}=" for k, name in enumerate(index.names)]
    rows = zip(*(index.get_level_values(k) for k in range(index.nlevels)), strict=True)
    texts = ([f"{value:.10g}" if isinstance(value, float) else str(value) for value in row] for row in rows)
    quantities._labels = [", ".join(map(str.__add__, prefixes, row)) for row in texts]
    return quantities


def without_mean(quantities: Quantities) -> pd.Index:
    """Return the labels of those whose tail is too heavy for a mean."""
    return quantities._index[quantities._usual.heavy]


class Predictions(Quantities):
    """`Quantities`, with the names that statsmodels gives to predictions."""

    predicted = predicted_mean = Quantities.mean
    se = se_mean = Quantities.sd

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the unrounded estimates and intervals as a DataFrame, with whether the data determine each."""
        names = {"mean": "mean", "sd": "mean_se", "ci_lower": "mean_ci_lower", "ci_upper": "mean_ci_upper"}
        frame = super().summary_frame(alpha)
        return frame[[*names, "median", "determined", *frame.columns.intersection(["df"])]].rename(columns=names)


class MarginalEffects(Quantities):
    """`Quantities`, with the names that statsmodels gives to marginal effects."""

    margeff = Quantities.mean
    margeff_se = Quantities.sd


class Contrasts(Quantities):
    """`Quantities`, with the names that statsmodels gives to the result of a ``t_test``."""

    effect = Quantities.mean
    pvalue = Quantities.pvalues
