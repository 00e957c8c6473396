"""Completing a matrix, and refusing numbers that cannot be one symmetric matrix, whatever their layout."""

import re

import numpy as np
import pandas as pd

from hessfix.cli.reader.page import Found, Page
from hessfix.errors import InputError
from hessfix.repair.inputs import ROUNDING
from hessfix.support.arrays import Array

# On the scale of a correlation, triangles may differ by the first through rounding, and by the second through slips.
_ROUNDED, _SLIPPED = 0.011, 0.1
# A diagonal entry from here up may be a rounded 1.
_ROUNDED_ONE = 0.999
# Reliabilities are typed with this many decimals at most, and lie above the first figure, and mostly the second.
_TYPED_DECIMALS, _LEAST_RELIABILITY, _USUAL_RELIABILITY = 3, 0.3, 0.5
# P-values fall as correlations grow. Two groups' correlations never show this rank correlation over this many pairs.
_OPPOSED, _LEAST_PAIRS = -0.9, 6
_OTHER_DIAGONAL = re.compile(r"cronbach|reliabilit|\b(alphas|omegas?|AVE)\b|communalit|heritabilit|diagonal", re.I)
_P_TRIANGLE = re.compile(r"\b(p.values?|probabilit\w+|significance)\b[^.;]{0,30}\b(above|below|upper|lower)\b", re.I)


def checked(found: Found, page: Page, words: str) -> Array:
    """Return the whole matrix. `words` is the text around it, which may say what it holds."""
    values, form = found.values, page.form
    if form.role not in ("weights", "fixed") and not form.as_is:
        _check_symmetry(found, words)
    _check_triangle(found, page)
    if not (found.covariances or form.correlation is False) and _has_other_diagonal(values, words):
        if form.correlation:
            np.fill_diagonal(values, 1.0)
            page.remarks.append("The diagonal was set to 1.")
        elif not form.as_is:
            raise InputError(
                "These could be correlations with reliabilities or the like on the diagonal, or covariances. "
                "Pass --correlation to put 1 on the diagonal, or --covariance to keep it."
            )
    missing = np.isnan(values)
    return np.where(missing, values.T, values) if missing.any() else values


def largest_correlation(values: Array) -> float:
    """Return the largest in size that the entries imply, which is infinite unless every variance is positive."""
    variances = np.diag(values)
    if not (variances > 0).all():
        return np.inf
    return float(np.nanmax(np.abs(_standardized(values, np.sqrt(variances)))))


def has_unit_diagonal(values: Array) -> bool:
    return bool((np.abs(np.diag(values) - 1) <= ROUNDING).all())


def _standardized(values: Array, sd: Array) -> Array:
    with np.errstate(all="ignore"):
        return values / sd / sd[:, None]


def _are_small(values: Array) -> bool:
    return not (np.abs(values) > 1).any()


def _check_symmetry(found: Found, words: str) -> None:
    values = found.values
    if not found.matched and not has_unit_diagonal(values) and 1 + _ROUNDED < largest_correlation(values) < np.inf:
        raise InputError(
            "Its columns do not have the names of its rows, and the numbers do not fit the rows' order. If it is a "
            "matrix, give both the same names. If these are observations, compute their correlations or covariances "
            "first. --as-is takes the table as it stands."
        )
    # The repair itself explains a triangle of zeros, and infinite entries.
    if np.array_equal(values, values.T, equal_nan=True) or np.isinf(values).any():
        return
    if len(values) > 2 and not (np.triu(values, 1).any() and np.tril(values, -1).any()):
        return
    diagonal = np.diag(values)
    with np.errstate(over="ignore"):
        gaps = np.nan_to_num(_standardized(np.abs(values - values.T), np.sqrt(np.abs(np.nan_to_num(diagonal, nan=1)))))
    if gaps.max() <= _ROUNDED:
        return
    if _are_small(values) and not (diagonal < _ROUNDED_ONE).any():
        if _P_TRIANGLE.search(words) or _look_like_p_values(values) or _look_like_p_values(values.T):
            raise InputError(
                "One triangle seems to hold p-values. Delete that triangle. If both hold correlations, --as-is "
                "averages them."
            )
    elif gaps.max() > _SLIPPED or largest_correlation(values) > 1 + _ROUNDED:
        i, j = divmod(int(gaps.argmax()), len(values))
        first, second = (repr(found.names[k]) if found.names else k + 1 for k in (i, j))
        raise InputError(
            f"These numbers cannot be one symmetric matrix: ({first}, {second}) is {values[i, j]:.6g} but ({second}, "
            f"{first}) is {values[j, i]:.6g}. If they are observations, compute their correlations or covariances "
            "first. If the triangles hold different things, delete one. --as-is averages them."
        )


def _look_like_p_values(values: Array) -> bool:
    """Return whether the upper triangle could be the p-values of the lower."""
    cells = np.triu_indices(len(values), 1)
    pairs = pd.DataFrame({"p": values[cells], "size": np.abs(values.T[cells])}).dropna()
    if len(pairs) < _LEAST_PAIRS or (pairs["p"] < 0).any():
        return False
    return bool(pairs.corr("spearman").iloc[0, 1] < _OPPOSED)


def _check_triangle(found: Found, page: Page) -> None:
    """Put 1 on a blank diagonal of correlations, and refuse a triangle that may have lost its diagonal."""
    values, correlation = found.values, False if found.covariances else page.form.correlation
    missing, diagonal = np.isnan(values), np.diag(values)
    if not missing.any():
        return
    one_triangle = len(values) > 1 and (missing | missing.T | np.eye(len(values), dtype=bool)).all()
    doubtful = not found.has_diagonal and correlation is not False
    if np.isnan(diagonal).all() and (correlation or (correlation is None and _are_small(values))):
        np.fill_diagonal(values, 1.0)
        page.remarks.append("The diagonal is blank, and was taken to be 1.")
    elif one_triangle and doubtful and _are_small(values) and (diagonal < _ROUNDED_ONE).all():
        raise InputError(
            "This triangle could hold covariances, or correlations without their diagonal. "
            "Pass --covariance, or add the diagonal of ones."
        )


def _has_other_diagonal(values: Array, words: str) -> bool:
    """Return whether these may be correlations with something other than 1 on the diagonal."""
    given = np.diag(values)[~np.isnan(np.diag(values))]
    if not (np.abs(given - 1) > ROUNDING).any() or len(values) == 1:
        return False
    if not _are_small(np.where(np.eye(len(values), dtype=bool), 0, values)):
        return False
    if re.search("covarian", words, re.I):
        return False
    if _OTHER_DIAGONAL.search(words) or re.search("correlation", words, re.I):
        return True
    in_range = given.min() > _LEAST_RELIABILITY and given.max() <= 1 and np.median(given) >= _USUAL_RELIABILITY
    return bool(in_range and (given == given.round(_TYPED_DECIMALS)).all())
