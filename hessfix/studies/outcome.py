"""What is kept of one model: a few numbers for each parameter, and never its data or its draws."""

import traceback
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hessfix.errors import HessfixError, InputError, UnsupportedModelError
from hessfix.support.arrays import Array

VALUES = ("estimate", "se", "lower", "upper", "original")
STATUSES = ("ordinary", "rescued", "failed")
_LISTS = ("kinds", "unidentified", "one_signed", "problems")
_LONGEST_ERROR = 2000


@dataclass(eq=False)
class Outcome:
    status: str = "failed"
    names: list[str] = field(default_factory=list)
    values: Array = field(default_factory=lambda: np.empty((len(VALUES), 0)))  # a row for each of VALUES
    kinds: list[str] = field(default_factory=list)
    unidentified: list[str] = field(default_factory=list)
    one_signed: list[str] = field(default_factory=list)  # whose posterior interval could never include zero
    problems: list[str] = field(default_factory=list)
    error: str = ""
    references: dict[str, str] = field(default_factory=dict)
    model_name: str = ""
    fingerprint: list[float] = field(default_factory=list)
    covariance: str = ""  # the robust `cov_type`, if there is one
    by_function: bool = False  # from an estimator of the user's, and not from the rescue
    # Not stored:
    traceback: str = ""
    unsupported: bool = False

    def fail(self, error: Exception) -> None:
        self.status, self.error = "failed", describe_error(error)
        self.traceback = "".join(traceback.format_exception(error))
        self.unsupported = isinstance(error, UnsupportedModelError)

    def as_error(self, message: str) -> HessfixError:
        """Return an error that ends with this outcome's traceback, which may come from another process."""
        return (UnsupportedModelError if self.unsupported else InputError)(
            f"{message}\n\n{self.traceback or self.error}"
        )

    def to_record(self) -> dict[str, Any]:
        """Return the stored form, in strict JSON types."""
        return {
            "status": self.status,
            "parameters": self.names,
            **{name: _with_nulls(row) for name, row in zip(VALUES, self.values.tolist(), strict=True)},
            **{name: getattr(self, name) for name in _LISTS},
            "error": self.error,
            "references": self.references,
            "model": self.model_name,
            "fingerprint": self.fingerprint,
            **{name: value for name in ("covariance", "by_function") if (value := getattr(self, name))},
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Outcome":
        """Invert `to_record`. Raises KeyError, TypeError or ValueError for a damaged record."""
        names = _texts(record["parameters"])
        values = np.array([record[name] for name in VALUES], dtype=float)
        if record["status"] not in STATUSES or values.shape != (len(VALUES), len(names)):
            raise ValueError("not a replicate")
        lists: dict[str, Any] = {name: _texts(record[name]) for name in _LISTS}
        error, model_name, covariance = _texts([record["error"], record["model"], record.get("covariance", "")])
        references = dict(record["references"])
        _texts([*references, *references.values()])
        outcome = cls(
            record["status"], names, values, error=error, references=references, covariance=covariance, **lists
        )
        outcome.model_name, outcome.fingerprint = model_name, [float(value) for value in record["fingerprint"]]
        outcome.by_function = record.get("by_function") is True
        return outcome


Ledger = dict[tuple[str, str], dict[int, Outcome]]  # by cell and estimator, then by replicate


def describe_error(error: Exception) -> str:
    """Return an exception as text, with its type, message and notes."""
    message = "".join(traceback.format_exception_only(error)).strip()
    return message.removeprefix(f"{type(error).__module__}.")[:_LONGEST_ERROR]


def _with_nulls(values: list[float]) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values]


def _texts(values: Any) -> list[str]:
    if not (isinstance(values, list) and all(isinstance(value, str) for value in values)):
        raise TypeError("not a list of texts")
    return values
