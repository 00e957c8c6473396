"""The tests of whole terms: which terms are meant, and the frame and the table of their results.

Pickles name this module.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.support.arrays import Indices
from hessfix.support.prose import unknown_name
from hessfix.support.tables.cells import estimate_cells, p_cell
from hessfix.support.tables.content import MARK_WORDS
from hessfix.support.tables.labels import Labels
from hessfix.support.tables.table import Table

COLUMNS = ["statistic", "pvalue", "df_constraint"]


class TermTests(pd.DataFrame):
    """A DataFrame of tests by term, which also gives a table for a paper."""

    _metadata: ClassVar[list[str]] = ["_title", "_marks"]

    def summary(self, *, digits: int | None = 2, labels: Labels = None) -> Table:
        """Return a table to print or export, with statistics to `digits` decimals and terms named by `labels`."""
        return table_of_tests(self._title, self, self._marks, np.inf, digits).finished(labels)


def term_tests(title: str, ratios: Sequence[tuple[float, ...]], marks: dict[str, str]) -> TermTests:
    """Return the frame of these likelihood-ratio tests. `marks` has a key for each of their terms, in order."""
    frame = TermTests([ratio[:3] for ratio in ratios], list(marks), COLUMNS)
    frame._title, frame._marks = title, marks
    return frame


def table_of_tests(title: str, frame: pd.DataFrame, marks: Mapping[str, str], ess: float, digits: int | None) -> Table:
    """Return the table of some tests. A p-value that `ess` draws cannot resolve prints as a bound."""
    cells = estimate_cells({"statistic": frame.statistic.to_numpy(float)}, np.ones(len(frame)), digits)
    for column, heading in (("df_constraint", "df"), ("df_denom", "denominator df")):
        if column in frame:
            cells[heading] = [f"{round(df, 1):g}" if np.isfinite(df) else "" for df in frame[column]]
    cells["p"] = [p_cell(p, ess) for p in frame.pvalue]
    shown = [marks.get(term, "") for term in frame.index]
    notes = [f"{mark} {words.capitalize()}." for mark, words in MARK_WORDS.items() if mark in shown]
    return Table(
        title, list(frame.index), cells, shown, notes=notes + ["A blank: there is no test."] * ("" in cells["p"])
    )


def term_marks(terms: Mapping[str, Indices], marks: Sequence[str]) -> dict[str, str]:
    """Return the mark that all of each term's parameters share, which is empty if they differ."""
    found = {name: {marks[j] for j in columns} for name, columns in terms.items()}
    return {name: own.pop() if len(own) == 1 else "" for name, own in found.items()}


def chosen_terms(terms: dict[str, Indices], wanted: Any) -> dict[str, Indices]:
    """Return those of the `terms` that the user named, or all of them for None."""
    if wanted is None:
        return terms
    names = list(wanted) if isinstance(wanted, list | tuple | pd.Index | np.ndarray) else [wanted]
    for name in names:
        if not isinstance(name, str) or name not in terms:
            message = unknown_name(name, "terms", list(terms))
            raise InputError(message.replace("a parameter.", "a term.").replace("The parameters", "The terms"))
    return {name: terms[name] for name in names}
