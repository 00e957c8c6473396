"""Checking the matrix, weights, mask and floor of a repair."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.linalg.square import Square, as_square, is_positional
from hessfix.repair.floor import FloorRule
from hessfix.repair.problem import Problem
from hessfix.repair.spectrum import scales
from hessfix.support.arrays import Array, Mask

# Entries that differ by less than this, on the scale of a correlation, differ by rounding alone.
ROUNDING = 1e-6
# Products of entries beyond this size, or of variances below its inverse, overflow or vanish.
_EXTREME = 1e100
# A diagonal further than this from 1 holds variances, and is no rough estimate of a correlation's.
_ROUGH_DIAGONAL = 0.5


def build_problem(
    matrix: Any, *, correlation: bool, lenient: bool, weights: Any = None, fixed: Any = None, min_eigenvalue: Any = None
) -> Problem:
    """Check a repair's arguments. A `lenient` method takes missing entries, asymmetry and a rough diagonal."""
    square = as_square(matrix, "matrix", allow_nan=True)
    check_variances(square, allow_negative=not correlation)
    if correlation:
        _check_unit_diagonal(square, lenient)
    weight = None if weights is None else _as_weights(weights, square, correlation)
    mask = None if fixed is None else _as_mask(fixed, square, correlation)
    if lenient:
        values = _merge_triangles(square, weight)
    else:
        square.reject(np.isnan(square.values), 'Only the method "nearest" can fill in a missing entry.')
        values = square.symmetrized(ROUNDING, 'Correct the wrong one, or use the method "nearest".').values.copy()
    if correlation:
        np.fill_diagonal(values, 1.0)
    variances = scales(values)
    rule = as_floor_rule(min_eigenvalue, variances, square.single)
    if weight is not None:
        weight = weight / 2 + weight.T / 2
    return Problem(square, values, correlation, rule.aim(variances), min_eigenvalue is None, weight, mask, rule)


def check_variances(square: Square, *, allow_negative: bool = False) -> None:
    variances = np.diag(square.values)
    dead = np.isnan(variances) | (variances == 0)
    if dead.sum() > 1:
        names = ", ".join(map(square.name, np.flatnonzero(dead).tolist()))
        raise InputError(
            f"`{square.argument}` has a zero or missing variance for {dead.sum()} variables: {names}. Every variance "
            "must be positive. Drop those that are constant or were never observed, or put estimates there."
        )
    square.reject(
        np.diag(dead),
        "Every variance must be positive. Drop a variable that is constant or was never observed, "
        "or put an estimate of its variance there.",
    )
    if not allow_negative:
        square.reject(np.diag(variances < 0), "Every variance must be positive. `repair_cov` can raise a negative one.")
    square.reject(
        np.diag(variances <= -max(variances.max(), 0.0)),
        "A small negative variance can be repaired, but no positive one is larger than this. Check its sign and units.",
    )
    square.reject(
        (np.abs(square.values) > _EXTREME) | np.diag(np.abs(variances) < 1 / _EXTREME),
        "That is too extreme to compute with; change the variable's units.",
    )


def as_floor_rule(min_eigenvalue: Any, variances: Array, single: bool) -> FloorRule:
    if min_eigenvalue is not None and (not is_number(min_eigenvalue) or min_eigenvalue < 0):
        raise InputError(f"`min_eigenvalue` must be a number that is zero or more, not {min_eigenvalue!r}.")
    return FloorRule.of(None if min_eigenvalue is None else float(min_eigenvalue), variances, single)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def as_count(value: Any, argument: str, least: int = 1) -> int:
    if not is_number(value) or value != int(value) or value < least:
        raise InputError(f"`{argument}` must be a whole number that is {least} or more, not {value!r}.")
    return int(value)


def aligned(other: Any, argument: str, like: Square, *, allow_nan: bool = False) -> Square:
    """Check a matrix that goes with `like`, and put its variables in the same order."""
    if isinstance(other, list | tuple | np.ndarray) and np.shape(np.array(other, dtype=object)) != like.values.shape:
        raise InputError(f"`{argument}` must be a {len(like)} by {len(like)} matrix, with an entry for each cell.")
    if np.isscalar(other) or isinstance(other, pd.Series | dict | set):
        raise InputError(f"`{argument}` must be a {len(like)} by {len(like)} matrix, not {type(other).__name__}.")
    square = as_square(other, argument, allow_nan=allow_nan)
    values, have, want = square.values, square.labels, like.labels
    if square.index is not None and like.index is not None and not have.equals(want):
        absent = [i for i, label in enumerate(want) if label not in have]
        if not absent:
            if not (have.is_unique and want.is_unique):
                raise InputError(f"`{argument}` cannot be aligned with the matrix, because a label is repeated.")
            order = have.get_indexer(want)
            values = values[np.ix_(order, order)]
        elif not (is_positional(have) or is_positional(want)):
            raise InputError(
                f"`{argument}` has no variable {like.name(absent[0])}. Give it the same labels as the matrix."
            )
    if len(values) != len(like):
        raise InputError(f"`{argument}` has {len(values)} variables but the matrix has {len(like)}.")
    return replace(like, values=values, argument=argument)


def _check_unit_diagonal(square: Square, lenient: bool) -> None:
    diagonal = np.diag(square.values)
    square.reject(
        np.diag(np.abs(diagonal - 1) > (_ROUGH_DIAGONAL if lenient else ROUNDING)),
        "A correlation matrix has 1 on its diagonal. Set it to 1, or repair this as a covariance matrix "
        "(`repair_cov`).",
    )


def _as_weights(weights: Any, square: Square, correlation: bool) -> Array:
    # Weights such as 1 / se**2 are infinite on the diagonal of a correlation matrix, where they play no part.
    weights, infinite = _split_infinite(weights)
    given = aligned(weights, "weights", square, allow_nan=True)
    unused = np.isnan(square.values) | (np.eye(len(square), dtype=bool) & correlation)
    given.reject(given.values < 0, "A weight cannot be negative. Use 0 for an entry that may take any value.")
    if infinite is not None:
        where = aligned(infinite, "weights", square).values > 0
        shown = replace(given, values=np.where(where, np.inf, given.values))
        shown.reject(where & ~unused, "Weights must be finite. Use `fixed` for an entry that must not change.")
    given.reject(np.isnan(given.values) & ~unused, "Use 0 for an entry that may take any value.")
    values = np.nan_to_num(given.values)
    if not unused.all() and not values[~unused].any():
        raise InputError("`weights` are all zero, so any matrix would do. Give trusted entries a positive weight.")
    return values / (values.max() or 1.0)


def _split_infinite(weights: Any) -> tuple[Any, Any]:
    """Replace infinite weights by NaN, and also return where they were, if anywhere."""
    table = weights if isinstance(weights, pd.DataFrame) else np.array(weights, dtype=object)
    infinite = table == np.inf
    if table.ndim != 2 or not infinite.any(axis=None):
        return weights, None
    return (table.mask(infinite) if isinstance(table, pd.DataFrame) else np.where(infinite, np.nan, table)), infinite


def _as_mask(fixed: Any, square: Square, correlation: bool) -> Mask | None:
    given = aligned(fixed, "fixed", square, allow_nan=True)
    given.reject(~np.isin(given.values, [0, 1]), "Use True or 1 for an entry that must not change, else False or 0.")
    mask = (given.values == 1) | (given.values.T == 1)
    values = square.values
    square.reject(mask & np.isnan(values) & np.isnan(values.T), "It is marked in `fixed`, so it needs a value.")
    square.reject(mask & np.diag(np.diag(values) < 0), "It is marked in `fixed`, but a variance must be positive.")
    kept = replace(square, values=np.where(mask | np.eye(len(square), dtype=bool), values, 0.0))
    kept.symmetrized(ROUNDING, "It is marked in `fixed`, so the two must agree.")
    if correlation:
        not_one = np.abs(np.diag(values) - 1) > ROUNDING
        square.reject(mask & np.diag(not_one), "It is marked in `fixed`, but a correlation's diagonal must be 1.")
        np.fill_diagonal(mask, False)
    return mask if mask.any() else None


def _merge_triangles(square: Square, weights: Array | None) -> Array:
    """Find the symmetric matrix to which every symmetric matrix is as near as to this one, up to a constant."""
    values = square.values
    if np.array_equal(values, values.T, equal_nan=True):
        return values.copy()
    if len(values) > 2 and np.isfinite(values).all() and not (np.triu(values, 1).any() and np.tril(values, -1).any()):
        raise InputError(
            "One triangle of `matrix` is all zeros, and averaging the two would halve every entry. "
            "Copy the other triangle into it, or mark its entries as missing (NaN)."
        )
    values = np.where(np.isnan(values), values.T, values)
    share = np.full(values.shape, 0.5)
    if weights is not None:
        np.divide(weights, weights + weights.T, out=share, where=weights + weights.T > 0)
    return np.where(values == values.T, values, share * values + (share * values).T)
