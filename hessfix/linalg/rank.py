"""Whether a correlation or covariance matrix is singular, indefinite, or either only through rounding, and why."""

from dataclasses import dataclass

import numpy as np

from hessfix.linalg.dependence import dependences, last_place
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.prose import MOST_LISTED

_EXACT = 1e-11  # an eigenvalue that the arithmetic of a correlation matrix can leave of a zero
_SIGMAS = 3.0  # standard deviations of the rounding noise, beyond the usual edge of its spectrum
_WIDE = 0.5  # share of the independent variables in a dependence, from which it may come from too few rows
_FEW = 2  # wide dependences that are still named; more are put down to too few rows


@dataclass(frozen=True, eq=False)
class Rank:
    """The eigenvalues are those of the correlations, ascending, so units play no part."""

    values: Array
    negative: int  # eigenvalues below zero by more than rounding explains
    rank: int  # the number of eigenvalues that are not zero, to within rounding
    is_rounded: bool  # whether some are zero only to within the rounding of the entries
    groups: list[Indices]  # of variables, the first of which is a combination of the others
    has_few_rows: bool  # whether there are further dependences, each among most of the variables

    @property
    def is_singular(self) -> bool:
        return self.rank < len(self.values)

    def verdict(self) -> str:
        """Return words that follow "The matrix is"; empty if it is positive definite."""
        if self.negative:
            count = "one negative eigenvalue" if self.negative == 1 else f"{self.negative} negative eigenvalues"
            return f"not positive definite, with {count}"
        within = " to within the rounding of its entries" * self.is_rounded
        return f"singular{within}, with rank {self.rank} of {len(self.values)}" * self.is_singular

    def causes(self, names: list[str]) -> list[str]:
        """Return sentences on why it is singular, with every variable of each dependence."""
        texts = [self._dependence([names[j] for j in group]) for group in self.groups[:MOST_LISTED]]
        if len(self.groups) > MOST_LISTED:
            texts.append(f"There are {len(self.groups) - MOST_LISTED} more such dependences.")
        rows = f"only {self.rank + 1} rows, or {self.rank} if the variables were not centred"
        if self.has_few_rows:
            texts.append(
                f"No few variables cause {'the rest' if texts else 'it'}: any {self.rank} determine all others. That "
                f"is what too few rows give: {rows}. So do variables that are all made from the same {self.rank}."
            )
        elif self.groups and not self.negative and min(map(len, self.groups)) > max(self.rank, MOST_LISTED):
            texts.append(f"Too few rows would give the same: {rows}.")
        if self.is_rounded and self.values[0] < -_EXACT:
            texts.append("Rounding alone can explain the negative eigenvalues, so use all digits if you have them.")
        return texts

    def _dependence(self, names: list[str]) -> str:
        first, *others, last = names
        how = "all but" if self.is_rounded else "exactly"
        if not others:
            return f"The correlation of {first} and {last} is {'all but ' * self.is_rounded}perfect."
        return f"The value of {first} is {how} a linear combination of {', '.join(others)} and {last}."


def read_rank(matrix: Array, variances: Array, single: bool = False) -> Rank:
    """Decompose a symmetric matrix in the units of the positive `variances`. `single` is for single precision."""
    scale = np.outer(np.sqrt(variances), np.sqrt(variances))
    standard, size = matrix / scale, len(matrix)
    values = np.linalg.eigvalsh(standard)
    exact = max(_EXACT, 8 * size * float(np.finfo(float).eps))
    is_zero, is_rounded, noise = np.abs(values) <= exact, False, exact / size
    errors = _entry_errors(matrix, single) / scale
    if values[0] > max(exact, errors.sum(axis=1).max()):
        return Rank(values, 0, size, False, [], False)
    values, vectors = np.linalg.eigh(standard)
    if errors.any():
        within = is_zero | _within_rounding(values, vectors, errors)
        if (within != is_zero).any() and not (values[~within] < 0).any():
            is_zero, is_rounded, noise = within, True, float(errors.max() / np.sqrt(3))
    rank, negative = int((~is_zero).sum()), int((values[~is_zero] < 0).sum())
    groups = _groups(standard, vectors[:, is_zero], noise) if is_zero.any() else []
    narrow = [group for group in groups if len(group) <= max(2, _WIDE * (rank + 1))]
    has_few_rows = len(groups) - len(narrow) > _FEW and not negative
    return Rank(values, negative, rank, is_rounded, narrow if has_few_rows else groups, has_few_rows)


def _entry_errors(matrix: Array, single: bool) -> Array:
    """Return the most that rounding can have changed each entry. Whole numbers, zeros and a unit diagonal are exact."""
    units, digits = last_place(matrix)
    errors = units / 2 * (digits > 1 and bool((matrix != matrix.round()).any())) * (matrix != 0)
    errors += single * float(np.finfo(np.float32).eps) * np.abs(matrix)
    return np.asarray(errors * ~np.diag(matrix.diagonal() == 1))


def _within_rounding(values: Array, vectors: Array, errors: Array) -> Mask:
    """Return the eigenvalues that uniform errors of these sizes could have made of zeros.

    Noise with standard deviation s spreads k zeros over plus and minus 2 s sqrt(k), half of them below zero.
    """
    spread = np.sqrt((vectors**2 * (errors**2 / 3 @ vectors**2)).sum(axis=0))
    worst = (np.abs(vectors) * (errors @ np.abs(vectors))).sum(axis=0)
    zeros = max(1, 2 * (values < 0).sum())
    return np.asarray(np.abs(values) <= np.minimum(worst, spread * (2 * np.sqrt(zeros) + _SIGMAS)))


def _groups(standard: Array, null: Array, noise: float) -> list[Indices]:
    """Return each dependent variable, followed by those that determine it."""
    # Copies are set aside first, since with too few rows a basis need not show them.
    is_copy = np.tril(np.abs(np.abs(standard) - 1) <= noise, -1)
    copies, kept = np.flatnonzero(is_copy.any(axis=1)), np.flatnonzero(~is_copy.any(axis=1))
    groups = [np.array([j, is_copy[j].argmax()]) for j in copies]
    count, standard = null.shape[1] - len(copies), standard[np.ix_(kept, kept)]
    if count <= 0:
        return groups[: null.shape[1]]
    if len(copies):
        values, vectors = np.linalg.eigh(standard)
        null = vectors[:, np.argsort(np.abs(values))[:count]]
    for column in dependences(standard, null, noise, np.linspace(0.9, 1, len(kept))).T:
        involved = np.flatnonzero(column)
        groups.append(kept[involved[np.argsort(column[involved] != 1, kind="stable")]])
    return [group for group in groups if len(group) > 1]
