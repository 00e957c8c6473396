"""Marginal effects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.likelihood.bounds import distinct_names
from hessfix.models.prediction import (
    PredictionModel,
    PredictionRows,
    Response,
    Variable,
    sample_rows,
    scenario_rows,
    variables_of,
)
from hessfix.results.quantities.estimable import change_determined, forms_determined, level_determined, trusted_sample
from hessfix.results.quantities.predictions import by_class, row_blocks, width
from hessfix.results.quantities.quantities import MarginalEffects
from hessfix.results.quantities.values import held
from hessfix.results.record import Record
from hessfix.support.arrays import Array
from hessfix.support.prose import listing

_PLACES = {
    "overall": "averaged over the sample",
    "mean": "at the columns' means",
    "median": "at the columns' medians",
    "zero": "with every column at zero",
}
_METHODS = {"dydx": "dy/dx", "eyex": "d(ln y)/d(ln x)", "dyex": "dy/d(ln x)", "eydx": "d(ln y)/dx"}


def marginal_effects(
    record: Record, regression: PredictionModel, which: str | None, at: str, method: str, atexog: Any, dummy: bool
) -> MarginalEffects:
    for argument, value, choices in (("at", at, _PLACES), ("method", method, _METHODS)):
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"`{argument}` is {value!r}; the choices are {listing(map(repr, choices))}.")
    if regression.without_level:
        raise UnsupportedModelError(
            f"{record.model_name} has no marginal effects: {regression.without_level}. Use `ratios()`."
        )
    response, sample = regression.response(which), sample_rows(regression)
    variables = variables_of(regression, {equation.design for equation in response.equations}, dummy)
    if not variables:
        raise InputError("No column of the model varies, so there is no marginal effect. Use `get_prediction`.")
    rows = _place(regression, sample, at, atexog)
    effects = _Effects(response, record.draws, of_log=method.startswith("ey"), by_log=method.endswith("ex"))
    values = effects.averages(rows, variables).reshape(-1, len(record.draws))
    observed = trusted_sample(record, sample if at == "overall" else None)
    determined = np.array([_is_determined(record, response, rows, one, observed) for one in variables])
    notes = [f"{_METHODS[method]}, {_PLACES[at]}."]
    if changed := [variable.label for variable in variables if variable.after]:
        notes.append(f"The discrete change from 0, or from the reference level, for {listing(changed)}.")
    index = by_class(pd.Index(distinct_names([variable.label for variable in variables])), response)
    light = (response.bounded or response.linear) and not effects.of_log
    verdicts = determined.repeat(width(response))
    return MarginalEffects(record, "Marginal Effects", index, held(values, light), verdicts, notes=tuple(notes))


def _place(regression: PredictionModel, sample: PredictionRows, at: str, atexog: Any) -> PredictionRows:
    rows, labels = sample, regression.designs["exog"].labels
    if atexog is not None:
        if not isinstance(atexog, Mapping):
            raise InputError("`atexog` must be a dict from variables, or positions of columns, to values.")
        named = {labels[key] if key in range(len(labels)) else key: value for key, value in atexog.items()}
        rows = scenario_rows(regression, sample, named, "atexog")
    if not rows.weights.all() and at != "overall":
        rows = rows.take(rows.weights > 0)
    if at == "overall":
        return rows

    def typical(values: Array) -> Array:
        if at == "zero":
            return np.where(np.ptp(values, axis=0) == 0, values[0], 0.0)
        if at == "median" and np.ptp(rows.weights) == 0:
            return np.asarray(np.median(values, axis=0))
        if at == "median":
            return np.asarray(np.quantile(values, 0.5, axis=0, weights=rows.weights, method="inverted_cdf"))
        mean = np.average(values, axis=0, weights=rows.weights)
        return np.where(np.abs(mean) < 1e-12 * np.abs(values).max(axis=0), 0.0, mean)

    designs = {name: typical(values)[None] for name, values in rows.designs.items()}
    return PredictionRows(designs, typical(rows.offset[:, None]), np.ones(1), pd.RangeIndex(1))


def _with(rows: PredictionRows, settings: dict[tuple[str, int], float]) -> PredictionRows:
    designs = {name: values.copy() for name, values in rows.designs.items()}
    for (name, j), value in settings.items():
        designs[name][:, j] = value
    return replace(rows, designs=designs)


@dataclass(frozen=True, eq=False)
class _Effects:
    response: Response
    draws: Array
    of_log: bool
    by_log: bool

    def averages(self, rows: PredictionRows, variables: list[Variable]) -> Array:
        """Shape (variables, classes, draws)."""
        total = np.zeros((len(variables), width(self.response), len(self.draws)))
        rows = replace(rows, weights=rows.weights / rows.weights.sum())
        slopes = [k for k, variable in enumerate(variables) if variable.after is None]
        for part in row_blocks(len(rows), self.response, self.draws):
            block, levels = rows.take(part), dict[tuple, Array]()
            if slopes:
                total[slopes] += self._slopes(block, [variables[k] for k in slopes])
            for k, variable in enumerate(variables):
                for sign, settings in ((1, variable.after), (-1, variable.before)):
                    if settings is not None:
                        key = tuple(settings.items())  # the levels of a factor share their reference
                        if key not in levels:
                            levels[key] = self._level(_with(block, settings))
                        total[k] += sign * levels[key]
        return total

    def _level(self, rows: PredictionRows) -> Array:
        values = self.response.values(rows, self.draws)
        return np.asarray(rows.weights @ (np.log(values) if self.of_log else values))

    def _slopes(self, rows: PredictionRows, variables: list[Variable]) -> Array:
        response, total = self.response, np.zeros((len(variables), width(self.response), len(self.draws)))
        indices = response.indices(rows, self.draws)
        for e, equation in enumerate(response.equations):
            slope = response.slope(indices, self.draws, e)
            if self.of_log:
                slope /= response.at(indices, self.draws)
            average = rows.weights @ slope
            for k, variable in enumerate(variables):
                for j in (j for name, j in variable.cells if name == equation.design):
                    if self.by_log:
                        average = (rows.weights * rows.designs[equation.design][:, j]) @ slope
                    total[k] += average * self.draws[:, equation.columns[j]]
        return total


def _is_determined(
    record: Record, response: Response, rows: PredictionRows, variable: Variable, sample: PredictionRows | None
) -> bool:
    undetermined = record.undetermined
    if not undetermined.size:
        return True
    if variable.before is not None and variable.after is not None:
        before, after = _with(rows, variable.before), _with(rows, variable.after)
        return bool(change_determined(response, before, after, undetermined, sample).all())
    own = [e.columns[j] for e in response.equations for name, j in variable.cells if name == e.design]
    slope_known = forms_determined(np.eye(len(undetermined))[own], undetermined).all()
    return bool(slope_known and level_determined(response, rows, undetermined, sample).all())
