"""Whether the data determine a quantity, or the prior has a hand in it."""

from dataclasses import replace

import numpy as np

from hessfix.models.prediction import PredictionRows, Response
from hessfix.results.record import Record
from hessfix.support.arrays import Array, Mask

_TOLERANCE = 1e-6  # of the sum of absolute products, so that units do not matter


def forms_determined(forms: Array, undetermined: Array) -> Mask:
    """Which rows of `forms` are orthogonal to every undetermined direction."""
    result = np.empty(len(forms), dtype=bool)
    step = max(1, (1 << 20) // max(1, *undetermined.shape))
    for start in range(0, len(forms), step):
        part = forms[start : start + step]
        size = np.abs(part) @ np.abs(undetermined)
        result[start : start + step] = (np.abs(part @ undetermined) <= _TOLERANCE * size).all(axis=1)
    return result


def rows_determined(
    response: Response, rows: PredictionRows, undetermined: Array, less: PredictionRows | None = None
) -> Mask:
    """Which rows have determined indices; or determined changes in them, if the rows `less` are subtracted."""
    result = np.full(len(rows), less is not None or not undetermined[list(response.extras)].any())
    for equation in response.equations if undetermined.size else []:
        forms, directions = rows.designs[equation.design], undetermined[equation.columns]
        if less is not None:
            forms = forms - less.designs[equation.design]
        elif equation.cuts:
            forms = np.hstack([forms, -np.ones((len(rows), len(equation.cuts)))])
            directions = np.vstack([directions, undetermined[list(equation.cuts)]])
        result &= forms_determined(forms, directions)
    return result


def classes_determined(response: Response, rows: PredictionRows, undetermined: Array) -> Mask:
    """Shape (rows, classes), or (rows, 1) if the classes stand or fall together."""
    parts = [replace(response, equations=list(some), extras=()) for some in response.needs or []]
    return np.column_stack([rows_determined(part, rows, undetermined) for part in parts or [response]])


def trusted_sample(record: Record, sample: PredictionRows | None) -> PredictionRows | None:
    """The sample, unless the likelihood has a ridge or plateau along which its own rows may move too."""
    return None if "flat" in record.diagnosis.kinds else sample


def level_determined(
    response: Response, rows: PredictionRows, undetermined: Array, sample: PredictionRows | None
) -> Mask:
    """Where the point at which an effect is taken is known: each row is determined, or as good as its `sample` row.

    The sample's own rows count even if they are predicted perfectly, since the data do say that much of them.
    """
    if response.linear:
        return np.ones(len(rows), dtype=bool)
    known = rows_determined(response, rows, undetermined)
    return known if sample is None else known | rows_determined(response, rows, undetermined, sample)


def change_determined(
    response: Response,
    before: PredictionRows,
    after: PredictionRows,
    undetermined: Array,
    sample: PredictionRows | None,
) -> Mask:
    """Which rows' differences between two scenarios are determined."""
    result = rows_determined(response, after, undetermined, before)
    return result & level_determined(response, before, undetermined, sample)
