"""Whether fixed entries allow a valid matrix, and how to end on one that keeps them exactly."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from hessfix.errors import InputError
from hessfix.repair.problem import Problem
from hessfix.repair.solvers.completion import Completion, complete
from hessfix.repair.spectrum import clip, compose, exceeds, noise, plus_diagonal, rescaled, shrink_toward
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.prose import listing

# How far below zero an eigenvalue may end when the fixed entries allow only singular matrices.
_SINGULAR_SLACK = 1e-9
# In a sum of projections, a smaller eigenvalue is rounding error and not a direction of any of them.
_LEAST_IN_SPAN = 1e-8
# A variable is named in a conflict if it has this share of the blame of the worst.
_LEAST_BLAME = 0.02


def find_anchor(problem: Problem, held: Mask) -> Array | None:
    """Find a matrix that has the held entries and exceeds the floor, or raise an error that names the conflict.

    Returns None if only singular matrices have the entries and the floor is zero.
    """
    standard = problem.standardized()
    given = np.where(held, plus_diagonal(standard.values, -standard.floor), 0.0)
    bound, loose = np.flatnonzero(np.diag(held)), np.flatnonzero(~np.diag(held))
    anchor = given.copy()
    singular = False
    count, group = connected_components(held[np.ix_(bound, bound)], directed=False)
    for members in (bound[group == g] for g in range(count)):
        block = np.ix_(members, members)
        found = complete(given[block], held[block])
        if found.matrix is not None:
            anchor[block] = found.matrix
        elif problem.floor.any() or found.impossible:
            raise _conflict(problem, held, members, found)
        else:
            singular = True
    if singular:
        return None
    if len(loose):
        # Variances that are free to grow can absorb any covariances.
        cross = anchor[np.ix_(bound, loose)]
        rest = anchor[np.ix_(loose, loose)] - cross.T @ np.linalg.solve(anchor[np.ix_(bound, bound)], cross)
        anchor[loose, loose] = 1 + 2 * np.abs(rest).sum(axis=1)
    return np.where(held, problem.values, rescaled(plus_diagonal(anchor, standard.floor), problem.sd))


def forced_null_space(problem: Problem, held: Mask) -> Array:
    """Find the directions in which singular blocks of held correlations leave no variance, as orthonormal columns."""
    correlations = problem.standardized().values
    linked = held & np.outer(np.diag(held), np.diag(held))
    neighbourhoods = {tuple(np.flatnonzero(row)) for row in linked if row.any()}
    perfect_pairs = {tuple(pair) for pair in np.argwhere(np.triu(linked & (np.abs(correlations) >= 1), 1))}
    span = np.zeros(held.shape)
    for members in neighbourhoods | perfect_pairs:
        block = np.ix_(members, members)
        if held[block].all():
            values, vectors = np.linalg.eigh(correlations[block])
            span[block] += compose(np.where(values < noise(len(members)), 1.0, 0.0), vectors)
    values, vectors = np.linalg.eigh(span)
    return vectors[:, values > _LEAST_IN_SPAN]


def settle(matrix: Array, anchor: Array | None, problem: Problem) -> Array:
    """Remove what an iteration left of the shortfall, without touching the held entries."""
    variances = np.diag(matrix)
    if problem.floor.all() and variances.min() > 0 and exceeds(matrix, problem.rule.enough(variances)):
        return matrix
    if anchor is not None:
        return shrink_toward(matrix, anchor, problem.floor)[0]
    if not exceeds(matrix, -_SINGULAR_SLACK * problem.sd**2):
        shortfall = np.diag(clip(matrix, problem.floor) - matrix) / problem.sd**2
        raise InputError(
            f"No valid matrix was found that keeps the fixed entries of {_names(problem, shortfall)}: they "
            "allow only singular ones, if any. Free some of them, or give them large weights instead."
        )
    return matrix


def _conflict(problem: Problem, held: Mask, members: Indices, found: Completion) -> InputError:
    standard = problem.standardized()
    block = np.ix_(members, members)
    given = np.where(held, standard.values, 0.0)
    problem.square.reject(
        held & np.outer(np.diag(held), np.diag(held)) & (np.abs(given) > 1 + _SINGULAR_SLACK),
        "It is fixed, but no valid matrix has a correlation beyond 1 in size. Free it, or correct it.",
    )
    shares = np.zeros(len(problem))
    shares[members] = found.blame
    names = _names(problem, shares)
    if found.impossible and complete(given[block], held[block]).impossible:
        return InputError(
            f"No valid matrix has the fixed entries among {names}: they contradict each other. "
            "Free some of them, or give them large weights instead."
        )
    return InputError(
        f"No matrix was found that has the fixed entries among {names} and is definite enough for `min_eigenvalue`. "
        "Free some of them, or pass `min_eigenvalue=0` to accept a singular result."
    )


def _names(problem: Problem, shares: Array) -> str:
    order = np.argsort(-shares.round(9), kind="stable")
    return listing(problem.square.name(i) for i in order if shares[i] >= _LEAST_BLAME * shares.max())
