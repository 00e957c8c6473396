"""The methods of a result that give tables and prose."""

from hessfix.results.base import Estimates
from hessfix.results.tables.correlation import corr_table
from hessfix.results.tables.paragraph import methods_paragraph
from hessfix.results.tables.summary import comparison, summary
from hessfix.results.tables.table import Table
from hessfix.support.quiet import quiet


class TableMethods(Estimates):
    """Each table prints, shows in a notebook, and has ``as_html``, ``as_latex``, ``as_markdown`` and ``as_csv``."""

    def summary(
        self, alpha: float = 0.05, *, slim: bool = False, scale: str = "coefficient", fold: bool = True
    ) -> Table:
        """The cause, the estimates, the prior and the checks.

        Parameters
        ----------
        alpha : float
            The probability outside each interval.
        slim : bool
            Whether to give only the estimates and the prior, as for a paper.
        scale : {"coefficient", "ratio"}
            Whether to give odds, rate or hazard ratios: the exponentials of the medians and of the intervals.
        fold : bool
            Whether a factor of more than 20 columns takes one line. `params` always has every entry.

        Returns
        -------
        Table
            Print it, or call ``as_text``, ``as_html``, ``as_latex``, ``as_markdown`` or ``as_csv``.
        """
        with quiet():
            return summary(self, alpha, slim, scale, fold)

    def comparison(self) -> Table:
        """The original fit, the pseudo-variance and the posterior side by side, as a table like `summary`."""
        with quiet():
            return comparison(self)

    def corr_table(self, *, digits: int = 3, lower: bool = False) -> Table:
        """`standardized_corr` as a table like `summary`. See `hessfix.corr_table`."""
        return corr_table(self, digits=digits, lower=lower)

    def methods_paragraph(self) -> str:
        """Plain text for a paper: the cause, the prior, the covariance, the tests and the checks, with references."""
        with quiet():
            return methods_paragraph(self)
