"""An arm of a study is one estimator in one cell. A study with no design and no estimators has just one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from hessfix.errors import InputError
from hessfix.studies.design import Label, cell_key
from hessfix.studies.outcome import STATUSES, Outcome
from hessfix.studies.performance import MEASURES
from hessfix.studies.table import COLUMNS, every_name, tidy
from hessfix.support.prose import listing

# The names of the tables' own columns, and of the arguments beside which a factor is passed to `plot` and `replay`.
_TAKEN = {
    *(*COLUMNS, *STATUSES, *MEASURES, *(f"{name}_mcse" for name in MEASURES)),
    *("replicate", "estimator", "analysis", "truth", "unreliable", "cause", "replicates", "n_replicates"),
    *("self", "parameters", "measures", "ax"),
}


@dataclass(frozen=True, eq=False)
class Arm:
    conditions: dict[str, Label]
    estimator: str  # empty if the study named none
    is_rescue: bool  # or else a function of the user's
    truth: dict[str, float]
    outcomes: list[Outcome]

    @property
    def cell(self) -> str:
        return cell_key(self.conditions)

    @property
    def keys(self) -> dict[str, Label]:
        """The columns that tell this arm from the others."""
        keys = {name + "_design" * (name in _TAKEN): label for name, label in self.conditions.items()}
        return keys | ({"estimator": self.estimator} if self.estimator else {})

    def to_record(self) -> dict[str, Any]:
        return vars(self) | {"outcomes": [outcome.to_record() for outcome in self.outcomes]}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Arm":
        return replace(cls(**record), outcomes=[Outcome.from_record(stored) for stored in record["outcomes"]])


def tabulate(arms: Sequence[Arm]) -> list[pd.DataFrame]:
    """Return each arm's table of replicates. An arm with no estimate borrows names, so that its failures have rows."""
    names = [every_name(arm.outcomes) for arm in arms]
    by_cell: dict[str, list[str]] = {}
    for arm, own in zip(arms, names, strict=True):
        by_cell[arm.cell] = by_cell.get(arm.cell) or own
    fullest = max(names, key=len)
    return [
        tidy(arm.outcomes, own or by_cell[arm.cell] or fullest).reset_index(names="replicate")
        for arm, own in zip(arms, names, strict=True)
    ]


def stacked(arms: Sequence[Arm], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join the arms' tables into one, with the arms' keys as its first columns."""
    keys = pd.DataFrame([arm.keys for arm in arms])
    keys = keys.iloc[keys.index.repeat([len(table) for table in tables])].reset_index(drop=True)
    rows = pd.concat(tables, ignore_index=True)
    return pd.concat([keys, rows], axis=1) if keys.shape[1] else rows


def select(arms: Sequence[Arm], where: dict[str, Any]) -> list[Arm]:
    """Return the arms that have these keys. A list stands for any of its items."""
    chosen, known = list(arms), arms[0].keys
    for name, wanted in where.items():
        if name not in known:
            has = f"It has {listing(known)}." if known else "It has no design and no estimators."
            raise InputError(f"This study has no `{name}` to choose by. {has}")
        labels = list(dict.fromkeys(arm.keys[name] for arm in chosen))
        wanted = wanted if isinstance(wanted, list) and wanted else [wanted]
        for label in wanted:
            if not pd.api.types.is_hashable(label) or label not in labels:
                raise InputError(f"`{name}` is {label!r} in none of these cells. It is {listing(map(repr, labels))}.")
        chosen = [arm for arm in chosen if arm.keys[name] in wanted]
    return chosen


def describe(keys: dict[str, Any]) -> str:
    return ", ".join(f"{name}={label}" for name, label in keys.items())
