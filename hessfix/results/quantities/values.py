"""The draws of some quantities, and their means, standard deviations and quantiles."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hessfix.errors import InputError
from hessfix.results import student
from hessfix.results.record import Record
from hessfix.sampling.warp import weighted_quantiles
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import listing

MOST_CELLS = 1 << 25  # quantities times draws that may be held at once
_HEAVY_SHAPE = 0.7  # from 1 there is no mean, and from here the draws cannot estimate one
_FEWEST_IN_TAIL = 20  # draws; fewer say nothing of a tail's shape
_FAR_OUT = 7  # in sds; draws that all lie within it have no heavy tail, so its shape need not be estimated


@dataclass(frozen=True, eq=False)
class Description:
    """One entry for each quantity. The mean and sd are NaN where `heavy`."""

    mean: Array
    sd: Array
    heavy: Mask
    quantiles: Array  # (quantities, probabilities)
    pvalue: Array
    df: Array | None = None  # of the t that the quantiles and the p-value follow, if they follow one


@dataclass(frozen=True, eq=False)
class StudentLaw:
    """Gives a description the t intervals of few clusters or few imputations."""

    law: student.Student
    determined: Mask
    known: student.Range

    def revise(self, found: Description, values: Array, probabilities: Array, null: Array | float = 0.0) -> Description:
        """Return the description revised for Student's t. `values` has shape (draws, quantities)."""
        scaled, back = student.unbounded(values, self.known)
        table = self.law.table(scaled, self.determined)
        quantiles, pvalue = back(student.quantiles(table, probabilities)), two_sided(*student.tails(table, null).T)
        varies = np.ptp(scaled, axis=0) > 0  # and has no NaN
        return replace(
            found,
            sd=np.where(found.heavy, np.nan, self.law.errors(values)),
            quantiles=np.where(varies[:, None], quantiles, found.quantiles),
            pvalue=np.where(varies, pvalue, found.pvalue),
            df=np.where(varies, table[:, 0], np.nan),
        )


class Values(Protocol):
    def describe(self, probabilities: Array, law: StudentLaw | None = None) -> Description: ...

    def draws(self) -> Array:
        """Return the values at the equally weighted draws, shape (quantities, draws)."""


def has_heavy_tail(values: Array) -> Mask:
    """Return whether each row's tail is too heavy for a mean, by Dekkers, Einmahl and de Haan's (1989) estimate."""
    count = values.shape[1]
    tail = int(min(count / 5, 3 * count**0.5))
    if tail < _FEWEST_IN_TAIL:
        return np.zeros(len(values), dtype=bool)
    distance = np.partition(np.abs(values - np.median(values, axis=1, keepdims=True)), count - tail - 1, axis=1)
    excess = np.log(distance[:, -tail:] / distance[:, -tail - 1, None])
    first, second = excess.mean(axis=1), (excess**2).mean(axis=1)
    return np.asarray((first + 1 - 0.5 / (1 - first**2 / second) > _HEAVY_SHAPE) | np.isinf(values).any(axis=1))


def two_sided(below: Array, above: Array) -> Array:
    """Return twice the smaller of the probabilities of being at or below, and at or above, the null value."""
    return np.minimum(1.0, 2 * np.minimum(below, above))


def resolved(pvalues: Array | float, ess: float) -> Array:
    """Return p-values no smaller than if one more effective draw lay beyond the null, so at least upper bounds."""
    return np.asarray(np.maximum(pvalues, min(1.0, 2 / (ess + 1))))


@dataclass(frozen=True, eq=False)
class Blocks:
    """Equally weighted draws that are made afresh, some quantities at a time, and never held together."""

    make: Callable[[], Iterator[Array]]
    always_has_mean: bool = False
    ceiling: float = 0.0  # draws that all lie within it are held in by the data, however skewed they look

    def describe(self, probabilities: Array, law: StudentLaw | None = None) -> Description:
        parts, done = [], 0
        for block in self.make():
            found = Description(*self._describe(block, probabilities))
            if law is not None:
                own = replace(law, determined=law.determined[done : (done := done + len(block))])
                found = own.revise(found, block.T, probabilities)
            parts.append([column for column in vars(found).values() if column is not None])
        return Description(*map(np.concatenate, zip(*parts, strict=True)))

    def _describe(self, block: Array, probabilities: Array) -> tuple[np.ndarray, ...]:
        count, mean = block.shape[1], block.mean(axis=1)
        centred = block - mean[:, None]
        sd = np.sqrt(np.einsum("ij,ij->i", centred, centred) / count)
        heavy = np.zeros(len(block), dtype=bool)
        if not self.always_has_mean:
            suspects = ~(np.abs(centred).max(axis=1) <= _FAR_OUT * sd) | np.isinf(sd)
            suspects[suspects] = ~(np.abs(block[suspects]).max(axis=1) < self.ceiling)
            heavy[suspects] = has_heavy_tail(block[suspects])
            mean[heavy] = sd[heavy] = np.nan
        if not len(probabilities):
            return mean, sd, heavy, np.empty((len(block), 0)), np.full(len(block), np.nan)
        ordered, position = np.sort(block, axis=1), probabilities * (count - 1)  # faster than np.quantile
        low, high = ordered[:, np.floor(position).astype(int)], ordered[:, np.ceil(position).astype(int)]
        quantiles = np.where(low == high, low, low + (high - low) * (position % 1))
        pvalue = two_sided(np.count_nonzero(block <= 0, axis=1) / count, np.count_nonzero(block >= 0, axis=1) / count)
        undefined = np.isnan(ordered[:, -1])
        quantiles[undefined] = pvalue[undefined] = np.nan
        return mean, sd, heavy, quantiles, pvalue

    def draws(self) -> Array:
        return np.concatenate(list(self.make()))


def require_room(count: float, record: Record, advice: str) -> None:
    if count * len(record.draws) > MOST_CELLS:
        raise InputError(f"This gives {count:,.0f} values, too many to hold for every draw. {advice}")


def held(values: Array, always_has_mean: bool = False) -> Blocks:
    """Return blocks that hold these draws, which are few enough to keep."""
    return Blocks([values].__iter__, always_has_mean)


@dataclass(frozen=True)
class NotStored:
    """Stands in for draws that were too many to pickle. The intervals at `alphas` were kept."""

    alphas: list[float]

    def describe(self, probabilities: Array, law: StudentLaw | None = None) -> Description:
        raise self._error()

    def draws(self) -> Array:
        raise self._error()

    def _error(self) -> InputError:
        return InputError(
            f"These quantities had too many draws to store, and keep only the intervals at alpha = "
            f"{listing(self.alphas)}. For another, compute them again from the result."
        )


@dataclass(frozen=True, eq=False)
class Linear:
    """``matrix @ params`` over all the weighted draws, so that it agrees with the table of parameters."""

    record: Record
    matrix: Array
    null: Array
    exponential_of: Mask | None = None  # to report the exponentials; true where one is known to have no mean

    def describe(self, probabilities: Array, law: StudentLaw | None = None) -> Description:
        weights, values = self.record.weights, self.record.points @ self.matrix.T
        is_ratio, heavy = self.exponential_of is not None, np.zeros(len(self.matrix), dtype=bool)
        if self.exponential_of is not None:
            heavy = self.exponential_of | has_heavy_tail(self.draws())
        shown = np.exp(values) if is_ratio else values
        mean = weights @ shown
        sd = np.sqrt(weights @ (shown - mean) ** 2) if law is None else law.law.errors(shown)
        heavy |= ~np.isfinite(sd)
        pvalue = two_sided(weights @ (values <= self.null), weights @ (values >= self.null))
        found = Description(mean, sd, heavy, weighted_quantiles(values, weights, probabilities), pvalue)
        found = found if law is None else law.revise(found, values, probabilities, self.null)
        quantiles = np.exp(found.quantiles) if is_ratio else found.quantiles
        return replace(found, mean=np.where(heavy, np.nan, mean), sd=np.where(heavy, np.nan, sd), quantiles=quantiles)

    def draws(self) -> Array:
        values = self.matrix @ self.record.draws.T
        return values if self.exponential_of is None else np.exp(values)
