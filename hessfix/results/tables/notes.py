"""The marks and words that several tables share."""

import re
from collections.abc import Sequence
from typing import Any

from hessfix.results.record import Record
from hessfix.support.arrays import Mask
from hessfix.support.tables.content import COLLINEAR, MARK, SEPARATED
from hessfix.support.tables.labels import LEVEL, Labels, Relabeling

MARK_NOTES = {
    SEPARATED: f"{SEPARATED} Separated: no finite estimate exists, so its size reflects the prior.",
    COLLINEAR: f"{COLLINEAR} Collinear: the data cannot tell it from other terms, so it reflects the prior, and has "
    "no test or interval.",
    MARK: f"{MARK} Not determined by the data: this row reflects the prior.",
}
DF_NOTE = "The interval and p follow a t with df degrees of freedom, whose scale is the standard error."
TAIL_NOTE = "p: twice the posterior probability of the less likely side of the null value."
FOLD_NOTE = "`fold=False` gives a row to each level."


def cause_marks(record: Record) -> list[str]:
    """Return each parameter's mark, which says why the data do not determine it, and is empty if they do."""
    causes = dict.fromkeys(record.diagnosis.unidentified, MARK)
    causes |= dict.fromkeys(record.separated, SEPARATED) | dict.fromkeys(record.collinear, COLLINEAR)
    return [causes.get(name, "") for name in record.names]


def row_marks(record: Record, rows: Sequence[object], determined: Mask) -> list[str]:
    """Return the marks of some quantities. An undetermined one that belongs to a single term takes that term's mark."""
    own: dict[str, set[str]] = {}
    for name, mark in zip(record.names, cause_marks(record), strict=True):
        keys = [name, name.partition(":")[2] * (record.model_name == "MNLogit")]  # whose slopes name no equation
        for level in filter(None, list(map(LEVEL.fullmatch, keys))):
            variable = level["inner"] or level["factor"]
            keys += [f"{variable}: {level['level']}", variable * (level["level"] in ("True", "1", "1.0"))]
        for key in keys if mark else ():
            own.setdefault(key, set()).add(mark)

    def mark_of(row: object) -> str:
        term = row[0] if isinstance(row, tuple) else row
        if not isinstance(term, str) or not term:
            return MARK
        # A row may be a name, "race: b vs a" or "treated: 0 to 1".
        keys = (term, term.partition(" vs ")[0], re.sub(r": [^,:]* to [^,:]*$", "", term))
        found = next((own[key] for key in keys if key in own), set())
        return next(iter(found)) if len(found) == 1 else MARK

    return ["" if known else mark_of(row) for row, known in zip(rows, determined, strict=True)]


def mark_notes(shown: list[str]) -> list[str]:
    return [note for mark, note in MARK_NOTES.items() if mark in shown]


def without_collinear(cells: dict[str, list[str]], marks: list[str]) -> dict[str, list[str]]:
    """Return an interval's cells, blank in the collinear rows, where only the prior sets the ends."""
    return {
        title: [cell * (mark != COLLINEAR) for cell, mark in zip(own, marks, strict=True)]
        for title, own in cells.items()
    }


def sample_note(record: Any, labels: Labels) -> list[str]:
    """Return the model, the outcome and the number of rows, for a table that has no header."""
    outcome = f"; outcome: {Relabeling(labels).name(record.outcome_name)}" * bool(record.outcome_name)
    return [f"Model: {record.model_name}{outcome}; N = {record.nobs:,}."] if record.nobs else []


def alert(record: Record) -> str:
    """Return the warning above every table of an unreliable result; empty for a reliable one."""
    return " ".join(["NOT RELIABLE: do not report these numbers.", *record.problems]) if record.problems else ""
