"""The terms of a design as the default prior sees them, the same under any units, contrasts and reference levels.

A discrete term (a factor, a two-valued column, or the cells of an interaction) has levels. Any other term has slopes,
and a polynomial or a spline is one term. A term's own effect is what is left of its part of the index after a
regression on its parents, which are the constant and the terms that are marginal to it (Nelder 1977).
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from hessfix.design import Design
from hessfix.diagnosis.nullspace import echelon
from hessfix.likelihood.terms import Term
from hessfix.support.arrays import Array, Indices, Mask

TYPICAL_CHANGE = 2.0  # standard deviations, as in Gelman and others (2008)
_FIRST_ROWS = 64  # enough to show that nearly any continuous term is one
_ROUNDING = 1e-7  # of a column's length, below which it adds nothing to the others


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels of all the discrete terms, one term after another. The design's coded factors come last."""

    spans: list[slice]  # of each term
    members: sparse.csr_array  # (levels, rows), with a one where the row has the level
    shares: Array  # of the trials
    parents: Array  # (levels, k): what the terms' parents span, in columns that are orthonormal under the shares
    contrasts: Array  # (levels of the dense terms, dense columns): gives each level's part of the index

    @property
    def freedom(self) -> Array:
        """The part of each level's mean that its parents do not explain. For a main effect it is one less its share."""
        return np.asarray((self.shares > 0) * (1 - self.shares * (self.parents**2).sum(axis=1)).clip(0))

    def effects(self, coefficients: Array) -> Array:
        """Return each level's own effect. For a main effect that is its distance from the term's average."""
        dense, coded = np.split(coefficients, [self.contrasts.shape[1]])
        parts = np.concatenate([self.contrasts @ dense, coded])
        return np.asarray(parts - self.parents @ ((self.shares * parts) @ self.parents))


@dataclass(frozen=True, eq=False)
class Slopes:
    """Some terms that have the same number k of columns."""

    forms: Array  # (terms, k, dense columns): the slopes on an orthonormal basis of what each term adds to its parents
    longest: Array  # (terms,): the most that a typical change can be, in standard deviations
    sparsity: Array  # (terms,): 0 unless most rows have one value, and 1 if nearly all do
    levels: list[slice]  # if the terms are discrete, and so have a prior on their levels too


@dataclass(frozen=True, eq=False)
class Terms:
    """A design without its redundant columns, with its terms. `reduction` gives its dense coefficients."""

    design: Design
    reduction: Array
    has_constant: bool
    is_absorbed: bool  # whether the likelihood compares rows within groups, so that it has no use for the constant
    levels: Levels
    slopes: list[Slopes]


@dataclass(eq=False)
class _Block:
    """A term while it is being sorted."""

    columns: Indices
    variables: frozenset[str]
    is_plain: bool  # whether it is discrete whatever its parents are
    parents: list["_Block"] = field(default_factory=list)

    @property
    def inherited(self) -> Indices:
        return np.concatenate([self.columns[:0], *(parent.columns for parent in self.parents)])


def arrange(
    design: Design,
    terms: Sequence[Term],
    trials: Array | None = None,
    *,
    has_constant: bool = True,
    null: Array | None = None,
    raw: Array | None = None,
) -> Terms:
    """Sort the `terms`, which cover the design's dense columns, into levels and slopes. Each coded factor is a term.

    The columns of `null` are the changes of the dense coefficients that leave the index as it is. With coded factors
    the caller drops the dense columns that are redundant instead. `raw` holds the user's columns if the design's are
    centred within groups.
    """
    exog = design.dense if raw is None else raw
    shares = np.full(len(exog), 1 / len(exog)) if trials is None else trials / trials.sum()
    blocks = _blocks(exog, terms, has_constant)
    is_kept, reduction = _without_redundancy(exog, blocks, null)
    canonical, codes = reduction.copy(), [_codes(exog, block) if has_constant else None for block in blocks]
    residuals: dict[_Block, Array] = {}
    for block in sorted(blocks, key=lambda block: -len(block.parents)):
        own, inherited = (columns[is_kept[columns]] for columns in (block.columns, block.inherited))
        if len(inherited):  # what an interaction shares with its parents is theirs
            parents, columns = (_centred(exog[:, some], shares, has_constant) for some in (inherited, own))
            slopes = _regression(parents, columns, shares)
            canonical[inherited] += slopes @ canonical[own]
            residuals[block] = columns - parents @ slopes
    # A level's mean index hardly depends on a few rows that have no weight, so the prior on levels misses a separation
    # that takes two terms. Each term but the largest is therefore given slopes as well.
    sizes = [0 if own is None else own.max() + 1 for own in codes]
    others = sorted([0, *sizes, *[np.inf] * len(design.factors)])[-2:][0]
    discrete, batches, first = [], defaultdict(list), 0
    for block, own_codes, size in zip(blocks, codes, sizes, strict=True):
        if not len(own := block.columns[is_kept[block.columns]]):
            continue
        if own_codes is not None:
            rows = np.empty(size, dtype=np.intp)
            rows[own_codes] = np.arange(len(exog))
            discrete.append((own_codes, exog[rows][:, block.inherited], exog[rows][:, own] @ canonical[own]))
            first += size
            if size > others or raw is not None:
                continue
        columns = residuals[block] if block in residuals else exog[:, own]
        exposed = 1.0 if size else shares @ _exposed(exog, block)
        longest = max(TYPICAL_CHANGE, exposed**-0.5) if size == 0 else np.inf
        for_each = _root(columns, shares, 0.0 if has_constant else 1 / longest)
        span = slice(first - size, first)
        batches[len(for_each), bool(size)].append((for_each @ canonical[own], longest, max(0, 1 - 2 * exposed), span))
    batched = [(zip(*batch, strict=True), is_discrete) for (k, is_discrete), batch in batches.items() if k]
    slopes_of_terms = [
        Slopes(np.array(forms)[:, :, is_kept], np.array(longest), np.array(sparsity), list(spans) * is_discrete)
        for (forms, longest, sparsity, spans), is_discrete in batched
    ]
    reduced = design if is_kept.all() else design.without(np.flatnonzero(~is_kept))
    levels = _levels(design, discrete, shares, is_kept)
    return Terms(reduced, reduction[is_kept], has_constant, raw is not None, levels, slopes_of_terms)


def _blocks(exog: Array, terms: Sequence[Term], has_constant: bool) -> list[_Block]:
    """Return the terms but the constant, with their parents. Continuous terms of the same variables are joined."""
    blocks: list[_Block] = []
    for term in terms:
        variables, low, high = frozenset(term.variables), *_range(exog, term.columns)
        is_plain = bool(term.codings)
        if len(term.columns) == 1:
            if has_constant and high - low <= _ROUNDING**2 * abs(high):
                continue
            is_plain = bool(((column := exog[:, term.columns[0]]) == low).sum() + (column == high).sum() >= len(exog))
        twin = next((one for one in blocks if one.variables == variables and not (one.is_plain or is_plain)), None)
        if twin is not None:
            twin.columns = np.concatenate([twin.columns, term.columns])
        elif is_plain and not has_constant:  # its levels are then measured from zero
            blocks += [_Block(np.array([j]), variables, True) for j in term.columns]
        else:
            blocks.append(_Block(term.columns, variables, is_plain))
    for block in (block for block in blocks if len(block.variables) > 1):
        block.parents = [one for one in blocks if one.variables < block.variables and one.is_plain >= block.is_plain]
    return blocks


def _range(exog: Array, columns: Indices) -> tuple[float, float]:
    return float(exog[:, columns[0]].min()), float(exog[:, columns[0]].max())


def _without_redundancy(exog: Array, blocks: list[_Block], null: Array | None) -> tuple[Mask, Array]:
    """Return which columns are kept, and the map to coefficients with the same index that are zero for the rest.

    A term gives way to a larger one that it is nested in, and an interaction to its parents.
    """
    is_kept, reduction = np.ones(exog.shape[1], dtype=bool), np.eye(exog.shape[1])
    if null is None or not null.shape[1]:
        return is_kept, reduction

    def rank(block: _Block) -> tuple[int, int, int]:
        family = [block, *(other for other in blocks if block in other.parents)]
        size = max(len(one.columns) * one.is_plain for one in family)
        return size, -len(block.parents), -int(block.columns[0])

    order = [int(j) for block in sorted(blocks, key=rank) for j in block.columns[::-1]]
    sizes = np.where(np.ptp(exog, axis=0) > 0, exog.std(axis=0), np.abs(exog[0]) + (exog[0] == 0))
    varying = np.isin(np.arange(len(sizes)), order)
    scaled = null * (sizes * np.where(varying, 1.0, _ROUNDING**0.5))[:, None]
    pivots = echelon(np.linalg.qr(scaled)[0], [*order, *np.flatnonzero(~varying)[::-1].tolist()])[1]
    reduction[:, pivots] -= null @ np.linalg.inv(null[pivots])
    is_kept[pivots] = False
    return is_kept, reduction


def _keys(columns: Array) -> Array:
    """Return a number for each row that is the same only for equal rows."""
    mix = np.random.default_rng(0).uniform(1, 2, columns.shape[1]) / np.abs(columns).max(axis=0).clip(1e-300)
    return np.asarray((columns * mix).sum(axis=1))


def _codes(exog: Array, block: _Block) -> Indices | None:
    """Return each row's level, if the term and its parents can give any value to each kind of row that they have."""
    columns = np.concatenate([block.columns, block.inherited])
    if len(np.unique(_keys(exog[: _FIRST_ROWS + 2 * len(columns), columns]))) > len(columns) + 1:
        return None
    codes, kinds = pd.factorize(_keys(exog[:, columns]))
    return codes if len(kinds) <= len(columns) + 1 else None


def _exposed(exog: Array, block: _Block) -> Mask:
    """Return the rows that differ from the majority, such as those with a dose. All of them, if there is none."""
    if block.parents and frozenset().union(*(parent.variables for parent in block.parents)) == block.variables:
        return np.asarray(np.all([_exposed(exog, parent) for parent in block.parents], axis=0))
    keys = _keys(exog[:, block.columns])
    differs = keys != np.partition(keys, len(keys) // 2)[len(keys) // 2]
    return np.asarray(differs | (differs.mean() >= 0.5))


def _centred(columns: Array, shares: Array, has_constant: bool) -> Array:
    return columns - shares @ columns if has_constant else columns


def _regression(columns: Array, targets: Array, shares: Array) -> Array:
    roots = np.sqrt(shares)[:, None]
    lengths = np.linalg.norm(roots * columns, axis=0).clip(1e-300)
    return np.asarray(np.linalg.lstsq(roots * columns / lengths, roots * targets, _ROUNDING)[0] / lengths[:, None])


def _root(columns: Array, shares: Array, of_mean: float) -> Array:
    """Return R of full row rank, such that R'R is the covariance plus the square of `of_mean` times the mean."""
    mean = shares @ columns
    rows = np.vstack([np.sqrt(shares)[:, None] * (columns - mean), of_mean * mean])
    lengths = np.linalg.norm(rows, axis=0).clip(1e-300)
    values, vectors = np.linalg.svd(np.linalg.qr(rows / lengths, mode="r"))[1:]
    return np.asarray((values[:, None] * vectors[: len(values)] * lengths)[values > _ROUNDING])


def _levels(design: Design, discrete: list[tuple[Indices, Array, Array]], shares: Array, is_kept: Mask) -> Levels:
    """Stack the dense terms, each given by its codes and its levels' parents and contrasts, and the coded factors."""
    codes = [*(own for own, _, _ in discrete), *design.factors]
    parents = [*(own for _, own, _ in discrete), *(np.zeros((count, 0)) for count in design.levels)]
    ends = np.cumsum([0, *map(len, parents)]).tolist()
    spans = [slice(*pair) for pair in pairwise(ends)]
    cells = np.array([own + span.start for own, span in zip(codes, spans, strict=True)], dtype=np.int32).T.ravel()
    starts = np.arange(len(design) + 1) * len(codes)
    members = sparse.csr_array((np.ones(len(cells)), cells, starts), shape=(len(design), ends[-1])).T
    totals, bases = members @ shares, [np.zeros((0, 0))]
    for own, span in zip(parents, spans, strict=True):
        centred = _centred(own, totals[span], True)[:, np.ptp(own, axis=0) > 0]
        whitened = centred @ np.linalg.pinv(_root(centred, totals[span], 0.0)) if centred.size else centred
        bases.append(np.column_stack([np.ones(len(own)), whitened]))
    contrasts = np.vstack([np.zeros((0, design.width)), *(own for _, _, own in discrete)])[:, is_kept]
    return Levels(spans, members, totals, linalg.block_diag(*bases), contrasts)
