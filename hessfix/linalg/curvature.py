"""What a Hessian alone shows: its flat and wrong-signed directions, and the variances that it still determines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hessfix.linalg.dependence import dependences, last_place
from hessfix.linalg.square import Square, as_square
from hessfix.linalg.variance import equilibrate
from hessfix.support.arrays import Array, Mask

# Eigenvalues, with the matrix scaled to a unit diagonal:
EXACT = 1e-13  # the rounding error of an analytic Hessian, for each parameter
_FLAT = 3e-6  # what central differences can leave of a zero
DOUBTFUL = 3e-3  # what forward differences can, but also the curvature of many a healthy fit
_SADDLE = -5e-4  # more of the wrong sign than is usual from either
_ALIKE = 3.0  # times the noise that is seen, which may be there unseen
_ASYMMETRY = 1e-2  # of a correlation; more is a mistake
_TYPED_DIGITS = 3  # with no more than these, entries are taken as exact, like those of a textbook's example
_MOVED = 1e-5  # a loading on a wrong-signed direction that is more than noise
# A row has vanished, as under separation, if its entries are tiny and alike, and no correlation is left:
_TINY, _BESIDE, _ALIKE_ENTRIES, _UNCORRELATED = 1e-5, 1e-6, 0.01, 1e-3


@dataclass(frozen=True, eq=False)
class Curvature:
    """Directions are columns, in the parameters' own units, with 0 for a parameter that does not move."""

    square: Square
    sign: int  # -1 for the Hessian of a log-likelihood, and +1 for that of its negative
    vanished: Mask  # parameters with no curvature of their own
    flat: Array
    flattest: float  # the largest eigenvalue, in size, that was taken for zero
    saddles: Array
    depths: Array  # the size of each saddle's eigenvalue
    scale: Array  # the root of each parameter's curvature
    least: float  # the smallest eigenvalue that was taken for curvature
    doubtful: Mask  # parameters with a tenth of their variance from a nearly flat direction
    covariance: Array  # a generalized inverse, with NaN for the parameters that it does not determine

    @property
    def valid(self) -> Mask:
        """The parameters that have a standard error."""
        return np.asarray(np.isfinite(self.covariance.diagonal()))


def read_curvature(hessian: Any) -> Curvature:
    """Check a Hessian of either sign, and decompose it on a scale at which its units play no part."""
    advice = "Pass the second derivatives, or a fit or model. For a function, use `hessfix.rescue_loglike`."
    square = as_square(hessian, "hessian", shape_advice=advice)
    values, errors = square.symmetrized(_ASYMMETRY).values, _entry_errors(square)
    vanished = _vanished(values)
    sign = 1 if np.sign(values.diagonal()[~vanished]).sum() > 0 else -1
    size, live = len(values), np.flatnonzero(~vanished)
    block, scale = np.ix_(live, live), np.ones(size)
    scale[live] = equilibrate(values[block]) if len(live) else 1.0
    matrix, errors = ((one / scale / scale[:, None])[block] for one in (sign * values, errors))
    curvatures, vectors = np.linalg.eigh(matrix)
    tolerance = np.maximum(_FLAT, (np.abs(vectors) * (errors @ np.abs(vectors))).sum(axis=0))
    is_saddle = curvatures < np.minimum(_SADDLE, -tolerance)
    is_flat = ~is_saddle & (curvatures < np.maximum(tolerance, -_ALIKE * curvatures[~is_saddle].min(initial=0.0)))
    flattest = float(np.abs(curvatures[is_flat]).max(initial=0.0))
    noise = EXACT if flattest < EXACT * size else max(flattest, _FLAT / _ALIKE, errors.max() / _ALIKE)
    flat, saddles, factor = (np.zeros((size, some.sum())) for some in (is_flat, is_saddle, ~is_flat & ~is_saddle))
    if is_flat.any():
        flat[live] = dependences(matrix, vectors[:, is_flat], noise, np.linspace(0.5, 1, len(live)))
    saddles[live] = vectors[:, is_saddle] * (
        np.abs(vectors[:, is_saddle]) > max(_MOVED, _ALIKE * errors.max(initial=0))
    )
    kept = curvatures[~is_flat & ~is_saddle]
    factor[live] = vectors[:, ~is_flat & ~is_saddle] / np.sqrt(kept)
    is_missing = vanished | flat.any(axis=1) | saddles.any(axis=1)
    doubtful = ~is_missing & ((factor[:, kept < DOUBTFUL] ** 2).sum(axis=1) > (factor**2).sum(axis=1) / 10)
    flat, saddles, factor = (columns / scale[:, None] for columns in (flat, saddles, factor))
    covariance = np.where(is_missing | is_missing[:, None], np.nan, factor @ factor.T)
    least = float(kept.min(initial=1.0))
    return Curvature(
        square, sign, vanished, flat, flattest, saddles, -curvatures[is_saddle], scale, least, doubtful, covariance
    )


def _entry_errors(square: Square) -> Array:
    """Return how wrong each entry may be, as far as its asymmetry, its type and its digits show."""
    values = square.values
    units, digits = last_place(values)
    is_rounded = digits > _TYPED_DIGITS and bool((values != values.round()).any())
    single = square.single * float(np.finfo(np.float32).eps)
    return np.asarray(np.abs(values - values.T) + is_rounded * units / 2 + single * np.abs(values))


def _vanished(values: Array) -> Mask:
    """Return the rows that are zero, or are what separation or differencing leaves of a zero.

    A change of units would shrink the diagonal entry by the square of what it does to the rest of the row.
    """
    size = np.abs(values)
    own, across = size.diagonal(), size - np.diag(size.diagonal())
    is_witness = (np.maximum(own[:, None], across) < _BESIDE * own) & (across > _ALIKE_ENTRIES * own[:, None])
    suspects = (own < _TINY) & is_witness.any(axis=1)
    curvature = np.where(own > 0, own, across.max(axis=1))
    is_apart = (across <= _UNCORRELATED * np.outer(np.sqrt(curvature), np.sqrt(own))) | suspects
    return np.asarray((suspects & is_apart.all(axis=1)) | (size.max(axis=1) < 1e-150))
