"""The columns that have a marginal effect, and how they hang together."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from hessfix.models.prediction.equations import PredictionModel
from hessfix.models.prediction.formulas import formula_of
from hessfix.support.arrays import Array

Cell = tuple[str, int]  # a design, and a column of it
PREFIXES = {"exog_infl": "inflate_"}


@dataclass(frozen=True, eq=False)
class Column:
    """A column, in each design that has it. A dummy is compared with the `reference`, with all `levels` else at 0."""

    label: str
    cells: list[Cell]
    levels: list[Cell] | None = None
    reference: tuple[Cell, ...] = ()


def twin_columns(regression: PredictionModel) -> dict[Cell, int]:
    """Return the columns of the other designs that repeat a column of ``exog``."""
    main, twins = regression.designs["exog"], {}
    for name, design in regression.designs.items():
        for j in np.flatnonzero(~design.constant) if design is not main else []:
            same = np.flatnonzero((main.values == design.values[:, j, None]).all(axis=0))
            if len(same):
                twins[name, int(j)] = int(min(same, key=lambda k: main.labels[k] != design.labels[j]))
    return twins


def is_dummy(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def columns_of(regression: PredictionModel, used: set[str], dummies: bool) -> list[Column]:
    """Return every column that varies in one of the `used` designs."""
    twins, columns = twin_columns(regression), []
    for name, design in regression.designs.items():
        for j in map(int, np.flatnonzero(~design.constant)):
            cells = [(name, j), *(cell for cell, twin in twins.items() if (name, j) == ("exog", twin))]
            if (name, j) not in twins:
                columns.append(Column(PREFIXES.get(name, "") + design.labels[j], cells))
    if dummies:
        columns = _with_changes(regression, columns)
    return [column for column in columns if any(name in used for name, _ in column.cells)]


def _with_changes(regression: PredictionModel, columns: list[Column]) -> list[Column]:
    def values(column: Column) -> Array:
        name, j = column.cells[0]
        return regression.designs[name].values[:, j]

    factors: dict[object, list[Column]] = defaultdict(list)
    for column in filter(lambda column: is_dummy(values(column)), columns):
        level = re.fullmatch(r"(.+?)\[(T\..*|[^\[]*)\]", column.label)
        factors[level[1] if level else column].append(column)
    changed: dict[Column, Column | None] = {}
    for levels in factors.values():
        count = np.asarray(sum(map(values, levels)))
        if count.max() > 1:
            changed |= {level: replace(level, levels=level.cells) for level in levels}
            continue
        # No row can have two levels of a factor, so each level is compared with the reference level.
        cells, has_all = [cell for level in levels for cell in level.cells], count.min() == 1
        reference = tuple(levels[0].cells) if has_all else ()
        changed |= {level: replace(level, levels=cells, reference=reference) for level in levels}
        changed |= {levels[0]: None} if has_all else {}
    return list(filter(None, (changed.get(column, column) for column in columns)))


def shared_terms(regression: PredictionModel) -> list[str]:
    """Return the formula's variables that enter an interaction, or more than one term or spline column."""
    design = regression.designs["exog"]
    formula, alone = formula_of(regression.model, design), dict[str, bool]()
    for term in formula.terms if formula else []:
        is_simple = ":" not in term.name and (len(term.columns) == 1 or is_dummy(design.values[:, term.columns[:2]]))
        alone |= {name: is_simple and name not in alone for name in term.variables}
    return [name for name, is_alone in alone.items() if not is_alone]
