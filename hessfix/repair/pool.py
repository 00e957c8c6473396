"""ITSUMCOV: one covariance matrix from analyses of overlapping sets of variables (Henshall and Meyer)."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.linalg.square import Square, as_square, is_positional, unwrapped
from hessfix.repair.inputs import ROUNDING, as_count, as_floor_rule, check_variances, is_number
from hessfix.repair.problem import Solution
from hessfix.repair.result import Repair, warn_unless_converged
from hessfix.repair.solvers.completion import maximize_determinant
from hessfix.repair.solvers.wishart import Part, maximize_likelihood
from hessfix.repair.spectrum import eigenvalues, exceeds, noise, rescaled, to_correlation
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import listing

# On the scale of correlations: an eigenvalue that the completion can work with, and one too small to invert safely.
_INSIDE, _NEARLY_SINGULAR = 1e-9, 1e-6


def pool_cov(parts: Any, *, weights: Any = None, min_eigenvalue: float | None = None, max_iter: int = 20_000) -> Repair:
    """Combine covariance matrices of overlapping sets of variables into one positive definite matrix.

    The result is the fixed point of Henshall and Meyer's iterative summing (ITSUMCOV), which maximizes the parts'
    weighted Wishart likelihood.

    Parameters
    ----------
    parts : sequence or mapping of DataFrame
        Covariance matrices, each labelled with its variables and positive semidefinite.
    weights : sequence, mapping or Series of float, optional
        How much each part is trusted, such as its degrees of freedom. Equal by default. If `parts` is a mapping,
        a mapping or Series is aligned with its keys.
    min_eigenvalue : float, optional
        As in `repair_cov`. It matters when the parts contradict each other, since the best fit is then singular.
    max_iter : int
        The most steps to take.

    Returns
    -------
    Repair
        ``matrix`` has the variables in order of first appearance. ``details["unobserved"]`` lists the pairs that no
        part has. The data say nothing about those; each is made independent given the other variables.

    Examples
    --------
    >>> ab = pd.DataFrame([[1.0, 0.5], [0.5, 1.0]], index=["a", "b"], columns=["a", "b"])
    >>> bc = pd.DataFrame([[1.0, 0.4], [0.4, 1.0]], index=["b", "c"], columns=["b", "c"])
    >>> pool_cov([ab, bc]).details["unobserved"]
    [('a', 'c')]
    """
    squares = _as_parts(parts)
    shares = _as_shares(weights, list(squares), isinstance(parts, Mapping))
    max_iter = as_count(max_iter, "max_iter")
    labels = pd.Index(list(dict.fromkeys(label for square in squares.values() for label in square.labels)))
    used = [
        Part(labels.get_indexer(square.labels), square.values, share)
        for square, share in zip(squares.values(), shares, strict=True)
        if share > 0
    ]
    mean = Square(_weighted_mean(used, len(labels)), "parts", labels, labels)
    variances = np.diag(mean.values)
    if np.isnan(variances).any():
        name = mean.name(int(np.isnan(variances).argmax()))
        raise InputError(f"The variable {name} is only in parts whose weight is 0. Drop them, or give one a weight.")
    rule = as_floor_rule(min_eigenvalue, variances, any(square.single for square in squares.values()))
    floor, sd = rule.aim(variances), np.sqrt(variances)
    standard = [replace(part, values=rescaled(part.values, 1 / sd[part.members])) for part in used]
    start = np.nan_to_num(to_correlation(mean.values))
    above, iterations, converged = maximize_likelihood(standard, start, floor / variances, max_iter)
    observed = ~np.isnan(mean.values)
    if not observed.all():
        above = _fill_unobserved(above, observed)
    matrix = rescaled(above, sd) + np.diag(floor)
    # The floor follows the variances, which pooling has moved.
    matrix += np.diag(np.maximum(rule.enough(np.diag(matrix)) - floor, 0.0))
    unobserved = [(labels[i], labels[j]) for i, j in np.argwhere(np.triu(~observed))]
    solution = Solution(
        matrix,
        iterations,
        converged,
        {"unobserved": unobserved},
        _notes(rescaled(above, sd / np.sqrt(np.diag(matrix))), unobserved),
    )
    return warn_unless_converged(Repair(mean, solution, "pool", correlation=False))


def _as_parts(parts: Any) -> dict[Any, Square]:
    if isinstance(parts, pd.DataFrame | str) or not isinstance(parts, Iterable):
        raise InputError("`parts` must be a list of DataFrames, one for each analysis.")
    squares = {}
    for key, part in parts.items() if isinstance(parts, Mapping) else enumerate(parts):
        name = f"parts[{key!r}]"
        if not isinstance(unwrapped(part), pd.DataFrame):
            raise InputError(f"`{name}` must be a DataFrame, whose labels say which variables it covers.")
        square = as_square(part, name).symmetrized(ROUNDING)
        check_variances(square)
        if not square.labels.is_unique:
            raise InputError(
                f"`{name}` has the variable {square.name(int(square.labels.duplicated().argmax()))} twice."
            )
        if not exceeds(to_correlation(square.values), -noise(len(square))):
            raise InputError(
                f"`{name}` has a negative eigenvalue, so the likelihood that pooling maximizes does not apply. "
                "Repair it first with `repair_cov`, or split it into pairs of variables."
            )
        squares[key] = square
    if not squares:
        raise InputError("`parts` is empty. Pass at least one covariance matrix.")
    unlabelled = [square for square in squares.values() if is_positional(square.labels)]
    named = any(isinstance(label, str) for square in squares.values() for label in square.labels)
    if unlabelled and named:
        raise InputError(f"`{unlabelled[0].argument}` has no variable names. Set its index and columns.")
    return squares


def _as_shares(weights: Any, keys: list[Any], keyed: bool) -> Array:
    if weights is None:
        weights = [1.0] * len(keys)
    elif isinstance(weights, Mapping) or (keyed and isinstance(weights, pd.Series)):
        if absent := [key for key in keys if key not in weights]:
            raise InputError(f"`weights` has no entry for the part {absent[0]!r}.")
        weights = [weights[key] for key in keys]
    weights = list(weights) if isinstance(weights, Iterable) else [weights]
    if len(weights) != len(keys):
        raise InputError(f"`weights` must have one number for each of the {len(keys)} parts, but has {len(weights)}.")
    for key, weight in zip(keys, weights, strict=True):
        if not is_number(weight) or weight < 0:
            raise InputError(f"`weights` must be finite and not negative, but that of `parts[{key!r}]` is {weight}.")
    if not any(weights):
        raise InputError("`weights` are all zero. Give at least one part a positive weight.")
    shares = np.array(weights, dtype=float) / max(weights)
    return shares / shares.sum()


def _weighted_mean(parts: list[Part], n: int) -> Array:
    total, weight = np.zeros((n, n)), np.zeros((n, n))
    for part in parts:
        block = np.ix_(part.members, part.members)
        total[block] += part.weight * part.values
        weight[block] += part.weight
    return np.divide(total, weight, out=np.full((n, n), np.nan), where=weight > 0)


def _fill_unobserved(matrix: Array, observed: Mask) -> Array:
    """Replace what the solver's path happened to leave in the unobserved entries by a value that can be stated."""
    # Where the best fit is singular, a trace of the identity gives the search an inside to work in.
    inside = matrix if exceeds(matrix, _INSIDE) else matrix + _INSIDE * np.eye(len(matrix))
    return maximize_determinant(inside, observed)


def _notes(above: Array, unobserved: list[tuple[Any, Any]]) -> tuple[str, ...]:
    notes = []
    if unobserved:
        notes.append(
            f"No part observed {listing(f'({a}, {b})' for a, b in unobserved)}. Such a covariance is not an "
            "estimate: it is the value that makes the pair independent given the other variables."
        )
    if eigenvalues(above)[0] < _NEARLY_SINGULAR:
        notes.append(
            "The best fit is singular, or as near to it as `min_eigenvalue` allows: the parts contradict each other, "
            "or are nearly singular themselves. If the matrix is to be inverted, the result depends on that floor."
        )
    return tuple(notes)
