"""The sample with some of its variables set or nudged, and every term that uses them rebuilt."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hessfix.errors import InputError
from hessfix.likelihood.terms import Term
from hessfix.models.prediction.derivatives import derivative
from hessfix.models.prediction.equations import PredictionModel, PredictionRows
from hessfix.models.prediction.formulas import formula_of, mentions
from hessfix.models.prediction.matrices import Piece, same, with_columns
from hessfix.models.prediction.rows import sample_rows
from hessfix.models.prediction.tables import numbers
from hessfix.models.prediction.variables import PREFIXES, Cell, twin_columns
from hessfix.support.prose import listing


class Sample:
    """The fitted rows and their variables: those of the formula, and the columns of any design that has none.

    `held` gathers the columns that look like functions of a variable that was moved, but could not be rebuilt.
    """

    def __init__(self, regression: PredictionModel, offset: Any = None, exposure: Any = None) -> None:
        self.regression, self.rows = regression, sample_rows(regression, offset, exposure)
        self.formula = formula_of(regression.model, regression.designs["exog"])
        self.held: dict[str, None] = {}
        self._twins = twin_columns(regression)
        self.terms: dict[str, list[Term]] = defaultdict(list)
        self.outside: dict[str, None] = {}  # variables that the formula found elsewhere than in its frame
        if self.formula:
            self.formula.require_unchanged()
            for term in self.formula.terms:
                for name in term.variables:
                    if name in self.formula.names:
                        self.terms[name].append(term)
                    else:
                        self.outside[name] = None

    @cached_property
    def cells(self) -> dict[str, list[Cell]]:
        """The columns that each name stands for, but for those that follow the formula or a twin."""
        cells = defaultdict(list)
        for name, design in self.regression.designs.items():
            for j, label in enumerate([] if name == "exog" and self.formula else design.labels):
                if (name, j) not in self._twins:
                    cells[label if name == "exog" or design.named else PREFIXES.get(name, "") + label].append((name, j))
        return dict(cells)

    @cached_property
    def variables(self) -> list[str]:
        """Those that vary, in the order of their first columns."""
        designs = self.regression.designs
        used = [name for name, terms in self.terms.items() if terms]
        return [
            *{**dict.fromkeys(used), **{x: 0 for x, ((d, j), *_) in self.cells.items() if not designs[d].constant[j]}}
        ]

    def name_of(self, variable: Any, argument: str, verb: str = "names") -> str:
        """Return a variable's name, which the user may give as a number."""
        name = str(variable)
        if self.terms.get(name) or name in self.cells:
            return name
        if name in self.outside:
            raise InputError(f"{name} is not in the model's DataFrame, so it cannot be moved. Add it, and fit again.")
        for (design, j), twin in self._twins.items():
            is_same = self.regression.designs[design].named and self.regression.designs[design].labels[j] == name
            if is_same and (label := self.regression.designs["exog"].labels[twin]) in self.variables:
                return label
        raise InputError(
            f"`{argument}` {verb} {variable!r}, which the model does not use. Its variables are: "
            f"{listing(self.variables) or 'none'}."
        )

    def values(self, name: str) -> pd.Series:
        """Return a variable as it was observed."""
        if self.formula and self.terms.get(name):
            return self.formula.column(name)
        design, j = self.cells[name][0]
        return pd.Series(self.regression.designs[design].values[:, j], self.rows.index, name=name)

    def designs_of(self, name: str) -> set[str]:
        """Return the designs that depend on a variable."""
        cells = [*self.cells.get(name, []), *(("exog", int(j)) for term in self.terms[name] for j in term.columns)]
        main = {j for design, j in cells if design == "exog"}
        return {design for design, _ in cells} | {design for (design, _), twin in self._twins.items() if twin in main}

    def scenario(self, settings: Mapping[Any, Any], argument: str) -> PredictionRows:
        """Return the sample with each of these variables at one value in every row."""
        if not all(pd.api.types.is_scalar(value) and not pd.isna(value) for value in map(_item, settings.values())):
            raise InputError(f"`{argument}` must give each variable one value. For several cases, pass a DataFrame.")
        named = {self.name_of(variable, argument, "sets"): _item(value) for variable, value in settings.items()}
        pieces: dict[str, list[Piece]] = defaultdict(list)
        for name, value in named.items():
            for design, j in self._own_cells(name, named):
                pieces[design].append((np.array([j]), float(numbers(value, argument))))
        for term in {term for name in named for term in self.terms[name]}:
            assert self.formula is not None
            pieces["exog"].append((term.columns, self.formula.rebuilt(term, named)))
        rows = replace(self.rows, designs=self._designs(self.rows.designs, pieces))
        if not rows.complete.all():
            raise InputError(
                f"`{argument}` makes a term missing or infinite, as the log of zero would. Check its values."
            )
        return rows

    def tangent(self, name: str) -> PredictionRows:
        """Return the derivative of each design by a numeric variable. A row is incomplete where there is none."""
        pieces: dict[str, list[Piece]] = defaultdict(list)
        for design, j in self._own_cells(name, {name: None}):
            pieces[design].append((np.array([j]), 1.0))
        for term in (term for term in self.terms[name] if not term.codings):  # factors only ever jump
            pieces["exog"].append((term.columns, 1.0 if term.name == name else self._derivative(term, name)))
        zeros = {design: sparse.csr_array(values.shape) for design, values in self.rows.designs.items()}
        return replace(self.rows, designs=self._designs(zeros, pieces), offset=np.zeros(len(self.rows)))

    def _derivative(self, term: Term, name: str) -> sparse.csr_array:
        formula, values = self.formula, self.values(name).to_numpy(float, na_value=np.nan)
        assert formula is not None
        return derivative(lambda nudged: formula.rebuilt(term, {name: nudged}), values)

    def _own_cells(self, name: str, moved: Mapping[str, Any]) -> list[Cell]:
        cells = self.cells.get(name, [])
        self.held |= dict.fromkeys(label for label in self._coded if label not in moved and mentions(label, name))
        for design, j in cells if len(cells) + bool(self.terms[name]) > 1 else []:
            observed = pd.to_numeric(self.values(name), errors="coerce").to_numpy(float, na_value=np.nan)
            if not same(self.regression.designs[design].values[:, [j]], observed[:, None]):
                raise InputError(f"Two different columns are named {name}. Rename one of them and fit again.")
        return cells

    @cached_property
    def _coded(self) -> list[str]:
        """The columns outside a formula whose names read as a formula's terms."""
        return [label for label in self.cells if re.search(r"[(:*^]", label)]

    def _designs(self, designs: dict[str, Any], pieces: dict[str, list[Piece]]) -> dict[str, Any]:
        for columns, values in pieces["exog"]:
            for (design, j), twin in self._twins.items():
                for k in np.flatnonzero(columns == twin):
                    pieces[design].append((np.array([j]), values if isinstance(values, float) else values[:, [k]]))
        return {design: with_columns(values, pieces[design]) for design, values in designs.items()}


def _item(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and not value.ndim else value
