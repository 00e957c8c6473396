"""Choosing among the correlations, covariances and counts that one file may hold."""

from collections.abc import Collection

from hessfix.cli.reader.page import Page
from hessfix.errors import InputError

CORRELATIONS, COVARIANCES, COUNTS = "correlations", "covariances", "counts"


def choose_statistic(page: Page, present: Collection[str]) -> str:
    """Return the one that the file's role and the flags call for, and say so."""
    kinds = [kind for kind in (CORRELATIONS, COVARIANCES) if kind in present]
    if page.form.role == "weights":
        if COUNTS not in present:
            raise InputError("It has no count for each pair, to serve as weights.")
        kinds = [COUNTS]
    elif not kinds:
        raise InputError("It has no correlations or covariances.")
    elif len(kinds) > 1:
        if page.form.correlation is None:
            raise InputError("It has both correlations and covariances. Choose with --correlation or --covariance.")
        kinds = [CORRELATIONS if page.form.correlation else COVARIANCES]
    page.remarks.append(f"Read the {kinds[0]}, and skipped the other statistics.")
    return kinds[0]
