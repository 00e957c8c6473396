"""The simple causes of a separation: a level, a cell or one side of a threshold in which the outcome never varies."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hessfix.diagnosis.collinearity import EXACT
from hessfix.diagnosis.sides import Sides, distinct
from hessfix.diagnosis.wording import PureRows, cell_name
from hessfix.likelihood import Margins, Predictor
from hessfix.likelihood.terms import Term, cells_of, design_terms
from hessfix.support.arrays import Array, Indices, Mask

_SAMPLE = 2000  # rows that rule out most columns before any is read in full
_MOST_PASSES = 5  # each sets aside the rows explained so far; a longer chain is no simple cause
_MOST_SUBSETS = 12  # levels within which a threshold is sought, those with the most rows to explain
_ROWS_PER_COLUMN = 2.0  # with fewer rows left, half of all outcomes can be separated (Cover's theorem)


@dataclass(frozen=True, eq=False)
class _Partition:
    """Disjoint groups of the design's rows, numbered from 0; -1 for a row in none."""

    group: Indices
    term: str
    conditions: Sequence[str]
    factor: str = ""
    levels: Sequence[str] = ()


class PureRowSearch:
    """Explains the `lifted` margins, the simplest and largest causes first. `left` marks those still unexplained."""

    def __init__(
        self, predictor: Predictor, terms: Sequence[Term], margins: Margins, lifted: Mask, sides: Sequence[Sides]
    ) -> None:
        self._predictor, self._margins, self._lifted, self._sides = predictor, margins, lifted, sides
        self._exog, self._terms = predictor.user_columns, terms
        self._explained = np.zeros(len(lifted), dtype=bool)
        self._plain = np.array([j for term in terms if not term.codings for j in term.columns], dtype=np.intp)
        self.found: list[PureRows] = []

    @property
    def left(self) -> Mask:
        return self._lifted & ~self._explained

    @property
    def too_few_left(self) -> bool:
        """Whether all the rows not yet explained are separated only because they are so few."""
        remaining = int((~self._explained).sum())
        return bool(self.found and 0 < self.left.sum() == remaining < _ROWS_PER_COLUMN * self._predictor.rank)

    def run(self) -> None:
        for step in range(_MOST_PASSES):
            before = len(self.found)
            for search in (self._simple, self._within_levels):
                if self.left.any() and not self.too_few_left and len(self.found) == before:
                    self._take(search, later=step > 0)
            if len(self.found) == before and step:
                return

    def _take(self, search: Callable[[Sides, Mask], Iterator[_Partition]], later: bool) -> None:
        candidates = []
        for sides in self._sides:
            active = sides.rows_of(~self._explained) if later else np.ones(len(self._exog), dtype=bool)
            for partition in search(sides, active):
                partition = replace(partition, group=np.where(active, partition.group, -1))
                if (gain := self._moved(sides, self._signs(sides, partition)[partition.group]).sum()) > 0:
                    candidates.append((gain, sides, partition))
        for _, sides, partition in sorted(candidates, key=lambda candidate: -candidate[0]):
            self._accept(sides, partition, later)

    def _signs(self, sides: Sides, partition: _Partition) -> Array:
        """Return each group's pull, if its rows share one and some are still to be explained; then 0, for no group."""
        number, size = partition.group + 1, len(partition.conditions) + 1
        pulls, counts = np.bincount(number, sides.pull, size), np.bincount(number, minlength=size)
        return np.append((np.sign(pulls) * (np.abs(pulls) == counts))[1:], 0.0)

    def _moved(self, sides: Sides, signs: Array) -> Mask:
        """Return the margins that moving the rows by these signs explains; none, if it is no separating direction."""
        change = sides.margin_change(signs) * ~self._explained
        moved = change != 0
        is_valid = (change * self._margins.pull > 0)[moved].all() and self._lifted[moved].all()
        return np.asarray(moved & is_valid)

    def _accept(self, sides: Sides, partition: _Partition, later: bool) -> None:
        signs, group = self._signs(sides, partition), partition.group
        moved = self._moved(sides, signs[group])
        useful = distinct(group[sides.rows_of(moved) & (signs[group] != 0)])
        counts = np.bincount(group + 1)[1:]
        for k in useful.tolist():
            level = partition.levels[k] if partition.factor else ""
            outcome = sides.outcomes[int(signs[k])]
            self.found.append(
                PureRows(
                    partition.conditions[k], int(counts[k]), outcome, partition.term, partition.factor, level, later
                )
            )
        self._explained |= moved

    def _simple(self, sides: Sides, active: Mask) -> Iterator[_Partition]:
        if abs(sides.pull @ active) == active.sum():
            yield _Partition(np.zeros(len(active), dtype=np.intp), "", [""])
        yield from self._cells
        for j in self._ordered_columns(sides, np.flatnonzero(active), self._plain):
            yield from self._threshold(sides, active, j, through_zero=not self._has_constant)

    def _within_levels(self, sides: Sides, active: Mask) -> Iterator[_Partition]:
        """Yield the thresholds that hold in one level alone, as under an interaction."""
        if self._predictor.raw is not None:
            return
        wanted, subsets = sides.rows_of(self.left), []
        for partition in (*self._cells, *self._dummies):
            counts = np.bincount(partition.group[wanted] + 1)[1:]
            sizes = np.bincount(partition.group + 1)[1:]
            subsets += [(-counts[k], sizes[k], partition, k) for k in np.flatnonzero(counts).tolist()]
        for *_, partition, k in sorted(subsets, key=lambda subset: subset[:2])[:_MOST_SUBSETS]:
            inside = active & (partition.group == k)
            for j in self._ordered_columns(sides, np.flatnonzero(inside), self._plain):
                for split in self._threshold(sides, inside, j, must_be_spanned=True):
                    conditions = [f"{partition.conditions[k]} and {text}" for text in split.conditions]
                    yield replace(split, conditions=conditions, term=f"{partition.term}:{split.term}")

    def _ordered_columns(self, sides: Sides, rows: Indices, columns: Indices) -> list[int]:
        """Return the columns in which a sample of these rows leaves room for a threshold."""
        rows = rows[:: 1 + len(rows) // _SAMPLE]
        values, pull = self._exog[np.ix_(rows, columns)], sides.pull[rows]
        gaps = [_gap(values, way * pull) for way in (1, -1)]
        return [int(j) for j in columns[(gaps[0][0] <= gaps[0][1]) | (gaps[1][0] <= gaps[1][1])]]

    def _threshold(
        self, sides: Sides, inside: Mask, j: int, through_zero: bool = False, must_be_spanned: bool = False
    ) -> Iterator[_Partition]:
        column, label = np.ascontiguousarray(self._exog[:, j]), self._predictor.labels[j]
        values = column[inside]
        for way in (1, -1):
            low, high = map(float, _gap(values, way * sides.pull[inside]))
            if not (low <= 0 <= high if through_zero else low <= high and np.isfinite([low, high]).all()):
                continue
            cut = 0.0 if through_zero else _roundest(low, high)
            if not must_be_spanned or self._spans(inside * (column - cut)):
                group = np.where(inside & (column != cut), column > cut, -1)
                conditions = [
                    _side(label, values[values < cut], "<", cut),
                    _side(label, values[values > cut], ">", cut),
                ]
                yield _Partition(group, label, conditions)

    @cached_property
    def _cells(self) -> list[_Partition]:
        """Of each term of factors, the simplest first; and of dummies that a formula lists one by one."""
        found = [(term, self._terms) for term in sorted(self._terms, key=lambda term: len(term.levels)) if term.codings]
        if len(self._plain) > 1:
            unnamed = design_terms(self._predictor, [])
            found += [(term, [term]) for term in unnamed if term.codings and np.isin(term.columns, self._plain).all()]
        return [self._partition(term, cells_of(term, terms, self._exog)) for term, terms in found]

    def _partition(self, term: Term, cells: Indices) -> _Partition:
        present = distinct(cells[cells >= 0])
        named = [term.cell(cell) for cell in present]
        group, factor = np.where(cells < 0, -1, np.searchsorted(present, cells)), term.plain_name
        if len(term.levels) > 1:
            names = [cell_name(cell) for cell in named]
            return _Partition(group, factor, names, factor, names)
        pairs = [_level_words(term, cell[factor], number) for number, cell in enumerate(named, 1)]
        return _Partition(group, factor, [pair[0] for pair in pairs], factor, [pair[1] for pair in pairs])

    @cached_property
    def _dummies(self) -> list[_Partition]:
        partitions = []
        for j in self._plain.tolist():
            column, label = self._exog[:, j], self._predictor.labels[j]
            if len(np.unique(column[:_SAMPLE])) <= 2 and self._predictor.is_two_valued(j) and np.ptp(column):
                conditions = [f"{label} = {value:g}" for value in (column.min(), column.max())]
                partitions.append(_Partition((column > column.min()).astype(np.intp), label, conditions))
        return partitions

    @cached_property
    def _has_constant(self) -> bool:
        predictor = self._predictor
        return predictor.intercept is not None or predictor.raw is not None or self._spans(np.ones(len(self._exog)))

    @cached_property
    def _inverse_products(self) -> Array:
        standardizer = self._predictor.standardizer
        return standardizer @ np.linalg.pinv(self._predictor.gram, EXACT**2, hermitian=True) @ standardizer.T

    def _spans(self, values: Array) -> bool:
        """Return whether some coefficients give each row this index."""
        weights = np.ones(len(values)) if self._predictor.weights is None else self._predictor.weights
        fitted = self._exog @ (self._inverse_products @ ((weights * values) @ self._exog)) / weights.sum()
        return bool(np.abs(fitted - values).max() <= np.sqrt(EXACT) * np.abs(values).max())


def _level_words(term: Term, level: object, number: int) -> tuple[str, str]:
    """Return a level as a condition, and as an item of a list. Without a formula, its column names it."""
    factor = term.plain_name
    if level is None:
        is_reference = sum(other is None for other in term.levels[factor]) == 1
        name = "the reference level" if is_reference else f"level {number}"
        return f"{name} of {factor}" + " (all its columns 0)" * is_reference, name
    for column in (level, *(f"{factor}{joint}{level}" for joint in "_=. ")):
        if term.variables != (factor,) and column in term.variables:
            return f"{column} = 1", str(column)
    return f"{factor} = {level}", str(level)


def _gap(values: Array, pull: Array) -> tuple[Array, Array]:
    """Return the highest value in a row that does not pull up, and the lowest in one that does not pull down."""
    return values[pull <= 0].max(axis=0, initial=-np.inf), values[pull >= 0].min(axis=0, initial=np.inf)


def _roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits strictly between the two, unless they are equal."""
    middle = low / 2 + high / 2
    shorter = (0.0, *(float(f"{middle:.{digits}g}") for digits in range(1, 16)))
    return next((number for number in shorter if low < number < high), middle)


def _side(label: str, values: Array, sign: str, cut: float) -> str:
    """Return a condition that holds for just these values, which lie on one side of the cut."""
    if not len(values):
        return ""
    nearest = float(values.max() if sign == "<" else values.min())
    if values.min() == values.max() and _is_short(nearest) and (len(values) > 1 or abs(nearest) == 1):
        return f"{label} = {nearest:.15g}"
    return f"{label} {sign} {cut if _is_short(cut) else _roundest(*sorted([cut, nearest])):.15g}"


def _is_short(number: float) -> bool:
    return float(f"{number:g}") == number
