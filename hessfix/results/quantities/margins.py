"""Marginal effects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.likelihood.bounds import distinct_names
from hessfix.models.prediction import PredictionModel, PredictionRows, Response, Sample, sample_rows
from hessfix.models.prediction.matrices import Matrix, dense, with_columns
from hessfix.models.prediction.variables import Cell, Column, columns_of
from hessfix.results.quantities.averages import Averager, Versions, width
from hessfix.results.quantities.estimable import Probe, signs
from hessfix.results.quantities.predictions import by_class, judged
from hessfix.results.quantities.quantities import MarginalEffects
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
_MOST_LEVELS = 2000  # of a factor whose levels get their effects; each is a pass over the rows, so more take minutes
_CENTRED = 1e-12  # of a column's largest value; a smaller mean is what rounding leaves of zero
_BLOCK_COLUMNS = 64  # of a sparse design that are made dense at once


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
    response = regression.response(which)
    columns = columns_of(regression, {equation.design for equation in response.equations}, dummy)
    huge = [factor for factor in record.large_factors if factor.levels > _MOST_LEVELS]
    columns = _without(columns, response, {j for factor in huge for j in factor.columns})
    if not columns:
        raise InputError("No column of the model varies, so there is no marginal effect. Use `get_prediction`.")
    rows, probe = _place(regression, at, atexog), Probe(record, regression.log_increments)
    changed = [column.label for column in columns if column.levels]
    averager = Averager(response, probe, 2 * (1 + len(changed)), of_log=method.startswith("ey"))
    values = _effects(averager, rows, columns, by_log=method.endswith("ex"))
    draws, determined = judged(probe, values, response.has_mean and not averager.of_log)
    signed = np.isfinite(signs(record, response, _changes(regression, columns))).repeat(width(response))
    notes = [f"{_METHODS[method]}, {_PLACES[at]}."]
    if changed:
        notes.append(f"The discrete change from 0, or from the reference level, for {listing(changed)}.")
    notes += [f"Left out: {factor}. Compare two with `first_difference`." for factor in huge]
    index = by_class(pd.Index(distinct_names([column.label for column in columns])), response)
    return MarginalEffects(record, "Marginal Effects", index, draws, determined, determined | signed, tuple(notes))


def _without(columns: list[Column], response: Response, parameters: set[int]) -> list[Column]:
    equations = response.equations
    cells = {(one.design, k) for one in equations for k, j in enumerate(one.columns.tolist()) if j in parameters}
    return [column for column in columns if cells.isdisjoint(column.cells)]


def _place(regression: PredictionModel, at: str, atexog: Any) -> PredictionRows:
    rows, labels = sample_rows(regression), regression.designs["exog"].labels
    if atexog is not None:
        if not isinstance(atexog, Mapping):
            raise InputError("`atexog` must be a dict from variables, or positions of columns, to values.")
        named = {labels[key] if key in range(len(labels)) else key: value for key, value in atexog.items()}
        rows = Sample(regression).scenario(named, "atexog")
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
        return np.where(np.abs(mean) < _CENTRED * np.abs(values).max(axis=0), 0.0, mean)

    def typical_row(values: Matrix) -> Array:
        firsts = range(0, max(values.shape[1], 1), _BLOCK_COLUMNS)
        return np.concatenate([typical(dense(values[:, j : j + _BLOCK_COLUMNS])) for j in firsts])[None]

    designs = {name: typical_row(values) for name, values in rows.designs.items()}
    return PredictionRows(designs, typical(rows.offset[:, None]), np.ones(1), pd.RangeIndex(1))


def _with(rows: PredictionRows, cells: Sequence[Cell], value: float) -> PredictionRows:
    own = {name: np.array([j for design, j in cells if design == name], dtype=np.intp) for name in rows.designs}
    return replace(rows, designs={name: with_columns(x, [(own[name], value)]) for name, x in rows.designs.items()})


def _effects(averager: Averager, rows: PredictionRows, columns: list[Column], by_log: bool) -> Array:
    """Return the draws of each column's average effect, with shape (columns, classes, draws)."""
    values = np.empty((len(columns), width(averager.response), len(averager.probe.draws)))
    if slopes := [k for k, column in enumerate(columns) if not column.levels]:
        total = partial(_slopes, averager, [columns[k] for k in slopes], by_log)
        values[slopes] = averager.mean(total, [rows]).reshape(len(slopes), *values.shape[1:])
    levels, none, before = None, rows, rows
    for k, column in enumerate(columns):
        if column.levels:
            if column.levels is not levels:  # the levels of a factor share their reference
                levels, none = column.levels, _with(rows, column.levels, 0.0)
                before = _with(none, column.reference, 1.0)
            values[k] = averager.level(_with(none, column.cells, 1.0), before)
    return values


def _slopes(averager: Averager, columns: list[Column], by_log: bool, block: Versions, draws: Array) -> Array:
    response, (rows,) = averager.response, block
    indices, total = response.indices(rows, draws), np.zeros((len(columns), width(response), len(draws)))
    for e, equation in enumerate(response.equations):
        slope = response.slope(indices, draws, e)
        if averager.of_log:
            slope /= response.at(indices, draws)
        cells = [(k, j) for k, column in enumerate(columns) for name, j in column.cells if name == equation.design]
        owners, own = np.array(cells, dtype=np.intp).reshape(-1, 2).T
        weights = dense(rows.designs[equation.design][:, own]).T * rows.weights if by_log else rows.weights[None]
        np.add.at(total, owners, ((weights @ slope) * draws[:, equation.columns[own]].T).swapaxes(0, 1))
    return total.reshape(-1, len(draws))


def _changes(regression: PredictionModel, columns: list[Column]) -> dict[str, Matrix]:
    """Return a matrix for each design, (effects, columns), of how each effect moves the columns."""
    changes = {name: sparse.lil_array((len(columns), len(x.labels))) for name, x in regression.designs.items()}
    for k, column in enumerate(columns):
        for cells, sign in ((column.cells, 1.0), (column.reference, -1.0)):
            for name, j in cells:
                changes[name][k, j] = sign
    return {name: change.tocsr() for name, change in changes.items()}
