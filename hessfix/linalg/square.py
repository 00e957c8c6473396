"""Checking a square matrix on the way in, and giving it back its labels on the way out."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.support.arrays import Array, Mask

_NOT_SQUARE = "If these are observations, compute their correlations or covariances first."


@dataclass(frozen=True)
class Square:
    """A private copy of a caller's square matrix, with what is needed to name its cells in a message."""

    values: Array
    argument: str
    index: pd.Index | None = None
    columns: pd.Index | None = None
    single: bool = False  # whether the caller's numbers had less than double precision

    def __len__(self) -> int:
        return len(self.values)

    @property
    def labels(self) -> pd.Index:
        """The variables' names, or their positions if they have none."""
        if self.index is None or self.columns is None:
            return pd.RangeIndex(len(self))
        return self.index if is_positional(self.columns) else self.columns

    def name(self, i: int) -> str:
        label = self.labels[i : i + 1].tolist()[0]  # with Python's numbers, also within a tuple
        return repr(str(label)) if isinstance(label, str) else str(label)

    def cell(self, i: int, j: int) -> str:
        return f"({self.name(i)}, {self.name(j)})"

    def wrap(self, values: Array) -> Any:
        """Return `values` as the kind of object that the caller gave."""
        if self.index is None or self.columns is None:
            return values
        return pd.DataFrame(values, index=self.index.copy(), columns=self.columns.copy())

    def wrap_vector(self, values: Array) -> Any:
        return values if self.index is None else pd.Series(values, index=self.labels.copy())

    def reject(self, bad: Mask, advice: str) -> None:
        """Raise an error that names the first cell where `bad` holds, if there is one."""
        if bad.any():
            i, j = divmod(int(bad.argmax()), len(self))
            value = self.values[i, j]
            shown = "a missing value (NaN)" if np.isnan(value) else f"{value:.10g}"
            raise InputError(f"`{self.argument}` has {shown} at {self.cell(i, j)}. {advice}")

    def symmetrized(self, tolerance: float, advice: str = "Correct the wrong one, or average the two.") -> Self:
        """Average the two triangles, which may differ by `tolerance` on the scale of a correlation."""
        values = self.values
        if np.array_equal(values, values.T, equal_nan=True):
            return self
        size = np.abs(np.nan_to_num(values))
        root = np.sqrt(np.diag(size))
        allowed = tolerance * np.maximum(np.outer(root, root), size) + np.finfo(float).eps * size.max()
        differs = np.abs(values - values.T) > allowed
        if differs.any():
            i, j = divmod(int(differs.argmax()), len(self))
            raise InputError(
                f"`{self.argument}` is not symmetric: {self.cell(i, j)} is {values[i, j]:.10g} "
                f"but {self.cell(j, i)} is {values[j, i]:.10g}. {advice}"
            )
        return replace(self, values=values / 2 + values.T / 2)


def as_square(matrix: Any, argument: str, *, allow_nan: bool = False, shape_advice: str = _NOT_SQUARE) -> Square:
    """Copy an array, DataFrame or `Repair`, and check that it is square, real and finite."""
    matrix = unwrapped(matrix)
    values = _as_floats(matrix, argument)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or values.size == 0:
        raise InputError(
            f"`{argument}` must be a square matrix with at least one row, but its shape is {values.shape}. "
            + shape_advice
        )
    square = Square(values, argument, single=_is_single(matrix))
    if isinstance(matrix, pd.DataFrame):
        order = _column_order(matrix.index, matrix.columns, argument)
        square = replace(
            square, values=np.ascontiguousarray(values[:, order]), index=matrix.index, columns=matrix.columns[order]
        )
    square.reject(np.isinf(square.values), "Every entry must be finite; check how that one was computed.")
    if not allow_nan:
        square.reject(np.isnan(square.values), "Every entry must be a number; check how that one was computed.")
    return square


def unwrapped(matrix: Any) -> Any:
    """Return the matrix of a `Repair`, whose class this package cannot import. Anything else comes back as it is."""
    return matrix.matrix if hasattr(type(matrix), "eigenvalues_after") else matrix


def is_positional(labels: pd.Index) -> bool:
    """Return whether these are just the labels that pandas gives by default."""
    return bool(labels.equals(pd.RangeIndex(len(labels))))


def _is_single(matrix: Any) -> bool:
    kinds = set(matrix.dtypes) if isinstance(matrix, pd.DataFrame) else {getattr(matrix, "dtype", None)}
    return any(getattr(kind, "kind", "") == "f" and getattr(kind, "itemsize", 8) < 8 for kind in kinds)


def _as_floats(matrix: Any, argument: str) -> Array:
    if isinstance(matrix, pd.DataFrame):
        text = [name for name, kind in matrix.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]
        complex_valued = any(kind.kind == "c" for kind in matrix.dtypes)
        hint = f" Look at column {text[0]!r}; row labels belong in the index." if text else ""
    else:
        complex_valued, hint = getattr(getattr(matrix, "dtype", None), "kind", "") == "c", ""
    if complex_valued:
        raise InputError(f"`{argument}` holds complex numbers. Pass its real part if the rest is rounding error.")
    try:
        if isinstance(matrix, pd.DataFrame):
            matrix = matrix.astype(float).to_numpy()
        elif isinstance(matrix, np.ma.MaskedArray):
            matrix = np.ma.filled(matrix.astype(float), np.nan)
        return np.array(matrix, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"`{argument}` must be a square array or DataFrame of numbers ({error}).{hint}") from error


def _column_order(index: pd.Index, columns: pd.Index, argument: str) -> Any:
    """Find the order that puts each column where its row is, so that the diagonal really is the diagonal."""
    if index.equals(columns):
        return slice(None)
    if index.is_unique and columns.is_unique and set(index) == set(columns):
        return columns.get_indexer(index)
    if not (is_positional(index) or is_positional(columns)):
        known = set(columns)
        for position, (row, column) in enumerate(zip(index, columns, strict=True)):
            if row != column and row in known:
                raise InputError(
                    f"The rows and columns of `{argument}` name different variables: at position {position} "
                    f"the row is {row!r} and the column is {column!r}. Give both the same labels."
                )
    return slice(None)
