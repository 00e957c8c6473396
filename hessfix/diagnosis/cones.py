"""Which rows can a direction d make positive, while ``rows @ d >= 0`` holds for all?

By Stiemke's theorem, rows that some positive combination cancels must all stay at zero. Newton's method on a logistic
loss finds either such a combination or a direction that lifts every row, and both can be checked. That is far quicker
than the linear program, which remains as the fallback.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse, special

from hessfix.diagnosis.nullspace import null_space, products
from hessfix.likelihood.comparisons import Rows
from hessfix.support.arrays import Array, Indices, Mask

_TIE = 1e-9  # a margin, in standardized units, that rounding can produce
_LIFTED = 10 * _TIE  # the margin of a row of length 1, along a direction of length 1, that is clearly no tie
_UNMOVED = 100 * _TIE  # the length of a row that no direction left can move
_SAMPLE, _SAMPLE_PER_COLUMN = 2000, 30  # rows; so many nearly always hold all that the whole data hold
_THINNING = 8  # each sample has this many times the rows of the one before it
_NEWTON_STEPS = 80  # before the linear program takes over; a dozen is usual
_SETTLED = 0.3  # log odds; Newton's step moves a row that can be lifted by about 1, and a held one by nothing
_LEAST_WEIGHT = 1e-6  # a row's probability of a miss, below which it cannot help to prove a cancellation
_CANCELLED = 1e-11  # the length of a sum of rows, per root of their weight, that is rounding error


@dataclass(frozen=True, eq=False)
class Cone:
    """The rows that can be lifted, an orthonormal basis of the directions that hold the rest at zero, and a
    direction in that span that lifts them all."""

    lifted: Mask
    span: Array
    direction: Array


def find_cone(rows: Rows, pull: Array, transform: Array) -> Cone:
    """Return the cone of ``pull * (rows @ transform @ d) >= 0``, with equality wherever `pull` is 0."""
    span = np.eye(transform.shape[1])
    lifted = np.zeros(len(rows), dtype=bool)
    stride = min(len(rows) // _sample_size(len(span)), _THINNING)
    if stride > 1:
        # Whatever a sample of the rows holds at zero, all the rows do.
        span = find_cone(rows[::stride], pull[::stride], transform).span
    if span.shape[1] and not pull.all():
        span = span @ null_space(rows, transform @ span, _TIE, chosen=pull == 0)
    if not span.shape[1]:
        return Cone(lifted, span, np.zeros(len(span)))
    active, matrix = _moving_rows(rows, pull, transform @ span)
    while span.shape[1]:
        size = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
        if not (moving := size > _UNMOVED).all():
            active, matrix, size = active[moving], matrix[moving], size[moving]
        matrix /= size[:, None]
        if not len(active):
            break
        held, direction = _split_tall(matrix)
        if not held.any():
            lifted[active] = True
            return Cone(lifted, span, span @ direction)
        null = null_space(matrix[held], np.eye(span.shape[1]), _TIE)
        span, active, matrix = span @ null, active[~held], matrix[~held] @ null
    return Cone(lifted, span, np.zeros(len(span)))


def _sample_size(columns: int) -> int:
    return max(_SAMPLE, _SAMPLE_PER_COLUMN * columns)


def _moving_rows(rows: Rows, pull: Array, transform: Array) -> tuple[Indices, Array]:
    """Return the positions of the rows that pull and can move, and those rows of ``pull * (rows @ transform)``."""
    moving, matrix = np.zeros(len(rows), dtype=bool), np.zeros((0, transform.shape[1]))
    for block, part in products(rows, transform):
        part *= pull[block, None]
        moving[block] = np.einsum("ij,ij->i", part, part) > _UNMOVED**2
        top = len(matrix)
        matrix.resize((top + int(moving[block].sum()), matrix.shape[1]), refcheck=False)  # in place, to spare a copy
        matrix[top:] = part[moving[block]]
    return np.flatnonzero(moving), matrix


def _split_tall(rows: Array) -> tuple[Mask, Array]:
    """Run `_split` on a working set, which takes in the rows that its direction treats worst until none is left."""
    count = _sample_size(rows.shape[1])
    if len(rows) < 3 * count:
        return _split(rows)
    working = np.arange(len(rows)) % (len(rows) // count) == 0
    while True:
        held = np.zeros(len(rows), dtype=bool)
        held[working], direction = _split(rows[working])
        margin = np.where(working, np.inf, rows @ direction)
        if held.any() or margin.min() > _LIFTED * np.linalg.norm(direction):
            return held, direction
        working[np.argpartition(margin, count)[:count]] = True


def _split(rows: Array) -> tuple[Mask, Array]:
    """Return a mask of some rows that are certainly held at zero; or of none, and a direction that lifts them all."""
    direction, margin = np.zeros(rows.shape[1]), np.zeros(len(rows))
    for _ in range(_NEWTON_STEPS):
        miss = special.expit(-margin)
        step = _newton_step(rows, miss)
        change = rows @ step
        if change.min() > -_SETTLED:
            held = (change < _SETTLED) & (miss > _LEAST_WEIGHT)
            if held.any() and _cancel(rows[held], miss[held]):
                return held, direction
        length = _step_length(margin, change)
        direction, margin = direction + length * step, margin + length * change
        if margin.min() > _LIFTED * np.linalg.norm(direction):
            return np.zeros(len(rows), dtype=bool), direction
    return _split_by_linear_program(rows)


def _newton_step(rows: Array, miss: Array) -> Array:
    weighted = rows * np.sqrt(miss * (1 - miss))[:, None]
    values, vectors = np.linalg.eigh(weighted.T @ weighted)
    kept = values > 1e-14 * values[-1]
    return np.asarray(vectors[:, kept] @ (miss @ rows @ vectors[:, kept] / values[kept]))


def _cancel(rows: Array, miss: Array) -> bool:
    """Return whether a combination with clearly positive weights adds these rows up to zero."""
    weights = miss * (1 - (1 - miss) * (rows @ _newton_step(rows, miss)))
    return bool((weights > miss / 2).all() and np.linalg.norm(weights @ rows) < _CANCELLED * np.sqrt(weights.sum()))


def _step_length(margin: Array, change: Array) -> float:
    def loss(length: float) -> float:
        return float(-special.log_expit(margin + length * change).sum())

    length, best = 1.0, loss(1.0)
    factor = 2.0 if best < loss(0.0) else 0.25
    while 1e-6 < length < 4 and (trial := loss(length * factor)) < best:
        length, best = length * factor, trial
    return length


def _split_by_linear_program(rows: Array) -> tuple[Mask, Array]:
    """Maximize the sum of slacks s, with 0 <= s <= 1 and ``rows @ d >= s``."""
    count, size = rows.shape
    solution = optimize.linprog(
        np.concatenate([np.zeros(size), -np.ones(count)]),
        A_ub=sparse.hstack([sparse.csr_array(-rows), sparse.eye_array(count)]),
        b_ub=np.zeros(count),
        bounds=[(-1e7, 1e7)] * size + [(0, 1)] * count,
    )
    if solution.x is None:
        return np.ones(count, dtype=bool), np.zeros(size)
    return solution.x[size:] < 0.5, solution.x[:size]
