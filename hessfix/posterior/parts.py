"""The parts of a prior that are made from a design, as plain data. Stored priors name this module.

Each is a log density of a batch of parameters, with its gradient and, at one point, ``basis.T @ H @ basis``.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from hessfix.likelihood.weights import FisherWeight
from hessfix.posterior.coded import log_logistic
from hessfix.support.arrays import Array, Indices

_CELLS_PER_BLOCK = 1 << 16
_SECONDS_PER_CELL = 1e-8
_NO_COUNT = 1e-12  # stands for a mean of zero, which has no log


class Part(Protocol):
    @property
    def cost(self) -> float: ...

    def log_density(self, params: Array) -> Array: ...

    def gradient(self, params: Array) -> Array: ...

    def hessian(self, params: Array, basis: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Raised:
    """Another part's density, to a power. Only priors stored by 0.2 have it."""

    part: Part
    power: float

    @property
    def cost(self) -> float:
        return self.part.cost

    def log_density(self, params: Array) -> Array:
        return self.power * self.part.log_density(params)


@dataclass(frozen=True, eq=False)
class Plane:
    """Linear in the parameters. Those in `logged` are the logs of distances, and it is a density of the distances."""

    slopes: Array
    logged: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    cost = 0.0

    def log_density(self, params: Array) -> Array:
        logs = params[:, self.logged]
        return params @ self.slopes + (np.exp(logs) - logs) @ self.slopes[self.logged] + logs.sum(axis=1)

    def gradient(self, params: Array) -> Array:
        gradient = np.tile(self.slopes, (len(params), 1))
        gradient[:, self.logged] = gradient[:, self.logged] * np.exp(params[:, self.logged]) + 1
        return gradient

    def hessian(self, params: Array, basis: Array) -> Array:
        return (basis[self.logged].T * (self.slopes[self.logged] * np.exp(params[self.logged]))) @ basis[self.logged]


def bounding_bend(values: Array) -> Array:
    """Return the slope of a log logistic density over minus its argument, which is never less than its curvature."""
    sizes = np.maximum(np.abs(values), 1e-8)
    return np.asarray(np.tanh(sizes / 2) / sizes)


@dataclass(frozen=True, eq=False)
class Logistics:
    """Logistic densities of ``forms @ params + centres``, each to a power.

    The forms from each of `starts` to the next share one density, of their length, so their basis does not matter.
    """

    forms: Array
    centres: Array
    starts: Indices
    powers: Array

    @classmethod
    def singly(cls, forms: Array, centres: Array, powers: Array) -> "Logistics":
        """Return a density for each form."""
        return cls(forms, centres, np.arange(len(forms)), powers)

    @classmethod
    def joined(cls, parts: Sequence["Logistics"]) -> "Logistics":
        """Return the product of these parts, without the densities that have no power."""
        sizes, powers = (np.concatenate(own) for own in zip(*((one.sizes, one.powers) for one in parts), strict=True))
        rows, sizes = np.repeat(powers != 0, sizes), sizes[powers != 0]
        forms, centres = np.vstack([one.forms for one in parts]), np.concatenate([one.centres for one in parts])
        return cls(forms[rows], centres[rows], sizes.cumsum() - sizes, powers[powers != 0])

    @property
    def cost(self) -> float:
        return len(self.powers) * _SECONDS_PER_CELL + self.forms.size * 5e-11

    @property
    def sizes(self) -> Indices:
        """The number of forms in each density."""
        return np.diff(np.append(self.starts, len(self.forms)))

    def _values(self, params: Array) -> tuple[Array, Array]:
        """Return the forms' values and each density's length, with the points along the last axis."""
        values = self.forms @ params.T + self.centres[:, None]
        is_singly = len(self.starts) == len(values)
        return values, np.abs(values) if is_singly else np.sqrt(np.add.reduceat(values**2, self.starts))

    def _pulls(self, lengths: Array) -> Array:
        """Return the slope of the log density by each form, over minus that form's value."""
        return np.repeat(self.powers[:, None] * bounding_bend(lengths), self.sizes, axis=0)

    def bounding_forms(self, params: Array) -> Array:
        """Return F such that the log density lies above the parabola of curvature F'F that touches it here."""
        return np.asarray(np.sqrt(self._pulls(self._values(params[None])[1]).clip(0)) * self.forms)

    def log_density(self, params: Array) -> Array:
        return np.asarray(self.powers @ log_logistic(self._values(params)[1]))

    def gradient(self, params: Array) -> Array:
        values, lengths = self._values(params)
        return np.asarray(-(values * self._pulls(lengths)).T @ self.forms)

    def hessian(self, params: Array, basis: Array) -> Array:
        (values, lengths), rotated = self._values(params[None]), self.forms @ basis
        across, lengths = self._pulls(lengths), np.maximum(lengths, 1e-8)
        along = self.powers[:, None] * (1 - np.tanh(lengths / 2) ** 2) / 2 - across[self.starts]
        radial = np.add.reduceat(values * rotated, self.starts) / lengths
        return np.asarray(-(rotated * across).T @ rotated - (radial * along).T @ radial)


@dataclass(frozen=True, eq=False)
class _OnRows:
    """A function of the indices ``design @ params[columns] + offset``. Only priors stored by 0.2 have such parts."""

    design: Any  # an array, or a sparse one
    columns: Indices
    offset: Array

    @property
    def cost(self) -> float:
        return len(self.offset) * _SECONDS_PER_CELL + self.design.size * 1e-10

    def _indices(self, params: Array) -> Iterator[tuple[slice, Array]]:
        """Yield slices of the draws, each with its linear indices, shape (rows, draws)."""
        step = max(8, _CELLS_PER_BLOCK // len(self.offset))
        for first in range(0, len(params), step):
            draws = slice(first, first + step)
            yield draws, self.design @ params[draws, self.columns].T + self.offset[:, None]


@dataclass(frozen=True, eq=False)
class PseudoRows(_OnRows):
    """Each row adds `sizes` times one event at its index: a count of one, or else a success and a failure."""

    sizes: Array
    is_count: bool

    def log_density(self, params: Array) -> Array:
        values = np.empty(len(params))
        for draws, index in self._indices(params):
            values[draws] = self.sizes @ (index - np.exp(index) if self.is_count else log_logistic(index))
        return values


@dataclass(frozen=True, eq=False)
class LevelSums(_OnRows):
    """The sum over a factor's levels of the log of the Fisher information about each.

    An estimated dispersion scales that information down, and would be pulled towards zero for it. So each level's is
    taken relative to what that level's mean count would carry, spread over its rows by the `relative_rates`.
    """

    members: sparse.csr_array  # (levels, rows): the number of trials in each row of a level
    weight: FisherWeight
    dispersion: int | None = None
    mean_counts: Array | None = None
    relative_rates: Array | float = 1.0

    @cached_property
    def fitted(self) -> Array:
        """The log of each row's share of those counts."""
        assert self.mean_counts is not None
        return np.asarray(np.log(np.maximum(self.members.sign().T @ self.mean_counts * self.relative_rates, _NO_COUNT)))

    def _alpha(self, params: Array) -> Array | None:
        return None if self.dispersion is None else params[None, :, self.dispersion]

    def _at(self, index: Array, alpha: Array | None) -> Array:
        sums = self.members @ self.weight.value(index, alpha)
        if alpha is not None and self.mean_counts is not None:
            deflated = self.members @ self.weight.value(self.fitted[:, None], alpha)
            sums *= (self.members @ np.exp(self.fitted))[:, None] / deflated
        return np.asarray(np.log(sums).sum(axis=0))

    def log_density(self, params: Array) -> Array:
        return np.concatenate([self._at(index, self._alpha(params[draws])) for draws, index in self._indices(params)])
