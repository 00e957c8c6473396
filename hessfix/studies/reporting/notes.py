"""What the reader of a study's summary must know about its figures."""

from collections.abc import Iterator, Sequence

import pandas as pd

from hessfix.studies.arms import Arm, describe
from hessfix.studies.table import ABSENT, reference_changes
from hessfix.support.prose import listing

ERROR_LINE = "- "  # starts a note that quotes an error, which a slim table leaves out
_MOST_ERRORS_SHOWN = 3
_ITEM = "\f"  # starts a line of a note; an error's text may hold line breaks of its own


def notes_on(arms: Sequence[Arm], tables: Sequence[pd.DataFrame], always: bool) -> list[str]:
    """Return the notes under a summary. `tables` are the arms' rows, with the columns `unreliable` and `one_signed`."""
    notes = ["Intervals are at 95%; power is the share that exclude 0."]
    if not arms[0].estimator:
        notes[0] += " Every estimate is a posterior mean." * always
        notes.append("'keep all' has every replicate with an estimate, and 'drop failures' the healthy ones only.")
    else:
        notes.append(
            "The estimators saw the same data sets, and each row has every replicate with an estimate. "
            "`table` also has 'drop failures', with the healthy data sets only."
        )
        rescues = dict.fromkeys(arm.estimator for arm in arms if arm.is_rescue and always)
        notes += [f"Every estimate is a posterior mean in the rows of {listing(rescues)}."] * bool(rescues)
    known = {name for arm in arms for name, value in arm.truth.items() if not pd.isna(value)}
    others = dict.fromkeys(name for rows in tables for name in rows["parameter"].unique() if name not in known)
    notes[0] += " A parameter's true value follows its name." * bool(known)
    if arms[0].keys and known and others:
        notes.append(f"In `table` only, since no truth was given: {listing(others)}.")
    return notes + _by_estimator(arms, tables)


def _by_estimator(arms: Sequence[Arm], tables: Sequence[pd.DataFrame]) -> list[str]:
    """Return the notes on each estimator. One that holds for several is given once."""
    subjects: dict[str, list[str]] = {}
    for name in dict.fromkeys(arm.estimator for arm in arms):
        own = [k for k, arm in enumerate(arms) if arm.estimator == name]
        rows = pd.concat([tables[k].assign(cell=describe(arms[k].conditions)) for k in own], ignore_index=True)
        for note in (*_on_estimates(rows, [arms[k] for k in own]), *_on_gaps(rows)):
            subjects.setdefault(note, []).append(name)
    texts = (f"Rows of {listing(names)}: {note}" if names[0] else note for note, names in subjects.items())
    return [line for text in texts for line in text.split(_ITEM)]


def _count(count: int, singular: str = "", plural: str = "") -> str:
    """Return a number of replicates in words, with the verb that agrees with it."""
    return (f"1 replicate {singular}" if count == 1 else f"{count:,} replicates {plural}").strip()


def _replicates(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop_duplicates(["cell", "replicate"])


def _on_estimates(rows: pd.DataFrame, arms: list[Arm]) -> Iterator[str]:
    if types := sorted({outcome.covariance for arm in arms for outcome in arm.outcomes} - {""}):
        yield f"Standard errors and intervals are robust ({listing(types)})."
    if rows["one_signed"].any():
        yield (
            f"No power is given for {listing(rows['parameter'][rows['one_signed']].unique())}: where the range, the "
            "bounds or the prior fix the sign, a posterior interval excludes 0 whatever the data."
        )
    if undetermined := len(_replicates(rows[rows["estimate"].notna() & ~rows["identified"]])):
        cause = "the prior" if arms[0].is_rescue else "any prior or penalty, or else on where the optimizer stopped"
        row = "the row" if arms[0].estimator else "'keep all'"
        yield f"In {_count(undetermined)} the data did not determine every parameter, so {row} depends on {cause}."
    if unreliable := len(_replicates(rows[rows["unreliable"]])):
        yield (
            f"{_count(unreliable, 'is', 'are')} NOT reliable; `problems` in the table of replicates says why. Such "
            "replicates are kept, since leaving them out would select on the data too. "
            f"'drop unreliable'{' in `table`' * bool(arms[0].estimator)} shows how much they matter."
        )
    changes = (pair for arm in arms for pair in zip(arm.outcomes, reference_changes(arm.outcomes), strict=True))
    if new_references := sum(bool(change) and outcome.status != "failed" for outcome, change in changes):
        yield (
            f"In {new_references:,} of those a factor has another reference level, so the same names stand for other "
            "quantities. Fix the levels with `pandas.Categorical(values, categories=...)`."
        )


def _on_gaps(rows: pd.DataFrame) -> Iterator[str]:
    if len(absent := rows[rows["problems"] == ABSENT]):
        counts = [f"{name} ({count:,})" for name, count in absent["parameter"].value_counts(sort=False).items()]
        yield f"Absent from some replicates, and summarized over the rest: {listing(counts)}."
    lacking = rows[rows["estimate"].notna()].set_index(["cell", "replicate"])[["se", "lower", "upper"]].isna()
    lacking = lacking.loc[:, ~lacking.all()].any(axis=1)
    if count := lacking[lacking].index.nunique():
        yield (
            f"{_count(count, 'has', 'have')} an estimate without a standard error or an interval. Model SE, coverage "
            "and power are taken over the others, which may flatter them."
        )
    if len(failed := _replicates(rows[rows["status"] == "failed"])):
        note = f"{_count(len(failed), 'has', 'have')} no estimate, and no row counts such a replicate."
        for error, count in failed["error"].value_counts().head(_MOST_ERRORS_SHOWN).items():
            first = failed[failed["error"] == error].iloc[0]
            where = f" of {first['cell']}" * bool(first["cell"])
            note += f"{_ITEM}{ERROR_LINE}{count:,}, first in replicate {first['replicate']}{where}: {error[:300]}"
        yield note
