"""The factors of a design, under any coding and with or without a formula.

A factor is a set of k columns that sort the rows into at most k + 1 kinds, its levels.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hessfix.support.arrays import Array, Indices, Mask

_FIRST_ROWS = 64  # enough to rule out nearly every continuous column without reading it
_CELLS_PER_BLOCK = 1 << 20
_LEVEL = re.compile(r"\[[^\]]*\]|(?<=\))(\.(Linear|Quadratic|Cubic)|\^\d+)")  # as in C(state)[T.Iowa]


@dataclass(frozen=True, eq=False)
class Factor:
    """``exog[:, positions] == contrasts[codes]``. Every level has a row."""

    name: str
    positions: Indices
    codes: Indices
    contrasts: sparse.csr_array  # (levels, columns)

    @property
    def levels(self) -> int:
        return int(self.contrasts.shape[0])

    @property
    def is_indicators(self) -> bool:
        """Whether each column marks one level, which leaves at most one, the reference, without a column."""
        contrasts = self.contrasts
        per_level, per_column = np.diff(contrasts.indptr), np.bincount(contrasts.indices, minlength=1)
        return bool((contrasts.data == 1).all() and per_level.max() <= 1 and per_column.max() <= 1)


def find_factors(exog: Array, labels: Sequence[str]) -> list[Factor]:
    """Return the factors of two columns or more, those with the most levels first."""
    groups: dict[str, list[int]] = defaultdict(list)
    for position, label in enumerate(labels):
        if _LEVEL.search(label):
            groups[_LEVEL.sub("", label)].append(position)
    factors = [_factor(exog, np.array(group), name) for name, group in groups.items() if len(group) > 1]
    rest = np.ones(exog.shape[1], dtype=bool)
    for factor in filter(None, factors):
        rest[factor.positions] = False
    first = exog[:_FIRST_ROWS]
    for positions in _disjoint_indicators(
        exog, np.flatnonzero(rest & ((first == 0) | (first == 1)).all(axis=0)), labels
    ):
        factors.append(_factor(exog, positions, _common_name(labels, positions)))
        rest[positions] = False
    factors += [_factor(exog, run, _common_name(labels, run)) for run in _signed_contrasts(exog, rest)]
    return sorted(filter(None, factors), key=lambda factor: -factor.levels)


def whole_interactions(exog: Array, labels: Sequence[str]) -> list[Factor]:
    """Return the interactions of a formula's factors, each with its main effects, which make every cell a level."""
    parts = [set(_LEVEL.sub("", label).split(":")) for label in labels]
    found = []
    for whole in {frozenset(own) for own in parts if len(own) > 1}:
        positions = np.flatnonzero([own <= whole for own in parts])
        found.append(_factor(exog, positions, ":".join(sorted(whole))))
    return sorted(filter(None, found), key=lambda factor: factor.name)


def sparse_columns(exog: Array, positions: Indices) -> sparse.csc_array:
    """Return these columns as a sparse array. They are read in memory order, and never copied whole."""
    if exog.flags.f_contiguous:
        rows = [np.flatnonzero(exog[:, j] != 0) for j in positions]
        values = [exog[own, j] for own, j in zip(rows, positions, strict=True)]
        parts = np.concatenate([[], *values]), np.concatenate([np.zeros(0, dtype=int), *rows])
        return sparse.csc_array((*parts, np.cumsum([0, *map(len, rows)])), shape=(len(exog), len(positions)))
    step, wanted = max(1, _CELLS_PER_BLOCK // exog.shape[1]), np.isin(np.arange(exog.shape[1]), positions)
    tops = range(0, len(exog), step)
    cells = [np.flatnonzero((exog[top : top + step] != 0) & wanted) + top * exog.shape[1] for top in tops]
    where = np.divmod(np.concatenate(cells), exog.shape[1])
    return sparse.csc_array((exog[where], where), shape=exog.shape)[:, positions]


def _factor(exog: Array, positions: Indices, name: str) -> Factor | None:
    most = len(positions) + 1
    mix = np.sqrt(2.0 + np.arange(len(positions))) + np.sin(np.arange(len(positions)))  # no two levels sum alike
    if len(np.unique((exog[: _FIRST_ROWS + 2 * most : 1 + most // _FIRST_ROWS, positions] * mix).sum(axis=1))) > most:
        return None
    columns = sparse_columns(exog, positions).tocsr()
    _, first, codes = np.unique(columns @ mix, return_index=True, return_inverse=True)
    if not 1 < len(first) <= most or (columns[first[codes]] != columns).nnz:
        return None
    # In the order of their columns, with a reference level first.
    order = np.argsort(abs(columns[first]).sign() @ np.arange(1.0, most), kind="stable")
    return Factor(name, positions, np.argsort(order)[codes], columns[first[order]])


def _disjoint_indicators(exog: Array, candidates: Indices, labels: Sequence[str]) -> Iterator[Indices]:
    """Yield the longest run of columns that never overlap, with any stray ones that fit into it; then the next."""
    if len(candidates) < 2:
        return
    columns = sparse_columns(exog, candidates)
    spans = zip(candidates.tolist(), columns.indptr[:-1], columns.indptr[1:], strict=True)
    rows = {j: columns.indices[a:b] for j, a, b in spans if 0 < b - a < len(exog) and (columns.data[a:b] == 1).all()}
    runs: list[list[int]] = []
    owner = np.full(len(exog), -1)
    for j, own in rows.items():
        if not runs or (owner[own] == len(runs)).any():
            runs.append([])
        runs[-1].append(j)
        owner[own] = len(runs)
    for run in sorted(runs, key=len, reverse=True):
        members, taken = [], np.zeros(len(exog), dtype=bool)
        for j in _with_one_prefix([*run, *rows], run, labels):
            if j in rows and not taken[rows[j]].any():
                taken[rows.pop(j)] = True
                members.append(j)
        if len(members) > 1:
            yield np.sort(members)


def _with_one_prefix(candidates: list[int], run: Sequence[int], labels: Sequence[str]) -> list[int]:
    """Return the candidates that are named like the run, if it is named as pandas' `get_dummies` would name it."""
    prefix = _prefix([labels[j] for j in run])
    return [j for j in candidates if labels[j].startswith(f"{prefix}_")] if prefix else candidates


def _prefix(labels: Sequence[str]) -> str:
    """Return the longest text before an underscore that most of these labels begin with, if there is one."""
    counts = Counter(label[: mark.start()] for label in labels for mark in re.finditer("_", label))
    return max((text for text, count in counts.items() if 2 * count > len(labels)), key=len, default="")


def _signed_contrasts(exog: Array, candidates: Mask) -> Iterator[Indices]:
    """Yield the runs of columns that are coded as by sum or Helmert contrasts, which take three values."""
    run: list[int] = []
    codes = np.zeros(len(exog), dtype=np.intp)
    for j in np.flatnonzero(candidates).tolist():
        if len(np.unique(exog[:_FIRST_ROWS, j])) > 3 or not exog[:, j].min() < 0 < exog[:, j].max():
            run = []
            continue
        own = np.unique(exog[:, j], return_inverse=True)[1]
        codes = np.unique(codes * (own.max() + 1) + own, return_inverse=True)[1] if run else own
        run.append(j)
        if codes.max() > len(run) + 1:  # until its last column, such a factor has one kind of row to spare
            run, codes = [j], own
        if codes.max() <= len(run):
            if len(run) > 1:
                yield np.array(run)
            run = []


def _common_name(labels: Sequence[str], positions: Indices) -> str:
    own = [labels[j] for j in positions]
    return _prefix(own) or f"{own[0]} to {own[-1]}"
