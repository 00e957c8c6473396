"""Which columns to drop from a collinear design, and the simplest true account of why."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hessfix.diagnosis import wording
from hessfix.diagnosis.collinearity import Dependences
from hessfix.diagnosis.nullspace import echelon, in_parameters
from hessfix.likelihood import Predictor
from hessfix.likelihood.terms import Term, cells_of
from hessfix.support.arrays import Array, Indices
from hessfix.support.prose import MOST_LISTED, linear_form

_LONGEST_EQUATION = 6  # columns; a longer dependence among factors is told by its terms
_CANCELS = 1e-6  # of the largest term in a sum; what is left is rounding error
_INTERCEPT_NAMES = ("const", "Intercept")


@dataclass(frozen=True, eq=False)
class Account:
    """One cause of some dependences. The columns are positions in the design."""

    message: str
    advice: str
    involved: Indices


def _is_factor(term: Term) -> bool:
    return bool(term.codings) and len(term.columns) > 1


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
        """Dependences that have the same cause share an account."""
        groups: dict[tuple[object, ...], list[int]] = {}
        for k in range(len(self.dropped)):
            groups.setdefault(self._cause(k), []).append(k)
        accounts = []
        for (describe, *details), members in groups.items():
            assert callable(describe)
            involved = np.flatnonzero(self._vectors[:, members].any(axis=1))
            advice = wording.drop_advice([self._labels[self.dropped[k]] for k in members])
            accounts.append(Account(describe(members, *details), advice, involved))
        return accounts

    def _columns(self, k: int) -> Indices:
        return np.flatnonzero(self._vectors[:, k])

    def _terms_in(self, members: Sequence[int]) -> list[Term]:
        columns = np.flatnonzero(self._vectors[:, members].any(axis=1)).tolist()
        return list(dict.fromkeys(self._term_of[j] for j in columns if j != self._predictor.intercept))

    def _cause(self, k: int) -> tuple[object, ...]:
        """The method that describes dependence k, and whatever keeps it apart from others of that kind."""
        columns, own, terms = self._columns(k), self._term_of[self.dropped[k]], self._terms_in([k])
        others = tuple(term for term in terms if term is not own)
        if self._is_absorbed(k):
            return (self._absorbed,)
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
        forms = [linear_form([(name, w / own[0][1]) for name, w in own]) for own in map(self._weights, members)]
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
        return self._scoped(wording.overlap_text([term.plain_name for term in self._terms_in(members)], len(members)))

    def _equation(self, members: list[int], k: int) -> str:
        dropped = self._labels[self.dropped[k]]
        equation = wording.equation_text(self._weights(k), dropped, self._predictor.rows_meant)
        is_constant = len(self._columns(k)) == 2 and self._predictor.intercept in self._columns(k)
        return f"{dropped} does not vary: " * is_constant + equation

    def _scoped(self, text: str) -> str:
        return wording.scoped(text, self._predictor.rows_meant)
