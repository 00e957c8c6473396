"""The nearest valid matrix: the scaling method of Rousseeuw and Molenberghs (1993), and FLBEND for covariances."""

import numpy as np

from hessfix.repair.fixed import find_anchor, forced_null_space, settle
from hessfix.repair.problem import Problem, Solution
from hessfix.repair.solvers.admm import admm_projection
from hessfix.repair.solvers.completion import complete, maximize_determinant
from hessfix.repair.solvers.interior_point import interior_projection
from hessfix.repair.solvers.newton import project_with_diagonal
from hessfix.repair.spectrum import clip, plus_diagonal, rescaled
from hessfix.support.arrays import Array, Mask

# An interior point step costs n**6, which comes to a few seconds at this many variables.
_MOST_FOR_INTERIOR_POINT = 60
# It takes 30 to 70 steps when it succeeds.
_INTERIOR_STEPS = 150


def nearest(problem: Problem, *, max_iter: int | None = None) -> Solution:
    """Minimize the weighted sum of squared changes."""
    missing = np.isnan(problem.values)
    if missing.any():
        filled = _fill_in(problem)
        if filled is not None:
            note = (
                "The given entries are consistent and were kept. Of the many ways to fill in the rest, this is the "
                "one that makes each missing pair independent given the other variables."
            )
            return Solution(filled, notes=(note,))
    if missing.any() or problem.fixed is not None or not _evenly_weighted(problem):
        return _weighted(problem, max_iter or 10_000)
    if not problem.correlation:
        return Solution(clip(problem.values, problem.floor))
    above, iterations, converged = project_with_diagonal(plus_diagonal(problem.values, -problem.floor), max_iter or 200)
    return Solution(plus_diagonal(above, problem.floor), iterations, converged)


def _evenly_weighted(problem: Problem) -> bool:
    if problem.weights is None:
        return True
    used = problem.weights[~(np.eye(len(problem), dtype=bool) & problem.correlation)]
    return bool((used == used[:1]).all())


def _fill_in(problem: Problem) -> Array | None:
    """Fill in the missing entries alone, if that is enough."""
    standard = problem.standardized()
    known = ~np.isnan(standard.values)
    found = complete(plus_diagonal(np.nan_to_num(standard.values), -standard.floor), known)
    if found.matrix is None:
        return None
    return np.where(known, problem.values, rescaled(maximize_determinant(found.matrix, known), problem.sd))


def _weighted(problem: Problem, max_iter: int) -> Solution:
    held = np.eye(len(problem), dtype=bool) & problem.correlation
    if problem.fixed is not None:
        held |= problem.fixed
    anchor = find_anchor(problem, held)
    weights = np.where(np.isnan(problem.values), 0.0, 1.0 if problem.weights is None else problem.weights)
    values = np.nan_to_num(problem.values)
    null = forced_null_space(problem, held) if anchor is None else np.empty((len(problem), 0))
    sd = problem.sd
    target = rescaled(plus_diagonal(values, -problem.floor), 1 / sd)
    standard_weights = np.where(held, 0.0, rescaled(weights, (sd / sd.max()) ** 2))
    above, iterations, converged = _project(target, standard_weights, held, null, max_iter)
    matrix = np.where(held, values, plus_diagonal(rescaled(above, sd), problem.floor))
    notes: tuple[str, ...] = ()
    if (free := int(np.triu((weights == 0) & ~held).sum())) > 0:
        notes = (f"Entries that were missing or had no weight ({free}) took whatever values let the rest move least.",)
    return Solution(settle(matrix, anchor, problem), iterations, converged, notes=notes)


def _project(target: Array, weights: Array, held: Mask, null: Array, max_iter: int) -> tuple[Array, int, bool]:
    """Give ADMM about the time that the interior point method would take, and then turn to that."""
    n, steps = len(target), 0
    patience = min(max(500, n**3 // 5), max_iter - _INTERIOR_STEPS)
    if n <= _MOST_FOR_INTERIOR_POINT and patience > 0:
        matrix, steps, converged = admm_projection(target, weights, held, null, patience)
        if not converged:
            matrix, more, converged = interior_projection(target, weights, held, _INTERIOR_STEPS)
            steps += more
        if converged or steps >= max_iter:
            return matrix, steps, converged
    matrix, more, converged = admm_projection(target, weights, held, null, max_iter - steps)
    return matrix, steps + more, converged
