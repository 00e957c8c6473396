"""The standardized correlation table of a posterior."""

from dataclasses import replace

import numpy as np

from hessfix.linalg import standardized_corr
from hessfix.linalg.table import square_table
from hessfix.results.base import Estimates
from hessfix.results.tables.notes import alert, cause_marks, mark_notes
from hessfix.support.tables.labels import Labels
from hessfix.support.tables.table import Table


def corr_table(result: Estimates, *, digits: int = 3, lower: bool = False, labels: Labels = None) -> Table:
    """Return the posterior's correlations and standard deviations, with the marks of its summary."""
    record, values = result._record, np.asarray(standardized_corr(result))
    table, marks = (
        square_table(values, record.names, digits, lower, "Posterior standard deviations"),
        cause_marks(record),
    )
    return replace(table, marks=marks, alert=alert(record), notes=table.notes + mark_notes(marks)).finished(labels)
