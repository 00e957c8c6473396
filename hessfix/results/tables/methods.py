"""The methods of a result that give tables and prose."""

from hessfix.results.source import Source
from hessfix.results.tables import paragraph
from hessfix.results.tables import summary as tables
from hessfix.support.quiet import quiet
from hessfix.support.tables.table import Table


def summary(
    source: Source, alpha: float = 0.05, *, slim: bool = False, scale: str = "coefficient", fold: bool = True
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
        return tables.summary(source, alpha, slim, scale, fold)


def comparison(source: Source) -> Table:
    """The original fit, the pseudo-variance and the posterior side by side, as a table like `summary`."""
    with quiet():
        return tables.comparison(source)


def methods_paragraph(source: Source) -> str:
    """Plain text for a paper: the cause, the prior, the covariance, the tests and the checks, with references."""
    with quiet():
        return paragraph.methods_paragraph(source)
