"""The derivative of a term's columns by one variable, in each row."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hessfix.models.prediction.matrices import Matrix
from hessfix.support.arrays import Array

_STEP = 1e-5  # of a row's scale: near the cube root of the rounding error
_SHORTER = 16  # a slope is believed if it is the same over a step this many times shorter
_AGREEMENT = 0.01  # of the slope
_NEGLIGIBLE = 1e-4  # of a column's size, over a row's scale; the slope of x**2 at 0 has no digits to agree in
_SMALLEST_SCALE = 1e-7  # of the variable's sd; a step on a smaller scale would drown in the rounding of x - mean


def derivative(columns_at: Callable[[Array], Matrix], values: Array) -> sparse.csr_array:
    """Return the derivative of `columns_at` at the variable's value in each row; NaN where it has no finite slope.

    No step leaves the range of the sample, outside which a spline or a log may not exist. Beside a jump, such as that
    of ``x > 0``, the slope is taken on the side that does not cross it. At a kink it is the mean of the two sides.
    """
    scale = _scales(values)
    points = [point for step in (_STEP * scale, _STEP * scale / _SHORTER) for point in _stencil(values, step)]
    heights = [sparse.csr_array(columns_at(point)) for point in points]
    pattern = sparse.coo_array(sum(height != heights[0] for height in heights[1:]))
    rows, columns = pattern.coords
    if not len(rows):
        return sparse.csr_array(pattern.shape)
    x, y = [point[rows] for point in points], [height[rows, columns] for height in heights]
    sides = [(0, 1), (1, 2), (0, 2)]  # below, above, and across a spike such as ``x == 12``
    long, short = (np.array([(y[k + b] - y[k + a]) / (x[k + b] - x[k + a]) for a, b in sides]) for k in (0, 3))
    size = abs(heights[1]).max(axis=0).toarray().ravel()[columns]
    steady = np.abs(long - short) <= _AGREEMENT * np.abs(long) + _NEGLIGIBLE * size / scale[rows]
    slopes = np.select([steady[0] & steady[1], *steady], [long[2], *long], np.nan)
    result = sparse.csr_array((slopes, (rows, columns)), shape=pattern.shape)
    result.eliminate_zeros()
    return result


def _scales(values: Array) -> Array:
    """Return the distance over which a term may bend: the variable's sd, or less near 0, where a log or a root does."""
    sd = values.std()
    if values.min() < 0:
        return np.full(len(values), sd)
    return np.minimum(np.maximum(values, max(values[values > 0].min(), _SMALLEST_SCALE * sd)), sd)


def _stencil(values: Array, step: Array) -> list[Array]:
    """Return three points a step apart, around each value or at the end of the range."""
    low, high = values.min(), values.max()
    middle = np.clip(values, low + step, high - step)
    return [np.where(middle > values, low, np.maximum(middle - step, low)), middle, np.minimum(middle + step, high)]
