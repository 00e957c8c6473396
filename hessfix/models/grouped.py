"""The design of a model whose group effects absorb the level."""

import numpy as np

from hessfix.likelihood import Predictor
from hessfix.models.inputs import RegressionData
from hessfix.support.arrays import Array, Indices


def within_groups(rows: RegressionData, group: Indices, absorbed_by: str) -> Predictor:
    """The predictor centred within groups, which are numbered from 0 with none empty."""
    sizes, first = np.bincount(group), np.unique(group, return_index=True)[1]

    def centred(column: Array) -> Array:
        column = column - column[first][group]  # exactly zero if it is constant within groups
        return column - (np.bincount(group, column) / sizes)[group]

    exog = np.empty(rows.exog.shape)
    for j, column in enumerate(rows.exog.T):
        exog[:, j] = centred(column)
    offset = None if rows.offset is None else centred(rows.offset)
    columns, meant = np.arange(len(rows.labels)), "every row that is compared with another"
    return Predictor(
        exog, columns, rows.labels, offset, raw=rows.exog, absorbed_by=absorbed_by, rows_meant=meant, source=rows.source
    )
