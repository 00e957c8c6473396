"""Read variables back from the design after the frame has changed in place, as one that imputations share does."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hessfix.likelihood.terms import Term, cells_of
from hessfix.models.prediction.matrices import same
from hessfix.support.arrays import Array, Indices


def is_plain(term: Term) -> bool:
    """Return whether the term only multiplies variables, as they are or as factors."""
    return bool(re.fullmatch(r"(\w+|C\(\w+\))(:(\w+|C\(\w+\)))*", term.name))


def as_in_the_fit(frame: pd.DataFrame, kept: Indices, terms: Sequence[Term], design: Array) -> pd.DataFrame:
    """Return the frame as it was fitted, in the rows `kept`. If a variable has changed, unused columns are left out."""
    restored = {}
    for term in terms:
        name = term.variables[0] if len(term.variables) == 1 and is_plain(term) else None
        if name in frame.columns and (values := _as_fitted(term, terms, design, frame[name].iloc[kept])) is not None:
            restored[name] = frame[name].to_numpy(object, copy=True)
            restored[name][kept] = values
    if not restored:
        return frame
    used = {name for term in terms for name in term.variables}
    frame = frame[[label for label in frame.columns if str(label) in used]]
    return frame.assign(**{str(name): pd.Series(own, frame.index).infer_objects() for name, own in restored.items()})


def _as_fitted(term: Term, terms: Sequence[Term], design: Array, column: pd.Series) -> Any:
    """Return the fitted values of a variable that is a term by itself; None if it still has them, or none can tell."""
    if term.codings and len(term.levels) == 1:
        cells, (levels,) = cells_of(term, terms, design), term.levels.values()
        values = np.array(levels, dtype=object)[cells]
        return None if (cells < 0).any() or pd.Series(values).equals(pd.Series(column.to_numpy(object))) else values
    if term.levels or len(term.columns) != 1:
        return None
    now, fitted = pd.to_numeric(column, errors="coerce"), design[:, term.columns]
    return None if same(now.to_numpy(float, na_value=np.nan)[:, None], fitted) else fitted[:, 0]
