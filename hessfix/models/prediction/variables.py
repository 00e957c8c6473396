"""The columns that have a marginal effect, and how they hang together."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hessfix.models.prediction.equations import PredictionModel
from hessfix.models.prediction.formulas import mentions, specification
from hessfix.support.arrays import Array

Cell = tuple[str, int]  # a design, and a column of it
_PREFIXES = {"exog_infl": "inflate_"}


@dataclass(frozen=True)
class Variable:
    """A column, in each design that has it. A dummy's effect is the change from `before` to `after`."""

    label: str
    cells: list[Cell]
    before: dict[Cell, float] | None = None
    after: dict[Cell, float] | None = None


def twin_columns(regression: PredictionModel) -> dict[Cell, int]:
    """The columns of the other designs that repeat a column of ``exog``."""
    main, twins = regression.designs["exog"], {}
    for name, design in regression.designs.items():
        for j in np.flatnonzero(~design.constant) if design is not main else []:
            same = np.flatnonzero((main.values == design.values[:, j, None]).all(axis=0))
            if len(same):
                twins[name, int(j)] = int(min(same, key=lambda k: main.labels[k] != design.labels[j]))
    return twins


def variables_of(regression: PredictionModel, used: set[str], dummies: bool) -> list[Variable]:
    """Every column that varies in one of the `used` designs."""
    twins, variables = twin_columns(regression), []
    for name, design in regression.designs.items():
        for j in map(int, np.flatnonzero(~design.constant)):
            cells = [(name, j), *(cell for cell, twin in twins.items() if (name, j) == ("exog", twin))]
            if (name, j) not in twins:
                variables.append(Variable(_PREFIXES.get(name, "") + design.labels[j], cells))
    if dummies:
        variables = _with_changes(regression, variables)
    return [variable for variable in variables if any(name in used for name, _ in variable.cells)]


def _with_changes(regression: PredictionModel, variables: list[Variable]) -> list[Variable]:
    def column(variable: Variable) -> Array:
        name, j = variable.cells[0]
        return regression.designs[name].values[:, j]

    def factor(variable: Variable) -> str:
        level = re.fullmatch(r"(.+?)\[(T\..*|[^\[]*)\]", variable.label)
        return level[1] if level else ""

    dummies = [variable for variable in variables if np.isin(column(variable), (0, 1)).all()]
    result = []
    for variable in variables:
        if variable not in dummies:
            result.append(variable)
            continue
        # No row can have two levels of a factor, so each level is compared with the reference level.
        levels = [other for other in dummies if factor(other) == factor(variable)] if factor(variable) else [variable]
        count = np.sum([column(level) for level in levels], axis=0)
        levels = levels if count.max() == 1 else [variable]
        none = {cell: 0.0 for level in levels for cell in level.cells}
        reference = levels[0] if len(levels) > 1 and count.min() == 1 else None
        if variable is not reference:
            before = none | dict.fromkeys(reference.cells if reference else [], 1.0)
            result.append(replace(variable, before=before, after=none | dict.fromkeys(variable.cells, 1.0)))
    return result


def shared_terms(regression: PredictionModel) -> list[str]:
    """The formula's variables that enter an interaction, or more than one term or spline column."""
    model, design = regression.model, regression.designs["exog"]
    if specification(model) is None:
        return []
    is_dummy = np.asarray(np.isin(design.values, (0, 1)).all(axis=0))
    terms = [re.sub(r"\[.*?\]", "", label) for label in design.labels]
    shared = []
    for name in pd.DataFrame(model.data.frame).columns:
        using = [j for j, term in enumerate(terms) if mentions(term, name)]
        interacts = any(":" in terms[j] for j in using)
        if interacts or len({terms[j] for j in using}) > 1 or (len(using) > 1 and not is_dummy[using].all()):
            shared.append(str(name))
    return shared
