"""New data through a model's formula, under patsy or formulaic."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.support.arrays import Array


def specification(model: Any) -> Any:
    """What the formula engine remembers of the right-hand side; None if the model has no formula."""
    found = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    return getattr(found, "rhs", found)


def mentions(text: str, variable: object) -> bool:
    """Whether the name of a design column uses this variable, other than as a level in brackets."""
    text = text if text == str(variable) else re.sub(r"\[.*?\]", "", text)
    return bool(re.search(rf"(?<![\w.]){re.escape(str(variable))}(?![\w.(])", text))


def apply_formula(model: Any, data: pd.DataFrame, labels: list[str]) -> Array:
    """The design's columns, with NaN in each row that has a missing value."""
    # The engine that built the model is used, whichever is statsmodels' default by now.
    spec, data = specification(model), data.reset_index(drop=True)
    build = _with_patsy if type(spec).__module__.startswith("patsy") else _with_formulaic
    try:
        return np.asarray(build(spec, data).reindex(data.index)[labels], dtype=float)
    except Exception as error:  # a formula can run any code
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"The new data do not fit the model's formula: {cause}. Give every variable that the formula uses, with "
            "only the categories that were in the fit."
        ) from error


def _with_patsy(spec: Any, data: pd.DataFrame) -> pd.DataFrame:
    from patsy import build_design_matrices

    with suppress(Exception):
        return build_design_matrices([spec], data, return_type="dataframe")[0]
    # patsy takes any categorical dtype as a new list of levels, and does not know pandas' own missing value.
    plain = data.copy(deep=False)
    for position, kind in enumerate(data.dtypes):
        if isinstance(kind, pd.api.extensions.ExtensionDtype):
            column = data.iloc[:, position].astype(object)
            column = column.where(column.notna(), np.nan)
            plain.isetitem(position, column.infer_objects() if kind.kind in "iufb" else column)
    return build_design_matrices([spec], plain, return_type="dataframe")[0]


def _with_formulaic(spec: Any, data: pd.DataFrame) -> pd.DataFrame:
    from formulaic.errors import DataMismatchWarning

    with warnings.catch_warnings():
        # formulaic would treat an unseen category as the reference category.
        warnings.simplefilter("error", DataMismatchWarning)
        return pd.DataFrame(spec.get_model_matrix(data, na_action="drop", output="pandas"))
