"""Words that several tables share."""

from collections.abc import Iterable

from hessfix.results.record import Record

MARK = "(u)"
UNDETERMINED_NOTE = f"{MARK} Not determined by the data: this row reflects the prior."
TAIL_NOTE = "p: twice the posterior probability of the less likely side of the null value."


def marks(determined: Iterable[bool]) -> list[str]:
    return ["" if known else MARK for known in determined]


def parameter_marks(record: Record) -> list[str]:
    return marks(name not in record.diagnosis.unidentified for name in record.names)


def parameter_notes(record: Record) -> list[str]:
    return [UNDETERMINED_NOTE] * bool(record.diagnosis.unidentified)


def alert(record: Record) -> str:
    """Empty for a reliable result."""
    return " ".join(["NOT RELIABLE: do not report these numbers.", *record.problems]) if record.problems else ""
