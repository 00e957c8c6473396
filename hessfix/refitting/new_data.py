"""Let a refitted result predict from data laid out as for the original, and say in its summary what was done.

Pickles of such results name this module.
"""

import copy
import html
import inspect
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from hessfix.models.prediction.engines import reader
from hessfix.models.terms import formula_terms, specification
from hessfix.refitting.rebuild import Reduction
from hessfix.support.arrays import Array, Indices
from hessfix.support.frames import to_pandas
from hessfix.support.prose import paragraph
from hessfix.support.spreadsheet import csv_line
from hessfix.support.tables import latex

_ZERO = 1e-6  # of the largest term in a sum; what is left is rounding error


@dataclass(frozen=True, eq=False)
class NewRows:
    """Turns new data into the kept columns."""

    formula: Any  # stands for the original model, if that has a formula
    labels: list[str]  # of all the original columns
    kept: Indices
    outside: Array  # combinations of those and a constant that are zero in the rows kept, but not in the others

    def __call__(self, exog: Any, transform: bool) -> Any:
        if isinstance(exog, pd.Series) and set(self.labels) <= set(map(str, exog.index)):
            exog = exog.to_frame().T
        if self.formula is not None and transform:
            frame = _as_frame(exog)
            return pd.DataFrame(self._reduced(reader(specification(self.formula), self.labels)(frame)), frame.index)
        if isinstance(exog, pd.DataFrame):
            named = exog.rename(columns=str)
            if set(self.labels) <= set(named.columns) and named.columns.is_unique:
                return pd.DataFrame(self._reduced(named[self.labels].to_numpy(float)), exog.index)
        if np.shape(exog)[-1:] != (len(self.labels),):
            return exog
        reduced = self._reduced(np.atleast_2d(np.asarray(exog, dtype=float)))
        return pd.DataFrame(reduced, exog.index) if isinstance(exog, pd.DataFrame) else reduced

    def _reduced(self, columns: Array) -> Array:
        full = np.column_stack([columns, np.ones(len(columns))])
        # The mended model has not seen rows like the separated ones, and would take them for the reference level.
        is_outside = (np.abs(full @ self.outside) > _ZERO * (np.abs(full) @ np.abs(self.outside))).any(axis=1)
        return np.where(is_outside[:, None], np.nan, full[:, self.kept])


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.Series):  # one column, or one row
        return data.to_frame() if isinstance(data.name, str) else pd.DataFrame([data]).infer_objects()
    if isinstance(data, dict):
        return pd.DataFrame([data] if all(map(np.isscalar, data.values())) else data)
    return pd.DataFrame(to_pandas(data))


def finish(fit: Any, reduction: Reduction | None, notes: list[str]) -> None:
    """Attach the notes, and whatever prediction needs."""
    result = getattr(fit, "_results", fit)
    result.refit_notes = notes
    for method in ("summary", "summary2") if notes else ():
        if hasattr(result, method):
            setattr(result, method, partial(_summary_by, result, method))
    if reduction is None:
        return
    has_formula = _attach_formula(result.model, reduction)
    if reduction.has_all_columns or (has_formula and len(reduction.rows) == len(reduction.model.endog)):
        return
    original = None if specification(reduction.model) is None else SimpleNamespace(data=reduction.model.data)
    new_rows = NewRows(original, reduction.labels["exog"], reduction.columns["exog"], _outside(reduction))
    for method in ("predict", "get_prediction"):
        if hasattr(result, method):
            setattr(result, method, partial(_from_new_rows, result, method, new_rows))


def _summary(result: Any, *args: Any, **kwargs: Any) -> Any:
    """Return the summary of a refitted result. Pickles of the first release name this function."""
    return _summary_by(result, "summary", *args, **kwargs)


def _summary_by(result: Any, method: str, *args: Any, **kwargs: Any) -> Any:
    plain, notes = (
        getattr(type(result), method)(result, *args, **kwargs),
        ["Mended by hessfix.refit:", *result.refit_notes],
    )
    wrapped = [line for note in notes for line in paragraph(note, 78, rest="  ").splitlines()]
    summary = copy.copy(plain)
    summary.extra_txt = _with_lines(plain.extra_txt, wrapped)
    # statsmodels writes a summary's text into every format as it stands, and the notes hold the user's names.
    escaped = {"as_html": map(html.escape, wrapped), "as_latex": map(latex.escape, wrapped)}
    for form, lines in (escaped | {"as_csv": (csv_line([note]) for note in notes)}).items():
        if hasattr(summary, form):
            setattr(summary, form, partial(_written, summary, form, _with_lines(plain.extra_txt, list(lines))))
    return summary


def _with_lines(text: str | list[str] | None, lines: list[str]) -> str | list[str]:
    return text + lines if isinstance(text, list) else "\n\n".join(filter(None, [text, "\n".join(lines)]))


def _written(summary: Any, form: str, text: str | list[str], *args: Any, **kwargs: Any) -> Any:
    private = copy.copy(summary)
    private.extra_txt = text
    return getattr(type(summary), form)(private, *args, **kwargs)


def _from_new_rows(result: Any, name: str, new_rows: NewRows, *args: Any, **kwargs: Any) -> Any:
    method = getattr(type(result), name)
    call = inspect.signature(method).bind(result, *args, **kwargs)
    if call.arguments.get("exog") is not None:
        call.arguments["exog"] = new_rows(call.arguments["exog"], call.arguments.get("transform", True))
        call.arguments["transform"] = False
    return method(*call.args, **call.kwargs)


def _outside(reduction: Reduction) -> Array:
    exog, kept = np.asarray(reduction.model.exog, dtype=float), reduction.columns["exog"]
    if len(reduction.rows) == len(exog):
        return np.zeros((exog.shape[1] + 1, 0))
    # Cuts, a baseline hazard or group effects may stand for a constant.
    exog, kept = np.column_stack([exog, np.ones(len(exog))]), np.append(kept, exog.shape[1])
    dropped, sizes = np.delete(np.arange(exog.shape[1]), kept), np.abs(exog).max(axis=0)
    sizes[sizes == 0] = 1.0
    scaled, combinations = exog[reduction.rows] / sizes, np.eye(exog.shape[1])[:, dropped]
    if scaled[:, dropped].any():
        combinations[kept] = -np.linalg.lstsq(scaled[:, kept], scaled[:, dropped])[0]
    combinations = np.where(np.abs(combinations) > _ZERO**1.5, combinations, 0.0) / sizes[:, None]
    is_nonzero = np.abs(exog @ combinations) > _ZERO
    return np.asarray(combinations[:, is_nonzero.any(axis=0) & ~is_nonzero[reduction.rows].any(axis=0)])


def _attach_formula(model: Any, reduction: Reduction) -> bool:
    """Give the model the original's formula without the terms that were dropped, unless a term was dropped in part."""
    original, spec, kept = reduction.model, specification(reduction.model), reduction.kept_labels("exog")
    if spec is None or not set(kept) <= set(spec.column_names):
        return False
    formula = original.formula
    if len(kept) < len(spec.column_names):
        names = [term.name for term in formula_terms(original, kept)]
        if hasattr(spec, "term_codings"):
            spec = spec.subset(names)
        else:
            spec = spec.subset(
                [term for term in spec.terms if (str(term) if str(term) != "1" else "Intercept") in names]
            )
        if list(spec.column_names) != kept:
            return False
        terms = ["0"] * ("Intercept" not in names) + [name for name in names if name != "Intercept"]
        formula = f"{str(formula).partition('~')[0].strip()} ~ {' + '.join(terms) or '1'}"
    attribute = "model_spec" if hasattr(original.data, "model_spec") else "design_info"
    setattr(model.data, attribute, spec)
    model.formula = model.data.formula = formula
    model.data.frame = original.data.frame
    return True
