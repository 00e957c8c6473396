"""Any model's margins as two-sided questions: which rows of the design would have their index raised, or lowered."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from hessfix.diagnosis.wording import Outcome
from hessfix.likelihood import Margins, Predictor
from hessfix.likelihood.comparisons import ClassPairs, RowPairs
from hessfix.likelihood.observations import Observations
from hessfix.support.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Sides:
    """A pull for each row of the design, and the outcome that each pull stands for.

    Raising the index of row ``row[k]`` by 1 raises margin ``margin[k]`` by ``effect[k]``.
    """

    pull: Array
    outcomes: dict[int, Outcome]
    margin: Indices
    row: Indices
    effect: Array
    count: int  # of margins

    def margin_change(self, index: Array) -> Array:
        return np.bincount(self.margin, self.effect * index[self.row], self.count).astype(float)

    def rows_of(self, margins: Mask) -> Mask:
        """Return a mask of the rows that enter any of these margins."""
        return np.bincount(self.row[margins[self.margin]], minlength=len(self.pull)) > 0


def distinct(positions: Indices) -> Indices:
    """Return the sorted distinct positions. `np.unique` is many times slower for a million of them."""
    return np.flatnonzero(np.bincount(positions))


def margin_rows(margins: Margins) -> tuple[Indices, Indices]:
    """Return each margin, and the row of the design that it concerns; twice, if it compares two rows."""
    every, rows = np.arange(len(margins.pull)), margins.rows
    if isinstance(rows, RowPairs):
        return np.tile(every, 2), np.concatenate([rows.first, rows.second])
    return every, every if margins.observation is None else margins.observation


def settled_rows(margins: Margins, lifted: Mask, count: int) -> Mask:
    """Return a mask of the design's `count` rows that are predicted perfectly, and so drop out of the likelihood."""
    margin, row = margin_rows(margins)
    return (np.bincount(row, minlength=count) > 0) & (np.bincount(row[~lifted[margin]], minlength=count) == 0)


def margins_of_rows(margins: Margins, rows: Mask) -> Mask:
    """Return a mask of the margins that go with these rows of the design, or with a class that they leave empty."""
    margin, row = margin_rows(margins)
    gone = np.bincount(margin[rows[row]], minlength=len(margins.pull)) > 0
    if isinstance(pairs := margins.rows, ClassPairs):
        gone |= ~np.isin(pairs.rival, pairs.own[~gone])
    return gone


def class_groups(pairs: ClassPairs, lifted: Mask) -> list[Indices]:
    """Return the classes that have rows, in groups between which every comparison is certain. The smallest first."""
    overlaps = np.zeros((pairs.classes, pairs.classes), dtype=bool)
    overlaps[pairs.own[~lifted], pairs.rival[~lifted]] = True
    present = distinct(pairs.own)
    count, group = connected_components(overlaps[np.ix_(present, present)], directed=False)
    return sorted((present[group == k] for k in range(count)), key=len)


def sides_of(margins: Margins, lifted: Mask, predictor: Predictor, observations: Observations) -> list[Sides]:
    """Return the outcome's two sides; for a multinomial model, each class or group of classes against the rest."""
    outcome = observations.outcome if predictor.source is None else observations.outcome[predictor.source]
    rows, (margin, row), count = margins.rows, margin_rows(margins), len(lifted)
    if isinstance(rows, ClassPairs):
        groups = [group for group in class_groups(rows, lifted)[:-1] if len(group) > 1]
        return [_class_sides(rows, group, observations) for group in (*np.arange(rows.classes)[:, None], *groups)]
    if isinstance(rows, RowPairs):
        # A failure in Cox's model is also a rival of earlier ones, so it pulls both ways.
        pull = np.where(outcome == 0, -1.0, 0.0 if outcome[rows.second].any() else 1.0)
        effect = np.repeat([1.0, -1.0], count)
    else:
        pull, effect = np.bincount(row, margins.pull, len(outcome)).astype(float), np.ones(count)
    # A row that has both outcomes was split in two, and neither half can be separated.
    pull[(pull != 0) & _is_split(predictor)] = 0.0
    outcomes = {side: _shared_outcome(outcome, pull == side, observations) for side in (1, -1)}
    for side in (side for side, shared in outcomes.items() if shared is None):
        pull[pull == side] = 0.0
    return [Sides(pull, {side: shared for side, shared in outcomes.items() if shared}, margin, row, effect, count)]


def _is_split(predictor: Predictor) -> Mask:
    source = predictor.source
    return np.zeros(len(predictor.exog), dtype=bool) if source is None else np.bincount(source)[source] > 1


def _class_sides(pairs: ClassPairs, group: Indices, observations: Observations) -> Sides:
    inside = np.isin(np.arange(pairs.classes), group) * 1.0
    effect = inside[pairs.own] - inside[pairs.rival]
    margin, pull = np.flatnonzero(effect), np.zeros(len(pairs.exog))
    pull[pairs.row] = 2 * inside[pairs.own] - 1
    text = f"{observations.name} = {' or '.join(observations.classes[k] for k in group)}"
    outcomes = {1: Outcome(text), -1: Outcome(text, absent=True)}
    return Sides(pull, outcomes, margin, pairs.row[margin], effect[margin], len(pairs))


def _shared_outcome(outcome: Array, rows: Mask, observations: Observations) -> Outcome | None:
    """Return what marks out these rows, if their outcome does."""
    name, values = observations.name, outcome[rows].astype(float)
    if not len(values):
        return None
    value = values[0]
    if (values == value).all() and value in (outcome.min(), outcome.max()):
        if observations.classes:
            return Outcome(f"{name} = {observations.classes[int(value)]}")
        is_binary = ((observations.outcome == 0) | (observations.outcome == 1)).all()
        return Outcome(f"{name} = 1", absent=True) if is_binary and value == 0 else Outcome(f"{name} = {value:g}")
    for text, marked in ((f"{name} > 0", outcome > 0), (f"{name} <= 0", outcome <= 0)):
        if np.array_equal(rows, marked):
            return Outcome(text)
    return None
