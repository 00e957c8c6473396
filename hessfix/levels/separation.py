"""Which rows of a panel are predicted perfectly, by its levels alone or with its dense columns.

Levels whose outcome is constant go first. At the maximum of the other rows, a row that still has a score is certainly
not separated. The rest are decided exactly, in the null space of those.
"""

from dataclasses import dataclass, replace

import numpy as np

from hessfix.design import Design
from hessfix.diagnosis.cones import find_cone
from hessfix.levels.panel import Panel, climb_levels
from hessfix.support.arrays import Array, Mask

_SUSPECT_SCORE = 1e-5  # a converged climb leaves a separated row less than a thousandth of this
_UNMOVED = 1e-7  # of a move of 1 in a typical row's index: rounding
_MOST_DIRECTIONS = 2000  # that are searched as dense columns


@dataclass(frozen=True, eq=False)
class Fitted:
    """The maximum of a panel. The masks are of its rows."""

    varying: Mask  # not predicted by the levels alone
    held: Mask  # not predicted perfectly at all
    stages: list[tuple[int, Mask]]  # each factor whose constant levels were set aside, in turn, with their rows
    coefficients: Array  # at the maximum of the rows that are in no stage
    direction: Array  # of the coefficients, which lifts every varying row that is not held
    is_settled: bool


def fit_panel(panel: Panel, free: Mask, extras: Array, is_count: bool) -> Fitted:
    """Find the maximum and the separated rows. The `free` dense columns must have full rank beside the levels."""
    varying, stages = _without_constant_levels(panel)
    is_used, width = np.append(free, np.ones(sum(panel.design.levels), dtype=bool)), int(free.sum())
    coefficients, direction = np.zeros((2, len(is_used)))
    if not varying.any():
        return Fitted(varying, varying, stages, coefficients, direction, True)
    own = replace(panel, design=panel.design.without(np.flatnonzero(~free))).subset(varying)
    start, index = _first_guess(own, is_count)
    summit = climb_levels(own, index, extras)
    suspects = (own.pull != 0) & (np.abs(own.score(summit.index, extras)) < _SUSPECT_SCORE * own.trials)
    lifted, direction[is_used] = _lifted(own.design, own.pull, suspects, [summit.step, summit.move])
    levels = own.design.without(list(range(width)))
    alone, rest = _lifted(levels, own.pull, lifted, [direction[len(free) :]]) if width else (lifted, direction)
    held, coefficients[is_used] = varying.copy(), start + summit.move
    held[varying], varying[varying] = ~lifted, ~alone
    is_settled = bool(np.isfinite([summit.value, direction.sum(), rest.sum()]).all())
    return Fitted(varying, held, stages, coefficients, np.nan_to_num(direction), is_settled)


def _without_constant_levels(panel: Panel) -> tuple[Mask, list[tuple[int, Mask]]]:
    """Return the rows that are left, and the stages. Setting levels aside can leave another factor's constant."""
    varying, stages, before = np.ones(len(panel.pull), dtype=bool), list[tuple[int, Mask]](), -1
    while len(stages) > before:
        before = len(stages)
        for k, codes in enumerate(panel.design.factors):
            rows = (np.abs(np.bincount(codes, panel.pull * varying)) == np.bincount(codes, varying))[codes] & varying
            stages += [(k, rows)] * bool(rows.any())
            varying = varying & ~rows
    return varying, stages


def _first_guess(panel: Panel, is_count: bool) -> tuple[Array, Array]:
    """Return coefficients and their index. Counts may span many orders of magnitude, so their logs are regressed."""
    design, weights, target = panel.design, panel.trials, -panel.offset
    if is_count:
        codes, counts = (design.factors or (np.zeros(len(design), dtype=np.intp),))[0], panel.data[0][:, 0]
        smoothed = (
            counts + (np.bincount(codes, weights * counts) + 0.5)[codes] / np.bincount(codes, weights)[codes]
        ) / 2
        weights, target = weights * smoothed, target + np.log(smoothed)
    start = design.factorize(weights).solve(design.rmatvec(weights * target)) if target.any() else np.zeros(design.size)
    return start, design.matvec(start) + panel.offset


def _lifted(design: Design, pull: Array, suspects: Mask, guesses: list[Array]) -> tuple[Mask, Array]:
    """Return the suspects that some direction lifts while it moves no other row, and one that lifts them all.

    The direction is NaN if there were too many to search.
    """
    nothing = np.zeros(len(pull), dtype=bool), np.zeros(design.size)
    if not suspects.any():
        return nothing
    held = design.factorize((~suspects).astype(float))

    def free_part(direction: Array) -> Array:
        return direction - held.solve(design.rmatvec(design.matvec(direction) * ~suspects))

    moved = suspects & (
        np.abs(design.matvec(free_part(np.random.default_rng(0).uniform(1, 2, design.size)))) > _UNMOVED
    )
    if not moved.any():
        return nothing
    rows = design.subset(moved)
    for direction in map(free_part, guesses):
        margins = pull[moved] * rows.matvec(direction)
        if margins.min() > _UNMOVED * max(1.0, margins.max()):
            return moved, direction
    sums = np.column_stack([~suspects, moved]).astype(float)
    has_held, has_moved = (design.rmatvec(sums) != 0).T
    loose = design.width + np.flatnonzero((has_moved & ~has_held)[design.width :])
    if len(loose) > _MOST_DIRECTIONS:
        return nothing[0], nothing[1] * np.nan
    basis = np.hstack([held.null_space(), np.arange(design.size)[:, None] == loose])
    basis /= np.abs(basis).max(axis=0)
    cone = find_cone(rows.matvec(basis), pull[moved], np.eye(basis.shape[1]))
    moved[moved] = cone.lifted
    return moved, basis @ cone.direction
