"""The fewest terms that separate some rows, where no one level or threshold does."""

from collections.abc import Sequence
from itertools import chain, combinations, islice

import numpy as np

from hessfix.diagnosis.cones import find_cone
from hessfix.diagnosis.nullspace import null_space
from hessfix.support.arrays import Array, Indices, Mask

_WORKING_ROWS = 1000  # the search runs on this many typical rows and as many close ones, and is checked on all
_ROUNDS = 4  # of taking in the rows that the answer left behind
_MOST_REMOVALS = 80  # tried in turn; each is a few Newton steps
_MOST_SUBSETS = 300  # tried in full, smallest first: every pair of 24 terms
_ZERO = 1e-8  # a coefficient, in standardized units, along a direction of length 1


def sparsest_terms(rows: Array, wanted: Mask, coefficients: Array, terms: Sequence[Indices]) -> tuple[list[int], Array]:
    """Return few `terms`, and a d in them such that ``rows @ d`` is positive where `wanted` and nowhere negative.

    Each term lists rows of `coefficients`, which maps d to the standardized parameters. No term can be spared from the
    answer, and it is the smallest there is if the terms are few.
    """
    everything = [k for k, term in enumerate(terms) if np.abs(coefficients[term]).max(initial=0) > _ZERO]
    whole = _Search(rows, wanted, coefficients, terms)
    working = np.arange(len(rows)) % (1 + len(rows) // _WORKING_ROWS) == 0
    for _ in range(_ROUNDS):
        chosen, direction = _Search(rows[working], wanted[working], coefficients, terms).fewest(everything)
        if working.all():
            return chosen, direction
        if (checked := whole.direction(chosen)) is not None:
            return chosen, checked
        working[np.argsort(np.where(working, np.inf, rows @ direction))[:_WORKING_ROWS]] = True
    return everything, np.zeros(rows.shape[1])


class _Search:
    def __init__(self, rows: Array, wanted: Mask, coefficients: Array, terms: Sequence[Indices]) -> None:
        self._rows, self._wanted, self._coefficients, self._terms = rows, wanted, coefficients, terms
        self._too_few: list[set[int]] = []

    def direction(self, chosen: Sequence[int]) -> Array | None:
        """Return a direction that lifts the wanted rows with these terms alone, if there is any."""
        if any(known.issuperset(chosen) for known in self._too_few):
            return None
        fixed = self._coefficients[[j for k, term in enumerate(self._terms) if k not in chosen for j in term]]
        span = null_space(fixed, np.eye(fixed.shape[1]), _ZERO)
        if not span.shape[1]:
            return None
        cone = find_cone(self._rows, np.ones(len(self._rows)), span)
        if cone.lifted[self._wanted].all():
            return span @ cone.direction
        self._too_few.append(set(chosen))
        return None

    def fewest(self, chosen: list[int]) -> tuple[list[int], Array]:
        direction = self.direction(chosen)
        if direction is None:
            return chosen, np.zeros(self._rows.shape[1])
        candidates, (chosen, direction) = self._by_weight(chosen, direction)[::-1], self._pruned(chosen, direction)
        smaller = chain.from_iterable(combinations(candidates, size) for size in range(1, len(chosen)))
        for subset in islice(smaller, _MOST_SUBSETS):
            if (other := self.direction(subset)) is not None:
                return sorted(subset), other
        return sorted(chosen), direction

    def _by_weight(self, chosen: list[int], direction: Array) -> list[int]:
        return sorted(chosen, key=lambda k: np.linalg.norm(self._coefficients[self._terms[k]] @ direction))

    def _pruned(self, chosen: list[int], direction: Array) -> tuple[list[int], Array]:
        """Remove the terms that weigh least, many at a time for as long as that works."""
        needed: set[int] = set()
        batch = len(chosen)
        for _ in range(_MOST_REMOVALS):
            spare = [k for k in self._by_weight(chosen, direction) if k not in needed]
            if not spare:
                break
            batch = max(1, min(batch, len(spare) // 2))
            rest = [k for k in chosen if k not in spare[:batch]]
            if (other := self.direction(rest)) is not None:
                chosen, direction = rest, other
            elif batch == 1:
                needed.add(spare[0])
            else:
                batch //= 2
        return chosen, direction
