"""Outcomes as a tidy table."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hessfix.studies.outcome import VALUES, Outcome

COLUMNS = (
    *("parameter", "status", "estimate", "se", "lower", "upper"),
    *("kinds", "identified", "reliable", "original", "problems", "error"),
)
ABSENT = "The parameter is absent from this model."


def tidy(outcomes: Sequence[Outcome], pooled: Sequence[str] = ()) -> pd.DataFrame:
    """Return a row for each outcome and parameter, indexed by the outcome's position.

    Outcomes that are meant to estimate the same `pooled` parameters each get a row for all of them, and one with
    another reference level is not reliable.
    """
    blocks, rows, positions = [], [], []
    for position, (outcome, changes) in enumerate(zip(outcomes, reference_changes(outcomes), strict=True)):
        wanted: Sequence[Any] = pooled or outcome.names or (None,)
        sound = not (outcome.problems or (pooled and changes))
        columns = {name: j for j, name in enumerate(outcome.names)}
        padded = np.column_stack([outcome.values, np.full(len(VALUES), np.nan)])
        blocks.append(padded[:, [columns.get(name, -1) for name in wanted]])
        kinds, text, failed = ", ".join(outcome.kinds), " ".join(outcome.problems + changes), outcome.status == "failed"
        for name in wanted:
            present = name in columns and not (failed or np.isnan(outcome.values[0, columns[name]]))
            identified, reliable = present and name not in outcome.unidentified, present and sound
            remark = text if present or failed else ABSENT
            rows.append((name, outcome.status, kinds, identified, reliable, remark, outcome.error))
        positions += [position] * len(wanted)
    table = pd.DataFrame(rows, index=positions, columns=[name for name in COLUMNS if name not in VALUES])
    table[list(VALUES)] = np.hstack(blocks).T
    return table[list(COLUMNS)]


def every_name(outcomes: Sequence[Outcome]) -> list[str]:
    """Return the parameters of the fullest model in its order, then any others."""
    fullest = max((outcome.names for outcome in outcomes), key=len)
    return list(dict.fromkeys([*fullest, *(name for outcome in outcomes for name in outcome.names)]))


def reference_changes(outcomes: Sequence[Outcome]) -> list[list[str]]:
    """Return, for each outcome, a sentence on each factor whose reference level is not that of the fullest models.

    If the first level is missing from a sample, the others keep their names but are measured against another.
    """
    most = max(len(outcome.names) for outcome in outcomes)
    seen = Counter(pair for outcome in outcomes if len(outcome.names) == most for pair in outcome.references.items())
    usual = dict(reversed([pair for pair, _ in seen.most_common()]))
    return [
        [
            f"The reference level of {factor} is {level} instead of {usual[factor]}, which changes what the "
            "coefficients mean."
            for factor, level in outcome.references.items()
            if level != usual.get(factor, level)
        ]
        for outcome in outcomes
    ]


def count_statuses(outcomes: Sequence[Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    return ", ".join(f"{counts[status]:,} {status}" for status in ("ordinary", "rescued", "failed"))
