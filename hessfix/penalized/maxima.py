"""The highest maximum of the penalized likelihood, which is not concave.

A second maximum arises where a few rows decide the determinant: they carry weight at one maximum, and are fitted almost
perfectly at the other. Such a row has a very uncertain index, so further climbs start only where there is one.
"""

import numpy as np

from hessfix.likelihood.information import squared_lengths
from hessfix.penalized.climb import SAME_PEAK, climb, normals_at
from hessfix.penalized.objective import Objective, Points
from hessfix.support.arrays import Array, Indices, Mask

HIGHER = 1e-5  # of the penalized log-likelihood; a smaller gain is the error of two climbs to one maximum
# The variance of an index above which other maxima are sought, by link. Up to 2, a logit or Poisson model provably has
# no higher one. In simulations none was seen below 5.4, or below 1.7 for the links with lighter tails.
_DOUBTFUL_VARIANCE = {"probit": 1.0, "cloglog": 1.0, "loglog": 1.0, "cauchy": 0.0}
_USUAL_DOUBTFUL_VARIANCE = 3.0
_CELLS_FOR_STARTS = 1 << 16  # small data get every start, since a batch of them costs little more than one
_FEWEST_STARTS = 3
_MOST_ROUNDS = 20  # of further climbs, each from around a higher maximum than the last


def highest_maximum(objective: Objective, start: Array, tolerance: float) -> tuple[Points | None, Array]:
    """None if it was not found. Also the parameters of the other maxima that were seen, the highest first."""
    first, settled = climb(objective, start[None], None, tolerance)
    seen = [first.pick(settled)]
    improve(objective, first, settled, None, tolerance, seen)
    if not settled[0]:
        return None, start[None][:0]
    params, values = (np.concatenate([some[field] for some in seen]) for field in (0, 1))
    peaks = first.params
    for point in params[np.argsort(-values)]:
        if objective.reach(peaks - point).min() > 2 * SAME_PEAK:
            peaks = np.vstack([peaks, point])
    return first, peaks[1:]


def improve(
    objective: Objective,
    best: Points,
    settled: Mask,
    held: Indices | None,
    tolerance: float,
    seen: list[Points] | None = None,
) -> None:
    """Replace each of the `best`, and whether it is `settled`, by anything higher that further climbs reach."""
    unchecked = np.flatnonzero(np.isfinite(best.values))
    for _ in range(_MOST_ROUNDS):
        starts = [_other_starts(objective, best.pick([k]), None if held is None else held[[k]]) for k in unchecked]
        owners = np.repeat(unchecked, [len(own) for own in starts])
        if not len(owners):
            return
        known = np.where(settled[owners, None], best.params[owners], np.nan)
        ends, arrived = climb(objective, np.vstack(starts), None if held is None else held[owners], tolerance, known)
        if seen is not None:
            seen.append(ends.pick(arrived))
        higher = np.flatnonzero(ends.values > best.values[owners] + np.where(settled[owners], HIGHER, -HIGHER))
        higher = higher[arrived[higher] | settled[owners[higher]]]
        higher = higher[np.argsort(-ends.values[higher])]
        unchecked, first = np.unique(owners[higher], return_index=True)
        best.put(unchecked, ends.pick(higher[first]))
        settled[unchecked] = arrived[higher[first]]
    settled[unchecked] = False


def _other_starts(objective: Objective, peak: Points, held: Indices | None) -> Array:
    """Around one maximum, the likeliest to lead to another first. Lengths are in standard errors."""
    likelihood, params, root = objective.likelihood, peak.params[0], peak.roots[0]
    outward = params - likelihood.starts[0]
    if held is not None:
        normal = normals_at(peak, held)
        assert normal is not None
        outward = outward - outward[held] * (root @ normal[0]) / (root[held] @ normal[0])
        root = root - root @ normal.T @ normal
        root[held] = outward[held] = 0.0
    roots = root.reshape(len(likelihood.predictors), -1, root.shape[1])
    variances = squared_lengths(objective.exog, roots)
    if not variances.max() > _DOUBTFUL_VARIANCE.get(objective.link, _USUAL_DOUBTFUL_VARIANCE):
        return np.zeros((0, len(params)))
    uphill = likelihood.gradient(peak.params)[0] @ root  # of the likelihood, which the penalty holds back
    uphill = root @ uphill / np.linalg.norm(uphill)
    away, back = _moves_of_rows(objective.exog, params, root, roots, variances)
    moves = [5 * uphill, away[0], 3 * outward, back[0], away[1], back[1], -outward, 2 * uphill, *away[2:], *back[2:]]
    starts = params + np.array(moves[: max(_FEWEST_STARTS, _CELLS_FOR_STARTS // objective.cells)])
    return np.asarray(starts[np.isfinite(starts).all(axis=1)])


def _moves_of_rows(exog: Array, params: Array, root: Array, roots: Array, variances: Array) -> tuple[Array, Array]:
    """For the four least certain indices, the shortest moves that take each far from zero, and to zero."""
    most = np.resize(np.argsort(-variances, axis=None)[:4], 4)
    equations, rows = np.unravel_index(most, variances.shape)
    indices = np.vecdot(exog[rows], params.reshape(len(roots), -1)[equations])[:, None]
    errors = np.sqrt(variances[equations, rows])[:, None]
    moves = (exog[rows, None] @ roots[equations])[:, 0] @ root.T / errors
    return np.copysign(6.0, indices) * moves, -indices / errors * moves
