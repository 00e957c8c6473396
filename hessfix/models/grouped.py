"""The design of a model whose group effects absorb the level."""

import numpy as np

from hessfix.likelihood import Predictor
from hessfix.models.inputs import RegressionData
from hessfix.support.arrays import Array, Indices


def within_groups(rows: RegressionData, group: Indices, absorbed_by: str) -> Predictor:
    """Return the predictor centred within groups, which are numbered from 0 with none empty."""
    exog = centred_within(rows.exog, group)
    offset = None if rows.offset is None else centred_within(rows.offset[:, None], group)[:, 0]
    columns, meant = np.arange(len(rows.labels)), "every row that is compared with another"
    return Predictor(
        exog, columns, rows.labels, offset, raw=rows.exog, absorbed_by=absorbed_by, rows_meant=meant, source=rows.source
    )


def centred_within(columns: Array, group: Indices) -> Array:
    """Return the columns less each group's means. One that is constant within groups becomes exactly zero."""
    sizes, first = np.bincount(group), np.unique(group, return_index=True)[1][group]
    centred = np.empty(columns.shape, order="F")
    for j, column in enumerate(columns.T):
        column = column - column[first]
        centred[:, j] = column - (np.bincount(group, column) / sizes)[group]
    return centred
