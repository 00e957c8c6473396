"""What `FirthResults.ratios` returns. Pickles name this module."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hessfix.results.tables.ratios import Kinds, ratios_title
from hessfix.support.tables.labels import Labels
from hessfix.support.tables.table import Table


class Ratios:
    """The exponentials of Firth's estimates and of their profile intervals. Print it, or read `summary_frame`."""

    def __init__(self, result: Any, kinds: Kinds) -> None:
        self._result, self._title = result, ratios_title(kinds)

    @property
    def estimate(self) -> pd.Series:
        """The ratios."""
        return np.exp(self._result.params)

    @property
    def pvalues(self) -> pd.Series:
        """The p-value of the penalized likelihood-ratio test that each ratio is 1."""
        return self._result.pvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the profile intervals with `alpha` outside them, in columns 0 and 1."""
        return np.exp(self._result.conf_int(alpha))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the result's `summary_frame` on the scale of ratios, without the standard errors."""
        frame = self._result.summary_frame(alpha).drop(columns="std_err")
        return frame.assign(**{name: np.exp(frame[name]) for name in ("estimate", "ci_lower", "ci_upper")})

    def summary(
        self, alpha: float = 0.05, *, slim: bool = False, digits: int | None = None, labels: Labels = None
    ) -> Table:
        """Return a table to print or export. The options are those of the result's `summary`."""
        table: Table = self._result.summary(alpha, slim=slim, scale="ratio", digits=digits, labels=labels)
        return replace(table, title=self._title)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
