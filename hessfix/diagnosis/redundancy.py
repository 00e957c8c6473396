"""Which columns to drop from a collinear design, and the simplest true account of why."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from hessfix.diagnosis import wording
from hessfix.diagnosis.collinearity import Dependences
from hessfix.diagnosis.nullspace import echelon, in_parameters
from hessfix.likelihood import Predictor
from hessfix.likelihood.terms import Term, cells_of
from hessfix.support.arrays import Array, Indices
from hessfix.support.prose import MOST_LISTED, linear_form, listing

_LONGEST_EQUATION = 6  # columns; a longer dependence among factors is told by its terms
_CANCELS = 1e-6  # of the largest term in a sum; what is left is rounding error
_MOST_TRENDS = 3  # linear, quadratic and cubic; with more free directions, factors overlap in some other way
_MANY_STEPS = 5  # distinct weights, at which dummies that belong to no known factor show a trend by themselves
_INTERCEPT_NAMES = ("const", "Intercept")


@dataclass(frozen=True, eq=False)
class Account:
    """One cause of some dependences. The columns are positions in the design."""

    message: str
    advice: str
    involved: Indices
    trend: str = ""  # if a trend is not identified, the term in which the user must choose a second reference
    references: Sequence[str] = ()  # columns that would serve as that


def _is_factor(term: Term) -> bool:
    return bool(term.codings) and len(term.columns) > 1


def _is_event_time(term: Term) -> bool:
    """Return whether the term is one factor with negative numbers among its levels."""
    levels = [level for own in term.levels.values() for level in own]
    return len(term.levels) == 1 and _is_factor(term) and any(isinstance(x, Real) and x < 0 for x in levels)


def _steps(weights: Array) -> int:
    """Return the number of distinct rows in these (levels, dependences) weights if they form a trend; otherwise 0.

    Dependences that only shift sets of levels together leave as few distinct rows as their rank allows.
    """
    moves = np.asarray(weights - weights[0])
    moves = moves / np.maximum(np.abs(moves).max(axis=0, initial=0.0), _CANCELS * np.abs(weights).max(initial=1e-300))
    rank = int(np.linalg.matrix_rank(moves, 100 * _CANCELS)) if moves.size else 0
    if not 0 < rank <= _MOST_TRENDS:
        return 0
    distinct = 1 + int((np.diff(np.sort(moves @ np.sqrt(np.arange(2, 2 + moves.shape[1])))) > 100 * _CANCELS).sum())
    return distinct if distinct > rank + 1 else 0


class Redundancy:
    """A design's dependences, in a basis where each makes one column of `dropped` a combination of those kept."""

    def __init__(self, predictor: Predictor, terms: Sequence[Term], labels: Sequence[str], found: Dependences) -> None:
        self._predictor, self._terms, self._labels, self._found = predictor, terms, labels, found
        self._bases: dict[tuple[int, ...], tuple[Array, list[int]]] = {}
        self._term_of = {int(j): term for term in terms for j in term.columns}
        involved = {self._term_of[j] for j in found.order}
        factors = [set(term.variables) for term in involved if term.levels and len(term.variables) > 1]
        self._marginal = {term for term in involved if any(set(term.variables) < other for other in factors)}
        # A variable that a factor absorbs must go itself: if a level went, its coefficient would be that level's.
        _, pivots = self._basis(lambda term: len(term.columns) * _is_factor(term))
        whole = {term for term in involved if np.isin(term.columns, pivots).all()}
        self._vectors, self.dropped = self._basis(lambda term: -np.inf if term in whole else self._size_first(term))
        self._whole = {term for term in whole if np.isin(term.columns, self.dropped).all()}

    @cached_property
    def dummies_first(self) -> list[int]:
        """Columns whose removal ends the collinearity, taken from factors wherever that can be."""
        return self._basis(self._size_first)[1]

    @staticmethod
    def _size_first(term: Term) -> float:
        return -len(term.columns) * _is_factor(term)

    def _basis(self, rank: Callable[[Term], float]) -> tuple[Array, list[int]]:
        predictor, found = self._predictor, self._found

        def preference(j: int) -> tuple[bool, float, bool, float]:
            term = self._term_of[j]
            # The commonest level makes the best reference.
            share = round(predictor.means[j], 9) if term.codings and len(term.columns) > 2 else 0.0
            return term in self._marginal, rank(term), j in found.separating, -share

        order = tuple(sorted(found.order, key=preference))
        if order not in self._bases:
            self._bases[order] = echelon(found.null, order)
        sparse, pivots = self._bases[order][0], list(self._bases[order][1])
        vectors = in_parameters(predictor.standardizer, sparse)
        for k, j in enumerate(pivots):  # of two constant columns, the one that was meant as the intercept stays
            is_meant = self._labels[j] in _INTERCEPT_NAMES and predictor.intercept not in (None, *pivots)
            if is_meant and set(np.flatnonzero(vectors[:, k])) == {j, predictor.intercept}:
                pivots[k] = int(predictor.intercept or 0)
        return vectors, pivots

    def accounts(self) -> list[Account]:
        """Return an account of each cause, which covers all the dependences that have it."""
        groups: dict[tuple[object, ...], list[int]] = {}
        for k in range(len(self.dropped)):
            groups.setdefault(self._cause(k), []).append(k)
        trend, taken = self._trend(
            [k for (describe, *_), own in groups.items() if describe != self._empty for k in own]
        )
        accounts, terms = [], {self._labels[j]: term.plain_name for j, term in self._term_of.items()}
        for (describe, *details), every in groups.items():
            assert callable(describe)
            if members := [k for k in every if k not in taken]:
                dropped = [self._labels[self.dropped[k]] for k in members]
                advice = wording.drop_advice(dropped, terms, self._heirs(members, describe, *details))
                advice = self._way_to_test(members, describe, *details) + advice
                accounts.append(Account(describe(members, *details), advice, self._involved(members)))
        return accounts + trend

    def _involved(self, members: Sequence[int]) -> Indices:
        return np.flatnonzero(self._vectors[:, members].any(axis=1))

    def _heirs(self, members: list[int], describe: object, *details: Any) -> list[str]:
        """Return the terms whose coefficients change their meaning, where the cause alone does not make that plain."""
        if describe not in (self._overlap, self._equation) and not (describe == self._nested and len(details[0]) > 1):
            return []
        return [term.plain_name for term in self._terms_in(members) if term not in self._whole]

    def _way_to_test(self, members: list[int], describe: object, *details: Any) -> str:
        """Return advice on the interaction that can still be estimated, for a trait that is constant within groups."""
        is_absorbed = describe == self._absorbed and len(self._columns(members[0])) == 1
        if not (is_absorbed or (describe == self._nested and len(details[0]) == 1)):
            return ""
        idle = {*self._involved(range(len(self.dropped))).tolist(), self._predictor.intercept}
        varying = [term for term in self._terms if idle.isdisjoint(term.columns) and len(term.variables) == 1]
        trait = self._term_of[self.dropped[members[0]]]
        is_tested = any(set(trait.variables) < set(term.variables) for term in self._terms)
        return "" if is_tested else wording.interaction_advice(trait.name, varying[0].name if varying else "") + " "

    def _trend(self, members: list[int]) -> tuple[list[Account], list[int]]:
        """Return an account of the dependences that move several factors' levels by steps, and those dependences.

        Event time, unit and period do that, as do age, period and cohort. Dropping one level is then an assumption.
        """
        predictor = self._predictor
        lone = [j for j in self._involved(members).tolist() if len(self._term_of[j].columns) == 1]
        lone = [j for j in lone if j != predictor.intercept and predictor.is_two_valued(j)]
        events = [j for term in self._terms if _is_event_time(term) for j in term.columns]
        # A whole variable that the levels determine is simply dropped, unless event time would take over its trend.
        members = [
            k
            for k in members
            if self._term_of[self.dropped[k]] not in self._whole
            or self._vectors[events, k].any()
            or (self.dropped[k] in lone and np.count_nonzero(self._vectors[lone, k]) > 1)
        ]
        vectors, graded = self._vectors[:, members], list[tuple[bool, str, list[int]]]()
        for term in self._terms_in(members):
            if len(term.levels) == 1 and len(term.codings) == 1 and (term.codings[0].columns >= 0).all():
                (contrasts,) = term.codings[0].contrasts.values()
                if _steps(contrasts @ vectors[term.codings[0].columns]):
                    graded.append((not _is_event_time(term), term.plain_name, term.columns.tolist()))
        lone = [j for j in lone if vectors[j].any()]
        if steps := _steps(np.vstack([vectors[lone], np.zeros(len(members))])):
            graded.append((False, f"the dummies {self._labels[lone[0]]} to {self._labels[lone[-1]]}", lone))
        if len(graded) < 2 and steps < _MANY_STEPS:
            return [], []
        graded.sort(key=lambda group: group[0])
        whole = [j for j in self.dropped if self._term_of[j] in self._whole]
        order = graded[0][2] + whole + [j for *_, columns in graded for j in columns]
        members = [k for k in members if sum(self._vectors[own, k].any() for *_, own in graded) >= min(2, len(graded))]
        if not members:
            return [], []
        null = np.linalg.qr(self._vectors[:, members])[0]
        references = [self._labels[j] for j in echelon(null, order + self._found.order)[1]]
        message = self._scoped(wording.trend_text([name for _, name, _ in graded]))
        return [Account(message, "", self._involved(members), graded[0][1], references)], members

    def _columns(self, k: int) -> Indices:
        return np.flatnonzero(self._vectors[:, k])

    def _terms_in(self, members: Sequence[int]) -> list[Term]:
        columns = self._involved(members).tolist()
        return list(dict.fromkeys(self._term_of[j] for j in columns if j != self._predictor.intercept))

    def _cause(self, k: int) -> tuple[object, ...]:
        """Return the method that describes dependence k, and whatever keeps it apart from others of that kind."""
        columns, own, terms = self._columns(k), self._term_of[self.dropped[k]], self._terms_in([k])
        others = tuple(term for term in terms if term is not own)
        if self._is_absorbed(k):
            is_among_levels = len(columns) > 2 and any(map(_is_factor, terms)) and own not in self._whole
            return (self._overlap if is_among_levels else self._absorbed,)
        is_within = all(term.codings and set(term.levels) <= set(own.levels) for term in terms)
        if own.codings and is_within and len(self._empty_cells[own]):
            return self._empty, own
        if len(columns) == 1:
            return (self._zero,)
        if self._is_trap(k) and (len(columns) > _LONGEST_EQUATION or self._trap_is_unclear):
            return (self._trap,)
        is_nested = own in self._whole and others and all(map(_is_factor, others))
        if is_nested and (len(columns) > _LONGEST_EQUATION or len(others) == 1):
            return self._nested, others
        if len(columns) > _LONGEST_EQUATION and any(map(_is_factor, terms)):
            return (self._overlap,)
        return self._equation, k

    def _is_absorbed(self, k: int) -> bool:
        if self._predictor.raw is None:
            return False
        parts = self._predictor.raw[:, self._columns(k)] * self._vectors[self._columns(k), k]
        return bool(np.abs(parts.sum(axis=1)).max() > _CANCELS * np.abs(parts).max())

    def _is_trap(self, k: int) -> bool:
        terms, intercept = self._terms_in([k]), self._predictor.intercept
        if len(terms) != 1 or not _is_factor(terms[0]) or intercept is None or not self._vectors[intercept, k]:
            return False
        weights = self._vectors[terms[0].columns, k]
        return bool(np.ptp(weights[weights != 0]) < _CANCELS * np.abs(weights).max())

    @cached_property
    def _trap_is_unclear(self) -> bool:
        """Whether there are several, or the constant is an ordered model's first cut."""
        is_cut = self._predictor.means[self._predictor.intercept or 0] < 0
        return bool(is_cut or sum(map(self._is_trap, range(len(self.dropped)))) > 1)

    @cached_property
    def _empty_cells(self) -> dict[Term, Indices]:
        exog, empty = self._predictor.user_columns, {}
        for term in {self._term_of[j] for j in self.dropped if self._term_of[j].codings}:
            cells, total = cells_of(term, self._terms, exog), int(np.prod(list(map(len, term.levels.values()))))
            is_known = (cells >= 0).all()
            empty[term] = np.flatnonzero(np.bincount(cells, minlength=total) == 0) if is_known else cells[:0]
        return empty

    def _weights(self, k: int) -> list[tuple[str, float]]:
        return [(self._labels[j], self._vectors[j, k]) for j in self._columns(k)]

    def _absorbed(self, members: list[int]) -> str:
        forms = [
            linear_form([(name, weight / own[0][1]) for name, weight in own])
            if len(own) <= _LONGEST_EQUATION
            else f"a combination of {listing(term.plain_name for term in self._terms_in([k]))}"
            for k, own in zip(members, map(self._weights, members), strict=True)
        ]
        return wording.absorbed_text(forms, self._predictor.absorbed_by)

    def _empty(self, members: list[int], term: Term) -> str:
        empty = self._empty_cells[term]
        shown = [wording.cell_name(term.cell(cell)) for cell in empty[: max(1, MOST_LISTED // len(term.levels))]]
        return self._scoped(wording.empty_cells_text(term.name, shown, len(empty), len(members)))

    def _zero(self, members: list[int]) -> str:
        return wording.zero_columns_text([self._labels[self.dropped[k]] for k in members], self._predictor.rows_meant)

    def _trap(self, members: list[int]) -> str:
        intercept = self._labels[self._predictor.intercept or 0]
        return self._scoped(wording.dummy_trap_text([term.plain_name for term in self._terms_in(members)], intercept))

    def _nested(self, members: list[int], factors: Sequence[Term]) -> str:
        variables = dict.fromkeys(self._term_of[self.dropped[k]].plain_name for k in members)
        return self._scoped(wording.nested_text(list(variables), [term.plain_name for term in factors]))

    def _overlap(self, members: list[int]) -> str:
        names = [term.plain_name for term in self._terms_in(members)]
        names += [self._predictor.absorbed_by] * any(map(self._is_absorbed, members))
        terms = [self._term_of[self.dropped[k]] for k in members]
        is_trend = len(names) > 2 and any(term in self._whole and not term.levels for term in terms)
        return self._scoped(wording.overlap_text(names, len(members))) + wording.NO_SEPARATE_TRENDS * is_trend

    def _equation(self, members: list[int], k: int) -> str:
        dropped = self._labels[self.dropped[k]]
        equation = wording.equation_text(self._weights(k), dropped, self._predictor.rows_meant)
        is_constant = len(self._columns(k)) == 2 and self._predictor.intercept in self._columns(k)
        is_sum = sum(not self._predictor.is_two_valued(j) for j in self._columns(k).tolist()) > 2
        return f"{dropped} does not vary: " * is_constant + equation + wording.NO_SEPARATE_TRENDS * is_sum

    def _scoped(self, text: str) -> str:
        return wording.scoped(text, self._predictor.rows_meant)
