"""The intervals and p-values of the parameters."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.inference.likelihood_ratio.statistics import Ratio
from hessfix.results.base import interval_ends, positions
from hessfix.results.evidence import NotAvailableError
from hessfix.results.quantities.cautions import warn
from hessfix.results.quantities.values import resolved, two_sided
from hessfix.results.record import Record
from hessfix.results.source import Source
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet

_FAR = 1.0  # posterior sds between a profile interval's middle and the mean, at which it covers about 83%


def conf_int(source: Source, alpha: float = 0.05, *, method: str = "posterior", cols: Any = None) -> pd.DataFrame:
    """Return equal-tailed posterior intervals, or profile likelihood intervals.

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
        Also if the many levels of a factor have biased it.
    """
    if not isinstance(method, str) or method not in ("posterior", "profile"):
        raise InputError(f"`method` must be 'posterior' or 'profile'; not {method!r}.")
    columns = source.every if cols is None else positions(cols, "cols", source.record.names)
    ends = source.marginals.quantiles(columns, interval_ends(alpha))
    names = pd.Index(source.record.names)[columns]
    if method == "profile":
        with quiet():
            ends = source.profile(columns, alpha, ends)
        if np.isnan(ends).any():
            warn(
                f"The profile interval of {listing(names[np.isnan(ends).any(axis=1)])} lacks an end: the "
                "likelihood could not be maximized with that parameter held, or would ignore the robust "
                "covariance. `conf_int()` gives the posterior interval."
            )
        if (is_biased := _is_far_in_a_panel(source, columns, ends)).any():
            warn(
                f"The profile interval of {listing(names[is_biased])} lies about the maximum likelihood estimate, "
                "which many short levels of a factor bias. Report `conf_int()`, which corrects for that."
            )
    return pd.DataFrame(ends, index=names)


def among(record: Record, names: Iterable[str]) -> Mask:
    """Return a mask of the parameters that have one of these names."""
    return np.asarray(pd.Index(record.names).isin(list(names)))


def is_signed(record: Record) -> Mask:
    """Return a mask of the parameters that can have either sign. It is all False for an unreliable result."""
    return ~among(record, record.fixed_sign) & (not record.problems)


def pvalues(source: Source, columns: Indices) -> Array:
    """Return the p-values of these parameters: from the draws, or from the likelihood ratio if they are separated."""
    record, signed = source.record, is_signed(source.record)[columns]
    found = resolved(two_sided(*source.marginals.tails(columns).T), record.ess)
    found[~signed | among(record, record.diagnosis.unidentified)[columns]] = np.nan
    separated = signed & among(record, record.separated)[columns]
    sets = [(j,) for j in columns[separated].tolist()]
    try:
        found[separated] = [ratio.pvalue for ratio in source.tests(sets)]
    except NotAvailableError:  # the model is gone, so only the tests that were stored are left
        stored = source.known.get("tests", {})
        found[separated] = [Ratio(*stored[one]).pvalue if one in stored else np.nan for one in sets]
    return found


def _is_far_in_a_panel(source: Source, columns: Indices, ends: Array) -> Mask:
    """Return which profile intervals of determined slopes lie far from the default posterior of a panel."""
    record, (means, sds) = source.record, source.marginals.moments(columns).T
    is_slope = np.isin(columns, record.unfolded) & ~np.isin(record.names, record.diagnosis.unidentified)[columns]
    middles = np.where(np.isfinite(ends), ends, np.nan).mean(axis=1)
    is_panel = bool(record.large_factors) and record.prior.is_automatic
    return np.asarray(is_panel & is_slope & (np.abs(middles - means) > _FAR * sds))
