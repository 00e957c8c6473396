"""The summary of a Firth fit."""

import numpy as np

from hessfix.penalized.record import FirthRecord
from hessfix.support.arrays import Array, Indices
from hessfix.support.prose import listing
from hessfix.support.tables.cells import estimate_cells, interval_titles, p_cell
from hessfix.support.tables.content import COLLINEAR
from hessfix.support.tables.table import Table

_CANONICAL_LINKS = ("logit", "log")
_UNDETERMINED = (
    f"{COLLINEAR} Collinear: redundant columns leave this coefficient open. The other rows are the same "
    "whichever of them is dropped, and `hessfix.diagnose(fit).redundant` lists columns to drop."
)


def summary(record: FirthRecord, shown: Indices, pvalues: Array, interval: Array, alpha: float) -> Table:
    """`pvalues` and `interval` are those of the parameters that are `shown`."""
    determined, errors = record.determined[shown], np.sqrt(record.covariance.diagonal()[shown])
    cells = estimate_cells({"coef": np.where(determined, record.peaks[0, shown], np.nan), "std err": errors}, errors)
    cells["p"] = list(map(p_cell, pvalues))
    cells |= estimate_cells(dict(zip(interval_titles(alpha), interval.T, strict=True)), errors)
    notes = [_UNDETERMINED] * (not determined.all())
    if np.isnan(np.column_stack([pvalues, interval])[determined]).any():
        notes.append("A blank beside an estimate: the search for that figure did not converge.")
    folded = tuple(map(str, record.large_factors)) if len(shown) < len(record.names) else ()
    notes += ["`summary(fold=False)` gives a row to each level; `params` has them all."] * bool(folded)
    notes.append("p and the interval come from the profile of the penalized likelihood, and not from std err.")
    facts = [
        ("Dep. Variable", record.outcome_name),
        ("Model", record.model_name),
        ("No. Observations", f"{record.nobs:,}"),
        ("Link", record.link),
    ]
    sections = {"Penalty": [_penalty(record)]} | ({"Other maxima": [_others(record)]} if len(record.peaks) > 1 else {})
    sections |= {"Notes": list(record.remarks)} if record.remarks else {}
    labels, marks = [record.names[j] for j in shown], ["" if known else COLLINEAR for known in determined]
    return Table("Firth Penalized Likelihood Results", labels, cells, marks, facts, "", notes, sections, folded=folded)


def _penalty(record: FirthRecord) -> str:
    if record.link in _CANONICAL_LINKS:
        return "Half the log determinant of the information, which removes the first-order bias (Firth 1993)."
    return (
        f"Half the log determinant of the {record.link} link's expected information (Jeffreys' prior). The estimates "
        "are finite; with this link the penalty does not remove all of the first-order bias."
    )


def _others(record: FirthRecord) -> str:
    """Names the coefficients that differ most at the runner-up."""
    shifts = np.nan_to_num(np.abs(record.peaks[1] - record.peaks[0]) / np.sqrt(record.covariance.diagonal()))
    moved = [f"{record.names[j]} = {record.peaks[1, j]:.4g}" for j in np.argsort(-shifts)[:3] if shifts[j] > 0]
    return (
        "The penalized likelihood has more than one maximum, so a few rows decide these estimates, and other programs "
        "may report another. This is the highest that was found. The next is "
        f"{record.heights[0] - record.heights[1]:.2g} lower{', at ' * bool(moved)}{listing(moved)}."
    )
