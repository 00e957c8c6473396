"""The highest maximum of the penalized likelihood, which is not concave.

A second maximum arises where a few rows decide the determinant: they carry weight at one maximum, and are fitted almost
perfectly at the other. Such a row has a very uncertain index, so further climbs start only where there is one.
"""

import numpy as np

from hessfix.penalized.climb import SAME_PEAK, climb, held_directions, slid
from hessfix.penalized.objective import Objective, Points
from hessfix.support.arrays import Array, Indices, Mask

HIGHER = 1e-5  # of the penalized log-likelihood; a smaller gain is the error of two climbs to one maximum
# The variance of an index above which other maxima are sought, by link. Up to 2, a logit or Poisson model provably has
# no higher one. In simulations none was seen below 5.4, or below 1.7 for the links with lighter tails.
_DOUBTFUL_VARIANCE = {"probit": 1.0, "cloglog": 1.0, "loglog": 1.0, "cauchy": 0.0}
_USUAL_DOUBTFUL_VARIANCE = 4.0
_ROWS_MOVED = 4
_CELLS_FOR_STARTS = 1 << 15  # small data get every start, since a batch of them costs little more than one
_FEWEST_STARTS = 4
_ROUGH = 1e-4  # squared standard errors: near enough to a maximum to compare its height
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
        if objective.reach(peaks - point).min() > SAME_PEAK:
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
        if not len(unchecked):
            return
        starts, owners = _other_starts(objective, best.pick(unchecked), None if held is None else held[unchecked])
        if not len(owners):
            return
        owners = unchecked[owners]
        known = np.where(settled[owners, None], best.params[owners], np.nan)
        ends, arrived = climb(objective, starts, None if held is None else held[owners], _ROUGH, known)
        if seen is not None:
            seen.append(ends.pick(arrived))
        higher = np.flatnonzero(ends.values > best.values[owners] + np.where(settled[owners], HIGHER, -HIGHER))
        higher = higher[arrived[higher] | settled[owners[higher]]]
        higher = higher[np.argsort(-ends.values[higher])]
        unchecked, first = np.unique(owners[higher], return_index=True)
        if len(unchecked):
            starts = ends.params[higher[first]]
            ends, settled[unchecked] = climb(objective, starts, None if held is None else held[unchecked], tolerance)
            best.put(unchecked, ends)
    settled[unchecked] = False


def _other_starts(objective: Objective, peaks: Points, held: Indices | None) -> tuple[Array, Indices]:
    """Starts around those maxima that have a doubtful row, and the maximum that each belongs to."""
    likelihood, roots = objective.likelihood, peaks.roots
    if held is not None:
        normals = held_directions(peaks, held)
        roots = roots - (roots @ normals[:, :, None]) * normals[:, None, :]
        roots[np.arange(len(held)), held] = 0.0
    variances, rows = objective.least_certain(roots, _ROWS_MOVED)
    owners = np.flatnonzero(variances[:, 0] > _DOUBTFUL_VARIANCE.get(objective.link, _USUAL_DOUBTFUL_VARIANCE))
    if not len(owners):
        return peaks.params[:0], owners
    peaks, roots, rows, errors = peaks.pick(owners), roots[owners], rows[owners], np.sqrt(variances[owners, :, None])
    # Each of these is one standard error long: up the likelihood, which the penalty holds back, and along an index.
    uphill = likelihood.gradient(peaks.params)[:, None] @ roots
    uphill = (uphill @ roots.mT)[:, 0] / np.linalg.norm(uphill, axis=2)
    along, indices = rows @ roots @ roots.mT / errors, rows @ peaks.params[:, :, None]
    away, back = (np.swapaxes(size * along, 0, 1) for size in (np.copysign(6.0, indices), -indices / errors))
    outward = peaks.params - likelihood.starts[0]
    if held is not None:
        outward = slid(peaks._replace(params=outward), held[owners], np.zeros(len(owners)))
    # In the order in which they found the most maxima in simulations.
    moves = [5 * uphill, away[0], 3 * outward, back[0], away[1], back[1], -outward, 2 * uphill, *away[2:], *back[2:]]
    count = min(max(_FEWEST_STARTS, _CELLS_FOR_STARTS // (objective.cells * len(owners))), len(moves))
    return np.vstack(peaks.params + np.array(moves[:count])), np.tile(owners, count)
