"""The highest maximum of the penalized likelihood, which is not concave.

A second maximum arises where a few rows decide the determinant: they carry weight at one maximum, and are fitted almost
perfectly at the other. Such a row has a very uncertain index, so further climbs start only where there is one.
"""

import numpy as np

from hessfix.penalized.objective import Objective
from hessfix.search.batch import Points, climb_together, moved, restricted_solve
from hessfix.support.arrays import Array, Indices, Mask

_SAME_PEAK = 1.0  # of an index; two maxima differ in which rows carry weight, so in some index by far more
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
    """Return the highest maximum, or None, and the parameters of the others that were seen, the highest first."""
    forms = np.zeros((1, 0, len(start)))
    first, settled = climb_together(objective, start[None], forms, tolerance)
    seen = improve(objective, first, settled, forms, tolerance)
    if not settled[0]:
        return None, start[None][:0]
    params, values = (np.concatenate([some[field] for some in seen]) for field in (0, 1))
    peaks = first.params
    for point in params[np.argsort(-values)]:
        if objective.reach(peaks - point).min() > _SAME_PEAK:
            peaks = np.vstack([peaks, point])
    return first, peaks[1:]


def improve(objective: Objective, best: Points, settled: Mask, forms: Array, tolerance: float) -> list[Points]:
    """Replace each of the `best`, and whether it is `settled`, by anything higher that further climbs reach.

    Each climb keeps its `forms` fixed. Return all the maxima that were seen.
    """
    unchecked, seen = np.flatnonzero(np.isfinite(best.values)), [best.pick(settled)]

    def is_known(which: Indices, params: Array) -> Mask:
        return settled[owners[which]] & (objective.reach(params - best.params[owners[which]]) < _SAME_PEAK)

    for _ in range(_MOST_ROUNDS):
        if not len(unchecked):
            return seen
        starts, owners = _other_starts(objective, best.pick(unchecked), forms[unchecked])
        if not len(owners := unchecked[owners]):
            return seen
        ends, arrived = climb_together(objective, starts, forms[owners], _ROUGH, is_known)
        seen.append(ends.pick(arrived))
        higher = np.flatnonzero(ends.values > best.values[owners] + np.where(settled[owners], HIGHER, -HIGHER))
        higher = higher[arrived[higher] | settled[owners[higher]]]
        higher = higher[np.argsort(-ends.values[higher])]
        unchecked, first = np.unique(owners[higher], return_index=True)
        if len(unchecked):
            ends, settled[unchecked] = climb_together(
                objective, ends.params[higher[first]], forms[unchecked], tolerance
            )
            best.put(unchecked, ends)
    settled[unchecked] = False
    return seen


def _least_certain(objective: Objective, peaks: Points, forms: Array) -> tuple[Array, Indices]:
    """Return the largest variances of an index at each peak, given its `forms`, and which indices those are."""
    variances, which = np.empty((len(forms), _ROWS_MOVED)), np.empty((len(forms), _ROWS_MOVED), dtype=np.intp)
    normals, paths = objective.solve(peaks, forms), restricted_solve(objective, peaks, forms, forms[:, :0])[2]
    for first in range(0, len(forms), objective.batch):
        batch = slice(first, first + objective.batch)
        every = objective.variances(peaks.curvatures[batch])
        if forms.size:
            every -= (objective.indices(normals[batch]) * objective.indices(paths[batch])).sum(axis=1)
        for k in range(_ROWS_MOVED):
            which[batch, k] = every.argmax(axis=1)
            chosen = np.arange(len(every)), which[batch, k]
            variances[batch, k], every[chosen] = every[chosen], 0.0
    return variances, which


def _other_starts(objective: Objective, peaks: Points, forms: Array) -> tuple[Array, Indices]:
    """Return starts around those maxima that have a doubtful row, and the maximum that each belongs to."""
    likelihood, (variances, which) = objective.likelihood, _least_certain(objective, peaks, forms)
    owners = np.flatnonzero(variances[:, 0] > _DOUBTFUL_VARIANCE.get(objective.link, _USUAL_DOUBTFUL_VARIANCE))
    if not len(owners):
        return peaks.params[:0], owners
    peaks, forms, rows = peaks.pick(owners), forms[owners], objective.rows(which[owners])
    # Each of these is one standard error long: up the likelihood, which the penalty holds back, and along an index.
    vectors = np.concatenate([likelihood.gradient(peaks.params)[:, None], rows], axis=1)
    steps, vectors, _ = restricted_solve(objective, peaks, forms, vectors)
    errors = np.sqrt(np.vecdot(steps, vectors))[:, :, None]
    steps, indices = steps / errors, rows @ peaks.params[:, :, None]
    uphill, sizes = steps[:, 0], (np.copysign(6.0, indices), -indices / errors[:, 1:])
    away, back = (np.swapaxes(size * steps[:, 1:], 0, 1) for size in sizes)
    outward = peaks._replace(params=peaks.params - likelihood.starts[0])
    out = moved(objective, outward, forms, np.zeros(forms.shape[:2]))
    # In the order in which they found the most maxima in simulations.
    moves = [5 * uphill, away[0], 3 * out, back[0], away[1], back[1], -out, 2 * uphill, *away[2:], *back[2:]]
    count = min(max(_FEWEST_STARTS, _CELLS_FOR_STARTS // (objective.cells * len(owners))), len(moves))
    return np.vstack([peaks.params + move for move in moves[:count]]), np.tile(owners, count)
