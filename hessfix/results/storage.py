"""The pickled form of a result."""

import io
import pickle
from dataclasses import fields, replace
from typing import Any, NoReturn

from hessfix.errors import InputError
from hessfix.results.record import Record
from hessfix.support.quiet import quiet

FORMAT = 1


def prior_that_was_not_stored(params: Any) -> NoReturn:
    """Stands in for a prior function that could not be pickled."""
    raise InputError("This prior's function could not be stored with the result. Pass the function itself as `prior=`.")


def to_state(record: Record, original: Any, computed: dict[str, Any]) -> dict[str, Any]:
    """What pickle stores. The fit is kept as bytes, so that the rest opens even where its classes have changed."""
    if pickled(record.prior.function) is None:
        record = replace(record, prior=replace(record.prior, function=prior_that_was_not_stored))
    stored = {field.name: getattr(record, field.name) for field in fields(record)}
    return {"format": FORMAT, "record": stored, "computed": computed, "original": pickled(original)}


def refuse_newer(state: dict[str, Any]) -> None:
    if state["format"] > FORMAT:
        raise InputError(f"This result was stored in format {state['format']} by a newer hessfix. Upgrade to open it.")


def from_state(state: dict[str, Any]) -> tuple[Record, bytes | None, dict[str, Any]]:
    """The record, the pickled fit and the computed extras."""
    refuse_newer(state)
    record = Record(**state["record"])
    return record if "separated" in state["record"] else _with_causes(record), state["original"], state["computed"]


def _with_causes(record: Record) -> Record:
    """The first release kept them only in its findings, which then named every parameter involved."""
    found = {
        kind: {name for finding in record.diagnosis.findings if finding.kind == kind for name in finding.parameters}
        for kind in ("collinearity", "separation", "flat")
    }
    separated = found["separation"] - found["collinearity"] - found["flat"]
    return replace(record, separated=tuple(sorted(separated)), collinear=tuple(sorted(found["collinearity"])))


class _Pickler(pickle.Pickler):
    """Leaves out patsy's design, which cannot be pickled. statsmodels rebuilds the copy that predictions use."""

    def reducer_override(self, thing: Any) -> Any:
        is_design = type(thing).__name__ == "DesignInfo" and type(thing).__module__.startswith("patsy")
        return (type(None), ()) if is_design else NotImplemented


def pickled(thing: Any) -> bytes | None:
    buffer = io.BytesIO()
    try:
        with quiet():
            _Pickler(buffer).dump(thing)
        return buffer.getvalue()
    except Exception:  # lambdas, local classes and a few of statsmodels' own models, each in its own way
        return None
