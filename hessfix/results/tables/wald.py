"""statsmodels' results of Wald tests, printed as tables in which a p-value at the draws' floor is a bound.

Pickles name this module. Import it only when a test is made, since it loads statsmodels.
"""

import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from hessfix.results.tables.terms import table_of_tests
from hessfix.support.tables.labels import Labels
from hessfix.support.tables.table import Table


class _Printed:
    _ess: float  # of the draws behind the p-values
    _marks: dict[str, str]  # by term

    def _frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def summary(self, *, digits: int | None = 2, labels: Labels = None) -> Table:
        """Return a table to print or export, with statistics to `digits` decimals and terms named by `labels`."""
        return table_of_tests("Wald Tests", self._frame(), self._marks, self._ess, digits).finished(labels)

    def __repr__(self) -> str:
        return str(self.summary())

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class WaldTest(_Printed, ContrastResults):
    """The test of one set of hypotheses."""

    def _frame(self) -> pd.DataFrame:
        is_f = self.distribution == "F"
        dfs = {"df_constraint": self.df_num, "df_denom": self.df_denom} if is_f else {"df_constraint": self.df_denom}
        return pd.DataFrame({"statistic": self.statistic, "pvalue": self.pvalue} | dfs, index=["all hypotheses"])


class WaldTermTests(_Printed, WaldTestResults):
    """The test of each term."""

    def _frame(self) -> pd.DataFrame:
        return self.table
