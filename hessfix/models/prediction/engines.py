"""Some terms of a formula evaluated on a table, under patsy or formulaic."""

import copy
import inspect
import re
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
_NAMES = "hessfix_names"


def reader(spec: Any, labels: Sequence[str]) -> Reader:
    """Return a function that reads the columns with these labels, and evaluates only their terms."""
    # The engine that built the model is used, whichever is statsmodels' default by now.
    wanted = set(labels)
    if type(spec).__module__.startswith("patsy"):
        terms = [term for term, part in spec.term_slices.items() if wanted.intersection(spec.column_names[part])]
        return partial(_read, _with_patsy, _with_fast_factors(spec.subset(terms)), list(labels))
    terms = [term for term, _, columns in spec.structure if wanted.intersection(columns)]
    return partial(_read, partial(_with_formulaic, names=getattr(spec, _NAMES, {})), spec.subset(terms), list(labels))


def with_callers_names(spec: Any, data: Any) -> Any:
    """Return a formulaic design with the functions and values from outside the frame, which it does not keep.

    They are sought among the callers, and are taken only if they give the columns of the fit.
    """
    if not hasattr(spec, "structure") or hasattr(spec, _NAMES) or not isinstance(data.frame, pd.DataFrame):
        return spec
    from formulaic.transforms import TRANSFORMS

    known, names, frame = {*map(str, data.frame), *TRANSFORMS}, dict[str, Any](), inspect.currentframe()
    words = [(set(re.findall(r"(?<![\w.'\"])[^\W\d]\w*", str(term))) - known, own) for term, _, own in spec.structure]
    wanted = set[str]().union(*(found for found, _ in words))
    while wanted and (frame := frame and frame.f_back):
        if not frame.f_globals.get("__name__", "").startswith("hessfix."):
            scope = frame.f_globals | dict(frame.f_locals)
            names = {name: scope[name] for name in wanted & scope.keys()} | names
    if not names:
        return spec
    named, labels = copy.copy(spec), [label for found, own in words if found & names.keys() for label in own]
    object.__setattr__(named, _NAMES, names)
    with suppress(InputError, KeyError, ValueError, IndexError):
        values = np.delete(reader(named, labels)(data.frame), getattr(data, "missing_row_idx", []), axis=0)
        if np.allclose(values, data.orig_exog[labels], 1e-9, 0):
            return named
    return spec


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
    """Return a design that hands patsy Categoricals with the fit's levels, or it looks up each row in Python."""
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


def _with_formulaic(spec: Any, data: pd.DataFrame, names: dict[str, Any]) -> pd.DataFrame:
    from formulaic.errors import DataMismatchWarning

    # formulaic takes pandas' own strings for numbers.
    data = data.astype({name: object for name, kind in data.dtypes.items() if isinstance(kind, pd.StringDtype)})
    with warnings.catch_warnings():
        # formulaic would treat an unseen category as the reference category.
        warnings.simplefilter("error", DataMismatchWarning)
        return pd.DataFrame(spec.get_model_matrix(data, context=names, na_action="drop", output="pandas"))
