"""The terms of a design: which columns belong together, and which levels of a factor each row has."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hessfix.likelihood.design import Predictor
from hessfix.likelihood.factors import Factor
from hessfix.support.arrays import Array, Indices

_SAME_CELL = 1e-10  # of a random combination of a row's columns, which is of order 1; the rest is rounding
_CHANCE_OVERLAPS = 3.0  # rows that unrelated dummies would share; they share none one time in twenty


@dataclass(frozen=True, eq=False)
class Coding:
    """Columns that are products of the contrasts of some factors. The first factor's contrast varies fastest."""

    contrasts: Mapping[str, Any]  # for each factor, a (levels, contrasts) matrix, dense or sparse
    columns: Indices  # in the design; -1 for a column that was dropped from it


@dataclass(frozen=True, eq=False)
class Term:
    """Columns of one design that stand or fall together."""

    name: str  # as the formula spells it, such as "C(state):age"
    columns: Indices  # in the design
    variables: tuple[str, ...] = ()  # the data's columns that it is made from, such as "state" and "age"
    levels: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # of each factor, such as "state"
    codings: tuple[Coding, ...] = ()  # only if it is made of factors alone

    @property
    def plain_name(self) -> str:
        """``state`` for ``C(state, Sum)``; the name itself if the term is not made of factors alone."""
        return ":".join(self.levels) if self.codings else self.name

    def cell(self, number: int) -> dict[str, Any]:
        """Return the level of each factor in a cell that `cells_of` numbered."""
        position = np.unravel_index(number, [len(levels) for levels in self.levels.values()])
        return {factor: levels[k] for (factor, levels), k in zip(self.levels.items(), position, strict=True)}


def design_terms(predictor: Predictor, formula: Sequence[Term]) -> list[Term]:
    """Return, in column order, the formula's terms and one for each factor and each single column that is left."""
    terms, labels = list(formula), predictor.labels
    left = set(range(len(labels))) - {int(j) for term in terms for j in term.columns}
    for factor in predictor.factors if len(left) > 1 else []:
        if left.issuperset(factor.positions.tolist()) and _is_no_accident(factor, labels):
            terms.append(factor_term(factor, labels))
            left.difference_update(factor.positions.tolist())
    terms += [Term(labels[j], np.array([j]), (labels[j],)) for j in left]
    return sorted(terms, key=lambda term: term.columns[0])


def _is_no_accident(factor: Factor, labels: Sequence[str]) -> bool:
    """Return whether the columns share a name, or are too common to miss each other by chance."""
    if not factor.is_indicators or all(labels[j].startswith(factor.name) for j in factor.positions):
        return True
    counts = np.bincount(factor.codes) @ factor.contrasts
    return bool((counts.sum() ** 2 - counts @ counts) / (2 * len(factor.codes)) > _CHANCE_OVERLAPS)


def factor_term(factor: Factor, labels: Sequence[str]) -> Term:
    """Return a factor that no formula describes. A level is named after its indicator, and is None if it has none."""
    own = tuple(labels[j] for j in factor.positions)
    levels: list[str | None] = [None] * factor.levels
    if factor.is_indicators:
        for level, column in zip(*factor.contrasts.nonzero(), strict=True):
            named = re.fullmatch(re.escape(factor.name) + r"(?:\[(?:T\.)?(.*)\]|[_=. ](.*))", own[column])
            levels[level] = named[1] or named[2] if named else own[column]
    coding = Coding({factor.name: factor.contrasts}, factor.positions)
    return Term(factor.name, factor.positions, own, {factor.name: tuple(levels)}, (coding,))


def cells_of(term: Term, terms: Sequence[Term], exog: Array) -> Indices:
    """Return the cell of each row in a term of factors, under any contrasts; -1 where the columns do not tell.

    A random combination of the columns that code those factors takes one value in each cell.
    """
    factors, shape = list(term.levels), [len(levels) for levels in term.levels.values()]
    weights = np.append(np.random.default_rng(0).uniform(1, 2, exog.shape[1]), 0.0)
    keys, used = np.zeros(shape), np.zeros(len(weights))
    for coding in (coding for other in terms for coding in other.codings if set(coding.contrasts) <= set(factors)):
        used[coding.columns] = weights[coding.columns]
        part = weights[coding.columns].reshape([matrix.shape[1] for matrix in coding.contrasts.values()], order="F")
        for matrix in coding.contrasts.values():  # each pass turns the first axis into levels, and moves it last
            part = np.moveaxis((matrix @ part.reshape(len(part), -1)).reshape(-1, *part.shape[1:]), 0, -1)
        axes = [factors.index(factor) for factor in coding.contrasts]
        keys += np.moveaxis(part.reshape(part.shape + (1,) * (len(shape) - part.ndim)), range(len(axes)), axes)
    order = np.argsort(keys, axis=None)
    sorted_keys, values = np.append(keys.ravel()[order], np.inf), exog @ used[:-1]
    first, last = (np.searchsorted(sorted_keys, values + side * _SAME_CELL) for side in (-1, 1))
    return np.where(last - first == 1, np.append(order, -1)[first], -1)
