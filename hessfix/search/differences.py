"""Derivatives by finite differences, along directions that are scaled to the function."""

from collections.abc import Callable

import numpy as np

from hessfix.support.arrays import Array

Values = Callable[[Array], Array]

STEP = 0.02  # of a direction along which the function falls by about a half
_ABOVE_NOISE = 50.0  # times the rounding error, which a second difference should exceed
_BEND = (0.1, 2.5)  # log units of fall along a column, within which it is about a standard deviation long
_PAIRS_PER_BATCH = 2048
LAST_DIGITS = 1e-15  # share of a number: the shortest move that changes it by a few units in the last place
_TOO_FAR = 5.0  # log units of change, over a move that was meant to be tiny
_SMOOTH = 0.05  # share of a change that its scatter is under, if shape and not noise made it
_VANISHED = 1e-5  # share of a change that moves a hundredth as long leave; a smooth peak leaves at least 1e-4
_NO_SCATTER = 1e-6  # log units, which are under every tolerance
_WOBBLE = np.array([1.0, -1.7, 2.9, -4.3])
_PARABOLA = np.column_stack([_WOBBLE, _WOBBLE**2])
_SCATTER = np.eye(len(_WOBBLE)) - _PARABOLA @ np.linalg.pinv(_PARABOLA)


def both_ways(values: Values, point: Array, basis: Array) -> tuple[Array, Array]:
    """Return the function at `point` plus each column of `basis`, and at `point` minus each."""
    forward, back = np.split(values(point + np.concatenate([basis.T, -basis.T])), 2)
    return forward, back


def differentiate(values: Values, point: Array, value: float, basis: Array, noise: float = 0.0) -> tuple[Array, Array]:
    """Return the gradient and Hessian along `basis` by central differences; not finite where a point was invalid."""
    step = float(np.clip(np.sqrt(_ABOVE_NOISE * noise), STEP, 1.0))
    steps = step * basis
    forward, back = both_ways(values, point, steps)
    gradient = (forward - back) / (2 * step)
    gradient = np.where(np.isfinite(forward), gradient, (value - back) / step)
    gradient = np.where(np.isfinite(back), gradient, (forward - value) / step)
    own = forward + back - 2 * value
    hessian = np.diag(own)
    rows, columns = np.tril_indices(len(own), -1)
    for first in range(0, len(rows), _PAIRS_PER_BATCH):
        i, j = rows[first : first + _PAIRS_PER_BATCH], columns[first : first + _PAIRS_PER_BATCH]
        joint = sum(both_ways(values, point, steps[:, i] + steps[:, j])) - 2 * value
        hessian[i, j] = hessian[j, i] = (joint - own[i] - own[j]) / 2
    return gradient, hessian / step**2


def rounding_error(values: Values, point: Array, value: float, widths: Array | float = np.inf) -> float:
    """Estimate the function's rounding error, as its scatter about a parabola under tiny moves from `point`."""
    moves, least = np.minimum(1e-9 * np.abs(point), 1e-4 * widths), LAST_DIGITS * np.abs(point)
    scatter = change = 0.0
    while True:
        changes = values(point + np.outer(_WOBBLE, moves * (1 + np.cos(np.arange(len(point))) / 2))) - value
        if not np.isfinite(changes).all():
            return 0.0
        if np.abs(changes).max() < _VANISHED * change:  # rounding comes in steps, and these moves fit inside one
            return scatter
        scatter, change = float(np.abs(_SCATTER @ changes).max()), np.abs(changes).max()
        # A very sharp peak is no parabola over these moves either, but unlike noise it is one over shorter ones.
        may_be_sharp = change > _TOO_FAR or _NO_SCATTER < scatter < _SMOOTH * change
        if not may_be_sharp or (moves <= least).all():
            return scatter
        moves = np.clip(least, moves / 100, moves)


def calibrate(values: Values, point: Array, value: float, basis: Array, most: Array) -> Array:
    """Return a factor for each column, up to `most`, that makes it about one standard deviation long."""
    factor = np.minimum(1.0, most)
    short, long = np.zeros_like(factor), np.full_like(factor, np.inf)
    pending = np.arange(len(factor))
    for _ in range(30):
        if not len(pending):
            break
        tried = factor[pending]
        forward, back = both_ways(values, point, basis[:, pending] * tried)
        # Beside a wall, only the open side can be measured.
        mean = np.where(np.isfinite(forward + back), (forward + back) / 2, np.maximum(forward, back))
        bend = np.abs(value - mean)
        short[pending] = np.where(bend < _BEND[0], tried, short[pending])
        long[pending] = np.where(bend > _BEND[1], tried, long[pending])
        low, high = short[pending], long[pending]
        guess = np.minimum(tried * np.clip(np.sqrt(0.5 / bend), 0.03, 10), most[pending])
        guess = np.where((low > 0) & np.isfinite(high), np.sqrt(low * high), guess)
        fits = ((bend >= _BEND[0]) & (bend <= _BEND[1])) | (low >= most[pending])
        cliff = high < 1.5 * low
        factor[pending] = np.where(fits, tried, np.where(cliff, low, guess))
        pending = pending[~(fits | cliff)]
    return factor
