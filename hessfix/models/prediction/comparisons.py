"""The values between which a discrete variable is compared, and the groups within which rows are averaged."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.likelihood.design import Predictor
from hessfix.likelihood.terms import design_terms
from hessfix.models.prediction.matrices import dense
from hessfix.models.prediction.scenarios import Sample
from hessfix.models.prediction.variables import is_dummy
from hessfix.support.arrays import Indices
from hessfix.support.frames import to_pandas
from hessfix.support.prose import listing


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two settings of some variables."""

    label: str
    before: Mapping[str, Any]
    after: Mapping[str, Any]


def levels_of(sample: Sample, name: str) -> list[Any] | None:
    """Return the values of a factor or a 0/1 variable, in the formula's order; None for any other number."""
    for term in sample.terms[name]:
        if name in term.levels:
            return list(term.levels[name])
    values = sample.values(name)
    if values.dtype.kind in "iuf" and not is_dummy(values.to_numpy(float, na_value=np.nan)):
        is_step = all(term.codings for term in sample.terms[name]) and name not in sample.cells
        if not (is_step and values.nunique() == 2):
            return None
    return [0, 1] if values.dtype.kind in "iuf" and values.isin([0, 1]).all() else _distinct(values)[1].tolist()


def comparisons(sample: Sample, name: str, levels: list[Any]) -> list[Comparison]:
    """Return each level against the reference level."""
    if len(levels) == 2 and set(levels) == {0, 1}:
        return [Comparison(name, {name: min(levels)}, {name: max(levels)})]
    reference = levels[0]
    for term in sample.terms[name]:
        for coding in (coding for coding in term.codings if list(coding.contrasts) == [name]):
            unmarked = np.flatnonzero(abs(coding.contrasts[name]).sum(axis=1) == 0)
            is_treatment = len(unmarked) and is_dummy(dense(coding.contrasts[name][:, :1]))
            reference = levels[unmarked[0]] if is_treatment else reference
    others = (level for level in levels if level != reference)
    return [Comparison(f"{name}: {level} vs {reference}", {name: reference}, {name: level}) for level in others]


def indicator_factors(sample: Sample) -> dict[str, list[Comparison]]:
    """Return the factors that a design without a formula holds as dummies, each compared with the others at 0."""
    design, factors = sample.regression.designs["exog"], {}
    if sample.formula or len(design.labels) < 2:
        return {}
    predictor = Predictor(design.values, np.arange(len(design.labels)), design.labels)
    for term in design_terms(predictor, []):
        contrasts = term.codings[0].contrasts[term.name] if term.codings else None
        if contrasts is not None and contrasts.nnz == len(term.columns) and (contrasts.data == 1).all():
            none, has_all = dict.fromkeys(term.variables, 0), int(contrasts.shape[0] == len(term.columns))
            before = none | dict.fromkeys(term.variables[:has_all], 1)
            factors[term.name] = [
                Comparison(label, before, ChainMap({label: 1}, none)) for label in term.variables[has_all:]
            ]
    return factors


def groups_of(sample: Sample, by: Any) -> tuple[pd.Index | None, list[Indices | slice]]:
    """Return the label and rows of each group that has weight. Without `by`, there is one group, with no label."""
    if by is None:
        return None, [slice(None)]
    keys = [_key(sample, key) for key in (by if isinstance(by, list | tuple) else [by])]
    if not keys:
        raise InputError("`by` is empty. Name a variable, or leave it out.")
    codes, levels = zip(*map(_distinct, keys), strict=True)
    used = np.flatnonzero(sample.rows.weights > 0)
    used = used[np.lexsort([code[used] for code in reversed(codes)])]
    starts = np.flatnonzero(np.any([np.diff(code[used], prepend=-1) != 0 for code in codes], axis=0))
    parts = [level.take(code[used[starts]]) for code, level in zip(codes, levels, strict=True)]
    labels = pd.MultiIndex.from_arrays(parts, names=[key.name for key in keys])
    return labels if len(keys) > 1 else labels.get_level_values(0), list(np.split(used, starts[1:]))


def _distinct(values: pd.Series) -> tuple[Indices, pd.Index]:
    """Return codes and levels, with a missing value as a level of its own, and whole numbers shown as such."""
    try:
        codes, levels = pd.factorize(values, sort=True, use_na_sentinel=False)
    except TypeError as error:
        raise InputError(f"The values of {values.name} cannot serve as labels ({error}).") from error
    levels = pd.Index(levels.tolist(), tupleize_cols=False)
    is_whole = levels.dtype.kind == "f" and (levels.to_numpy().astype(int) == levels).all()
    return codes, levels.astype(int) if is_whole else levels


def _key(sample: Sample, key: Any) -> pd.Series:
    index, formula = sample.rows.index, sample.formula
    if pd.api.types.is_scalar(key):
        if formula and str(key) in formula.names:
            return formula.column(str(key))
        if str(key) in sample.cells:
            return sample.values(str(key)).rename(key)
        known = [*(formula.names if formula else []), *sample.cells]
        raise InputError(
            f"`by` names {key!r}, which is not in the model's data. Choose from {listing(known)}, or pass a Series "
            "with a label for each row."
        )
    has_labels, key = isinstance(key, pd.Series), to_pandas(key)
    if has_labels and sample.regression.model.data.row_labels is not None and not key.index.equals(index):
        if not (key.index.is_unique and index.isin(key.index).all()):
            raise InputError("The index of `by` does not match the fitted rows. Pass a column of the model's data.")
        key = key.loc[index]
    if np.ndim(key) != 1 or len(key) != len(index):
        raise InputError(f"`by` must name a variable, or hold a label for each of the {len(index):,} fitted rows.")
    key = pd.Series(key)
    return key.rename("group") if key.name is None else key
