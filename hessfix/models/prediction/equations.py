"""A regression as linear equations, and functions of their indices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.models.prediction.matrices import Matrix, compact
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.frames import to_pandas
from hessfix.support.prose import listing

_OTHER_NAMES = {"linpred": "linear", "lhr": "linear", "cum": "cumprob"}  # statsmodels' vary from model to model
_STEP = 1e-5  # of an index, in a central difference: near the cube root of the rounding error


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix as it was fitted. Unless it is `named`, the labels are statsmodels' own x1, x2, ..."""

    values: Array
    labels: list[str]
    named: bool

    @cached_property
    def constant(self) -> Mask:
        """The columns that never vary."""
        return np.asarray(self.values.min(axis=0) == self.values.max(axis=0))

    @cached_property
    def varying(self) -> list[str]:
        return [label for label, fixed in zip(self.labels, self.constant, strict=True) if not fixed]

    @cached_property
    def matrix(self) -> Matrix:
        return compact(self.values)


def design_of(values: Any, given: Any, labels: Sequence[Any]) -> Design:
    """Return the labelled design. `given` is the matrix as the user passed it, and `labels` serve if that has none."""
    values, given = np.asarray(values, dtype=float).reshape(len(values), -1), to_pandas(given)
    if isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame()
    named = isinstance(given, pd.DataFrame) and not given.columns.equals(pd.RangeIndex(given.shape[1]))
    return Design(values, [str(label) for label in (given.columns if named else labels)], named)


@dataclass(frozen=True, eq=False)
class PredictionRows:
    """The cases to predict for. `designs` is keyed by statsmodels' argument names, such as ``exog``."""

    designs: dict[str, Matrix]
    offset: Array  # with the log exposure
    weights: Array  # in an average
    index: pd.Index

    def __len__(self) -> int:
        return len(self.offset)

    def take(self, part: slice | Mask | Indices) -> "PredictionRows":
        designs = {name: values[part] for name, values in self.designs.items()}
        return replace(self, designs=designs, offset=self.offset[part], weights=self.weights[part])

    @property
    def complete(self) -> Mask:
        """The rows with no missing value."""
        return np.logical_and.reduce(
            [np.isfinite(self.offset), *(np.isfinite(x.sum(axis=1)) for x in self.designs.values())]
        )


@dataclass(frozen=True, eq=False)
class Equation:
    """The index ``design @ params[columns] + offset - sum(params[cuts])``."""

    columns: Indices
    design: str = "exog"
    has_offset: bool = True
    cuts: tuple[int, ...] = ()

    def product(self, rows: PredictionRows, draws: Array) -> Array:
        """Return the design times its coefficients. `draws` in Fortran order need not be copied."""
        return np.asarray(rows.designs[self.design] @ draws[:, self._run].T)

    @cached_property
    def _run(self) -> slice | Indices:
        is_run = len(self.columns) and (np.diff(self.columns) == 1).all()
        return slice(self.columns[0], self.columns[-1] + 1) if is_run else self.columns

    def index(self, rows: PredictionRows, draws: Array) -> Array:
        """Return the linear index, with its offset and less its cuts, shape (rows, draws)."""
        index = self.product(rows, draws)
        if self.has_offset and rows.offset.any():
            index += rows.offset[:, None]
        return index - draws[:, list(self.cuts)].sum(axis=1) if self.cuts else index


@dataclass(frozen=True, eq=False)
class Response:
    """One thing that can be predicted. `function` takes the equations' indices and the draws."""

    equations: list[Equation]
    function: Callable[[list[Array], Array], Array]  # gives (rows, draws), or (classes, rows, draws)
    classes: Sequence[Any] | None = None
    bounded: bool = False
    linear: bool = False
    scale_free: bool = False  # the index is a power of the outcome, and so has its units

    @property
    def has_mean(self) -> bool:
        """Whether it has one whenever the parameters do."""
        return self.bounded or self.linear

    def indices(self, rows: PredictionRows, draws: Array) -> list[Array]:
        return [equation.index(rows, draws) for equation in self.equations]

    def at(self, indices: list[Array], draws: Array) -> Array:
        """Return the predictions at these indices, shape (classes, rows, draws); a single outcome is one class."""
        values = self.function(indices, draws)
        return values[None] if self.classes is None else values

    def values(self, rows: PredictionRows, draws: Array) -> Array:
        return self.at(self.indices(rows, draws), draws)

    def slope(self, indices: list[Array], draws: Array, k: int) -> Array:
        """Return the derivative by index k."""
        step: Array | float = _STEP * np.abs(indices[k]) if self.scale_free else _STEP
        if self.linear:
            indices, step = [np.zeros_like(index) for index in indices], 1.0
        up, down = (self.at([*indices[:k], indices[k] + s, *indices[k + 1 :]], draws) for s in (step, -step))
        return np.asarray((up - down) / (2 * step))


def linear_response(equation: Equation) -> Response:
    return Response([equation], lambda indices, _: indices[0], linear=True)


@dataclass(frozen=True, eq=False)
class PredictionModel:
    """A model's designs, what it can predict (the first by default), and which coefficients are log ratios."""

    model: Any
    designs: dict[str, Design]
    responses: dict[str, Response]
    ratios: dict[str, Indices] = field(default_factory=dict)  # by kind, such as "odds"
    takes_exposure: bool = False
    without_level: str = ""  # why the model says nothing of the outcome's level
    log_increments: Sequence[int] = ()  # parameters that stand in a diagnosis for their exponentials

    def response(self, which: str | None) -> Response:
        name = type(self.model).__name__
        if not self.responses:
            raise UnsupportedModelError(f"{name} predicts nothing: {self.without_level}. Use `ratios()` or `t_test`.")
        if which is None:
            return next(iter(self.responses.values()))
        if not isinstance(which, str) or _OTHER_NAMES.get(which, which) not in self.responses:
            raise InputError(f"`which` is {which!r}; for {name} the choices are {listing(map(repr, self.responses))}.")
        return self.responses[_OTHER_NAMES.get(which, which)]
