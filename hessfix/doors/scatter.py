"""A wide search for the least squares, which does not depend on a good start.

Starts are scattered over signs and sizes. At each, the parameters that enter linearly are solved for, as in variable
projection, and the best few are then polished.
"""

import numpy as np

from hessfix.doors.curve import Curve
from hessfix.doors.squares import Squares
from hessfix.support.arrays import Array, Mask

_SCATTERED, _POLISHED = 400, 12
_MOST_CELLS = 1e8  # residuals computed for the scattered starts
_DECADES = 3.0  # powers of ten each way, by which a start is rescaled
_POSITIVE = 0.7  # share of the starts that keep their sign
_PADDING = 8  # times the data's length, for a periodogram that is fine enough to start from
_TRIALS = 12  # points at which a parameter must enter linearly
_BENT = 1e-8  # a second difference as a share of the values, which is more than rounding
RIVAL = 10.0  # log units below the maximum, within which another peak matters
_ON_A_RIDGE = 1e3  # times its value, for a parameter's standard error
_SAME = 1e-5  # log units, under which two fits are one and the same
_HIGHER = 0.02  # log units, under which two maxima are equally high


def local_maxima(squares: Squares, curve: Curve | None) -> list[Array]:
    """Return maxima of distinct heights, highest first. A tie goes to the fit's own, then to that nearest the start.

    The `curve`'s data, if they are known, suggest locations, widths, rates and frequencies.
    """
    start = squares.starts[0]
    own = [squares.polish(params) for params in (squares.estimate, start) if params is not None]
    found = [squares.polish(params) for params in _promising(squares, curve)]
    found.sort(key=lambda params: np.abs(np.arcsinh(params) - np.arcsinh(start)).sum() + (params * start < 0).sum())
    heights = np.array([squares.height(params) for params in own + found])
    maxima = []
    while np.isfinite(top := heights.max()):
        ties = heights >= top - _HIGHER
        maxima.append((own + found)[ties.argmax()])
        heights[ties] = -np.inf
    return maxima


def keep_signs(squares: Squares, best: Array, curve: Curve | None) -> list[str]:
    """Limit to their signs the redundant factors, such as `a` in ``a * exp(b * x + c)``, and return their names.

    Their ridge runs ever closer to zero, and can be followed only on a log scale. No fit is lost by this: any size
    gives the same fit, zero gives none, and the other sign gives either the same or none.
    """
    top, signed = squares.height(best), []

    def fall(j: int, factor: float, is_wide: bool = False) -> float:
        rest = squares.holding(j, factor * best[j], best)
        found = local_maxima(rest, curve) if is_wide else [rest.polish(rest.starts[0])]
        return top - max(map(rest.height, found), default=-np.inf)

    is_open = (squares.lower < -np.abs(best)) & (squares.upper > np.abs(best)) & (squares.size > 1)
    for j in np.flatnonzero(is_open & (squares.linearized(best) > _ON_A_RIDGE * np.abs(best))).tolist():
        is_factor = fall(j, 0) > RIVAL and all(abs(fall(j, factor)) < _SAME for factor in (0.2, 5))
        if is_factor and fall(j, 0, True) > RIVAL and not _SAME <= abs(fall(j, -1, True)) <= RIVAL:
            (squares.lower if best[j] > 0 else squares.upper)[j] = 0.0
            signed.append(squares.names[j])
    return signed


def _promising(squares: Squares, curve: Curve | None) -> list[Array]:
    """Return the scattered starts that fit best, once their linear parameters are at their best."""
    # The search is part of the diagnosis, which takes no `rng`; any fixed starts would do.
    rng = np.random.default_rng(0)
    count = int(np.clip(_MOST_CELLS / (squares.count * squares.size), 4 * _POLISHED, _SCATTERED))
    starts = _scattered(squares, curve, count, rng)
    linear = _linear(squares, starts, rng)
    starts = np.array([_projected(squares, params, linear) for params in starts[: 1 if linear.all() else count]])
    heights = np.array([squares.height(params) for params in starts])
    # Starts that have switched the same part of the curve off are equally high, and one of them is enough.
    first = np.unique(-heights.round(2), return_index=True)[1]
    return [starts[k] for k in first[:_POLISHED] if np.isfinite(heights[k])]


def _scattered(squares: Squares, curve: Curve | None, count: int, rng: np.random.Generator) -> Array:
    """Return starts, shape (count, p). Each value is the start's, or of another size, or one that the data suggest."""
    start, shape = squares.starts[0], (count, squares.size)
    signs = np.where(rng.random(shape) < _POSITIVE, 1.0, -1.0)
    factors = signs * 10 ** rng.uniform(-1, 1, shape)
    kinds = [start * np.abs(factors) ** 0.3, np.where(start == 0, 1.0, start) * signs * np.abs(factors) ** _DECADES]
    if curve is not None and (x := curve.abscissa) is not None and (span := np.ptp(x)) > 0:
        kinds += [factors, rng.choice(x, shape), span * np.abs(factors) / 10, 5 * factors / span]
        kinds.append(rng.choice(_landmarks(x, curve.y), shape))
    starts = np.choose(rng.integers(len(kinds), size=shape), kinds)
    lower, upper = squares.lower, squares.upper
    within = np.where(np.isfinite(lower), lower + np.abs(starts), upper - np.abs(starts))
    within = np.where(np.isfinite(upper - lower), lower + (upper - lower) * rng.random(shape), within)
    return np.where((starts > lower) & (starts < upper), starts, within)


def _landmarks(x: Array, y: Array) -> list[float]:
    """Return the places of the extremes, and the strongest frequency in three forms, which chance would seldom hit."""
    order, grid = np.argsort(x), np.linspace(x.min(), x.max(), len(x))
    even = np.interp(grid, x[order], y[order])
    even -= np.polynomial.Polynomial.fit(grid, even, 1)(grid)
    power = np.abs(np.fft.rfft(even, _PADDING * len(x)))
    frequency = (1 + power[1:].argmax()) / (_PADDING * len(x) * (grid[1] - grid[0]))
    return [x[y.argmax()], x[y.argmin()], frequency, 2 * np.pi * frequency, 1 / frequency]


def _linear(squares: Squares, starts: Array, rng: np.random.Generator) -> Mask:
    """Return a set of parameters in which the residuals are jointly linear."""
    points = starts[: 4 * _TRIALS]
    points = points[np.isfinite(squares.tried(points)).all(axis=1)][:_TRIALS]
    linear = np.zeros(squares.size, dtype=bool)
    for j in range(squares.size) if len(points) else ():
        linear[j] = True
        moves = points * linear * rng.uniform(0.2, 0.5, points.shape)
        back, middle, forward = (squares.tried(points + side * moves) for side in (-1, 0, 1))
        size = (np.abs(back) + np.abs(forward)).max(axis=1, keepdims=True)
        linear[j] = (np.abs(back + forward - 2 * middle) <= _BENT * size).all()
    return linear


def _projected(squares: Squares, params: Array, linear: Mask) -> Array:
    """Return `params` with the `linear` ones at their least squares values, as far as their limits allow."""
    if not linear.any():
        return params
    params = np.where(linear, np.clip(0.0, squares.lower, squares.upper), params)
    steps = np.diag(np.maximum(np.abs(squares.starts[0]), 1.0))[linear]
    here, *moved = squares.tried(np.vstack([params, params + steps]))
    columns = np.array(moved) - here
    lengths = np.maximum(np.linalg.norm(columns, axis=1), np.finfo(float).tiny)
    if not np.isfinite(lengths).all():
        return params
    solution = np.linalg.lstsq(columns.T / lengths, -here, rcond=1e-10)[0] / lengths
    return np.asarray(np.clip(params + solution @ steps, squares.lower, squares.upper))
