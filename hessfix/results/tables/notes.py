"""Words that several tables share."""

from collections.abc import Iterable

from hessfix.results.record import Record
from hessfix.support.tables.content import COLLINEAR, MARK, SEPARATED

UNDETERMINED_NOTE = f"{MARK} Not determined by the data: this row reflects the prior."
_MARK_NOTES = {
    SEPARATED: f"{SEPARATED} Separated: it has no finite estimate, so its size reflects the prior.",
    COLLINEAR: f"{COLLINEAR} Collinear: the data cannot tell it from other terms. This row reflects the prior, and has "
    "no test.",
    MARK: UNDETERMINED_NOTE,
}
TAIL_NOTE = "p: twice the posterior probability of the less likely side of the null value."


def marks(determined: Iterable[bool]) -> list[str]:
    return ["" if known else MARK for known in determined]


def parameter_marks(record: Record) -> list[str]:
    return marks(name not in record.diagnosis.unidentified for name in record.names)


def cause_marks(record: Record) -> list[str]:
    """For each parameter, why the data do not determine it."""
    causes = dict.fromkeys(record.diagnosis.unidentified, MARK)
    causes |= dict.fromkeys(record.separated, SEPARATED) | dict.fromkeys(record.collinear, COLLINEAR)
    return [causes.get(name, "") for name in record.names]


def mark_notes(shown: list[str]) -> list[str]:
    return [note for mark, note in _MARK_NOTES.items() if mark in shown]


def alert(record: Record) -> str:
    """Empty for a reliable result."""
    return " ".join(["NOT RELIABLE: do not report these numbers.", *record.problems]) if record.problems else ""
