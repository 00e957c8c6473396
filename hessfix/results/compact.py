"""Pickle the large arrays of a model with many levels compactly. Pickles name this module's public functions."""

import io
import pickle
from typing import Any, Literal, TypeGuard

import numpy as np
from scipy import sparse

from hessfix.support.arrays import Array, Indices
from hessfix.support.quiet import quiet

_LARGE = 1 << 14  # entries; a smaller array is stored as it is
_SPARSE = 0.25  # the greatest share of entries that are not zero, each of which costs twice the bytes
_SAME_INVERSE = 1e-10  # relative; an ill-conditioned design loses more than this by squaring


def pickled(thing: Any) -> bytes | None:
    """Return bytes that `pickle.loads` opens as `thing`, or None if it cannot be pickled."""
    buffer = io.BytesIO()
    try:
        with quiet():
            _Pickler(buffer).dump(thing)
        return buffer.getvalue()
    except Exception:  # lambdas, local classes and a few of statsmodels' own models, each in its own way
        return None


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._derived: dict[int, tuple[Any, ...]] = {}  # how to make an array again, by its id

    def reducer_override(self, thing: Any) -> Any:
        if type(thing).__name__ == "DesignInfo" and type(thing).__module__.startswith("patsy"):
            return type(None), ()  # it cannot be pickled, and statsmodels rebuilds the copy that predictions use
        if _is_large(thing):
            return self._derived.get(id(thing)) or _reduced(thing)
        if any(cls.__module__ == "statsmodels.base.model" and cls.__name__ == "Model" for cls in type(thing).__mro__):
            self._derived |= _derived_arrays(vars(thing))
        return NotImplemented


def _is_large(thing: Any) -> TypeGuard[Array]:
    return type(thing) is np.ndarray and thing.dtype == np.float64 and thing.size >= _LARGE


def _reduced(array: Array) -> Any:
    """Return a function and the arguments from which it makes exactly this array."""
    order: Literal["C", "F"] = "F" if array.flags.f_contiguous else "C"
    flat = array.ravel(order)
    is_set = flat.view(np.int64) != 0  # -0.0 too
    if np.count_nonzero(is_set) <= _SPARSE * flat.size:
        positions = np.flatnonzero(is_set).astype(np.min_scalar_type(flat.size))
        return from_nonzeros, (array.shape, order, positions, flat[positions])
    if array.ndim == 2 and np.array_equal(array, array.T):
        return from_triangle, (len(array), order, array[np.tri(len(array), dtype=bool)])
    return NotImplemented


def _derived_arrays(model: dict[str, Any]) -> dict[int, tuple[Any, ...]]:
    """Return a way to rebuild each large array that a fit leaves on its model, by the array's id."""
    found: dict[int, tuple[Any, ...]] = {}
    if _is_large(scratch := model.get("_tmp_like_exog")):  # a GLM writes here before it reads
        found[id(scratch)] = np.zeros, (scratch.shape,)
    inverse, design, unscaled = (model.get(name, ()) for name in ("pinv_wexog", "wexog", "normalized_cov_params"))
    if _is_large(inverse) and _is_large(design) and np.shape(unscaled) == (len(inverse),) * 2:
        probe = np.random.default_rng(0).normal(size=len(design))
        is_same = np.abs(inverse @ probe - unscaled @ (probe @ design)) <= _SAME_INVERSE * np.sqrt(unscaled.diagonal())
        if is_same.all() and np.count_nonzero(design) <= _SPARSE * design.size:
            found[id(inverse)] = pseudo_inverse, (design, unscaled)
    return found


def from_nonzeros(shape: tuple[int, ...], order: Literal["C", "F"], positions: Indices, values: Array) -> Array:
    flat = np.zeros(np.prod(shape))
    flat[positions] = values
    return flat.reshape(shape, order=order)


def from_triangle(size: int, order: Literal["C", "F"], values: Array) -> Array:
    square, lower = np.empty((size, size), order=order), np.tri(size, dtype=bool)
    square[lower] = square.T[lower] = values
    return square


def pseudo_inverse(design: Array, unscaled: Array) -> Array:
    """Return the pseudo-inverse of a design X, from that of X'X."""
    return np.asarray(sparse.csr_array(design) @ unscaled).T


def pack_draws(points: Array, draws: Array) -> dict[str, Any]:
    """Return the weighted draws and those resampled from them in a form that repeats nothing and loses nothing.

    `draws` become row numbers of `points`, and the columns that single precision holds exactly are stored in it.
    """
    if not (_is_large(points) and isinstance(draws, np.ndarray)):
        return {"points": points, "draws": draws}
    keys, wanted = (values.view(np.int64).sum(axis=1) for values in (points, draws))  # equal for equal rows
    order = np.argsort(keys)
    rows = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    with quiet():
        single = points.astype(np.float32)
    is_single = (single == points).all(axis=0)
    return {
        "points": (is_single, single[:, is_single], points[:, ~is_single]) if is_single.any() else points,
        "draws": rows if np.array_equal(points[rows], draws) else draws,
    }


def unpack_draws(points: Any, draws: Any) -> dict[str, Array]:
    """Undo `pack_draws`. Draws that were stored whole pass through."""
    if isinstance(points, tuple):
        is_single, single, double = points
        points = np.empty((len(single), len(is_single)))
        points[:, is_single], points[:, ~is_single] = single, double
    return {"points": points, "draws": points[draws] if isinstance(draws, np.ndarray) and draws.ndim == 1 else draws}
