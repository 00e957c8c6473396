"""Some terms of a formula evaluated on a table, under patsy or formulaic."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.support.arrays import Array

Reader = Callable[[pd.DataFrame], Array]  # a row for each of the table's, which is NaN if a value is missing


def reader(spec: Any, labels: Sequence[str]) -> Reader:
    """Reads the columns with these labels, and evaluates only their terms."""
    # The engine that built the model is used, whichever is statsmodels' default by now.
    wanted = set(labels)
    if type(spec).__module__.startswith("patsy"):
        terms = [term for term, part in spec.term_slices.items() if wanted.intersection(spec.column_names[part])]
        return partial(_read, _with_patsy, _with_fast_factors(spec.subset(terms)), list(labels))
    terms = [term for term, _, columns in spec.structure if wanted.intersection(columns)]
    return partial(_read, _with_formulaic, spec.subset(terms), list(labels))


def _read(build: Callable[..., pd.DataFrame], spec: Any, labels: list[str], table: pd.DataFrame) -> Array:
    table = table.reset_index(drop=True)
    try:
        return np.asarray(build(spec, table).reindex(table.index)[labels], dtype=float)
    except Exception as error:  # a formula can run any code
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"The new data do not fit the model's formula: {cause}. Give every variable that the formula uses, with "
            "only the categories that were in the fit."
        ) from error


def _with_fast_factors(spec: Any) -> Any:
    """patsy looks up each row's category in Python, unless it is handed a pandas Categorical with the fit's levels."""
    from patsy import DesignInfo, EvalFactor, FactorInfo

    class Coded(EvalFactor):
        def eval(self, state: Any, data: Any) -> Any:
            values = super().eval(state, data)
            with suppress(TypeError, ValueError):  # patsy then does it, and words the error
                column = pd.Series(values.data if hasattr(values, "contrast") else values)  # C() wraps them
                levels = pd.Index(spec.factor_infos[self].categories, dtype=object, tupleize_cols=False)
                codes, seen = pd.factorize(column)
                found = levels.get_indexer(seen.astype(object))
                if (found >= 0).all():
                    return pd.Categorical.from_codes(np.append(found, -1)[codes], levels)
            return values

    infos = dict(spec.factor_infos)
    for factor, info in spec.factor_infos.items():
        if info.type == "categorical" and type(factor) is EvalFactor:
            infos[factor] = FactorInfo(Coded(factor.code), info.type, info.state, categories=info.categories)
    return DesignInfo(spec.column_names, infos, spec.term_codings)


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
