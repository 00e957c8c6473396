"""The pickled form of a result."""

from dataclasses import replace
from typing import Any, NoReturn

from hessfix.errors import InputError
from hessfix.results.compact import pickled, unpack_draws
from hessfix.results.record import Record

FORMAT = 2  # since which large arrays are stored as in `compact.py`


def prior_that_was_not_stored(params: Any) -> NoReturn:
    """Stand in for a prior function that could not be pickled."""
    raise InputError("This prior's function could not be stored with the result. Pass the function itself as `prior=`.")


def to_state(record: Record, original: Any, computed: dict[str, Any]) -> dict[str, Any]:
    """Return what pickle stores. The fit is kept as bytes, so that the rest opens even if its classes change."""
    if pickled(record.prior.function) is None:
        record = replace(record, prior=replace(record.prior, function=prior_that_was_not_stored))
    return {"format": FORMAT, "record": record.__getstate__(), "computed": computed, "original": pickled(original)}


def refuse_newer(state: dict[str, Any]) -> None:
    if state["format"] > FORMAT:
        raise InputError(f"This result was stored in format {state['format']} by a newer hessfix. Upgrade to open it.")


def from_state(state: dict[str, Any]) -> tuple[Record, bytes | None, dict[str, Any]]:
    """Return the record, the pickled fit and the computed extras."""
    refuse_newer(state)
    stored = state["record"]
    record = Record(**stored | unpack_draws(stored["points"], stored["draws"]))
    return record if "separated" in stored else _with_causes(record), state["original"], state["computed"]


def _with_causes(record: Record) -> Record:
    """Return the record with its separated and collinear parameters, which release 0.1 kept in its findings."""
    found = {
        kind: {name for finding in record.diagnosis.findings if finding.kind == kind for name in finding.parameters}
        for kind in ("collinearity", "separation", "flat")
    }
    separated = found["separation"] - found["collinearity"] - found["flat"]
    return replace(record, separated=tuple(sorted(separated)), collinear=tuple(sorted(found["collinearity"])))
