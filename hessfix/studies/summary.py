"""Keeping every replicate, beside dropping those whose Hessian failed."""

import html

import numpy as np
import pandas as pd

from hessfix.studies.outcome import Outcome
from hessfix.studies.performance import measure
from hessfix.studies.table import ABSENT, reference_changes
from hessfix.support.prose import listing, paragraph
from hessfix.support.quiet import quiet

_WIDTH = 110
_HEADINGS = {
    "bias": "bias",
    "empirical_se": "empirical SE",
    "model_se": "model SE",
    "rmse": "RMSE",
    "coverage": "coverage",
    "power": "power",
}
_MOST_ERRORS_SHOWN = 3


class StudySummary:
    """The performance of the estimator in a `Study`. Print it.

    Attributes
    ----------
    table : DataFrame
        Indexed by ``parameter`` and ``analysis``: ``"keep all"``, ``"drop failures"`` and, if any replicate is
        unreliable, ``"drop unreliable"``. The columns are ``truth``, ``n`` (the replicates used), ``unreliable``
        (how many of those), ``mean``, ``bias``, ``empirical_se``, ``model_se``, ``rmse``, ``coverage`` and ``power``,
        each measure followed by its Monte Carlo standard error, as in ``bias_mcse``.
    causes : DataFrame
        The number of replicates with each cause: in all, ``ordinary``, ``rescued``, ``failed`` and ``unreliable``.
    """

    def __init__(
        self, rows: pd.DataFrame, outcomes: list[Outcome], truth: dict[str, float], always: bool, origin: str
    ) -> None:
        one_signed = [
            name in outcomes[k].one_signed for k, name in zip(rows["replicate"], rows["parameter"], strict=True)
        ]
        rows = rows.assign(unreliable=rows["estimate"].notna() & ~rows["reliable"], one_signed=one_signed)
        whole = rows.groupby("replicate").agg(
            {"status": "first", "kinds": "first", "error": "first", "unreliable": "any"}
        )
        self.table = _performance(rows, truth)
        self.causes = _causes(whole)
        self._notes = _notes(rows, whole, outcomes, always) + [origin] * bool(origin)

    def __str__(self) -> str:
        counts = self.causes.sum()
        title = (
            f"Monte Carlo study of {counts['replicates']:,} replicates: "
            f"{counts['ordinary']:,} ordinary, {counts['rescued']:,} rescued, {counts['failed']:,} failed"
        )
        causes = [["cause", *self.causes.columns], *([cause, *map(str, row)] for cause, row in self.causes.iterrows())]
        notes = "\n".join(paragraph(note, _WIDTH, rest="  ") for note in self._notes)
        return "\n\n".join([title, _aligned(self._cells()), _aligned(causes), notes])

    def _cells(self) -> list[list[str]]:
        known = self.table["truth"].notna()
        headings = dict(_HEADINGS) if known.all() else {"mean": "mean"} | _HEADINGS
        if not known.any():
            headings = {name: text for name, text in headings.items() if name not in ("bias", "rmse", "coverage")}
        cells = [["", "n", *headings.values()]]
        for name, block in self.table.groupby(level="parameter", sort=False):
            truth = block["truth"].iloc[0]
            cells.append([name if np.isnan(truth) else f"{name} = {truth:.6g}"])
            for (_, analysis), row in block.iterrows():
                figures = [_figure(row[key], row[f"{key}_mcse"], key in ("coverage", "power")) for key in headings]
                cells.append([f"  {analysis}", f"{row['n']:.0f}", *figures])
        return cells

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def _performance(rows: pd.DataFrame, truth: dict[str, float]) -> pd.DataFrame:
    records = {}
    any_unreliable = rows["unreliable"].any()
    for name, own in rows.groupby("parameter", sort=False):
        kept, value = own[own["estimate"].notna()], truth.get(name, np.nan)
        analyses = {"keep all": kept, "drop failures": kept[kept["kinds"] == ""]}
        if any_unreliable:
            analyses["drop unreliable"] = kept[kept["reliable"]]
        for analysis, used in analyses.items():
            estimate, se, lower, upper = used[["estimate", "se", "lower", "upper"]].to_numpy().T
            with quiet():
                figures = measure(estimate, se, lower, upper, value)
            if used["one_signed"].any():
                figures["power"] = figures["power_mcse"] = np.nan
            records[name, analysis] = {
                "truth": value,
                "n": len(used),
                "unreliable": used["unreliable"].sum(),
                **figures,
            }
    # With the levels in order of appearance, pandas regards the index as sorted and looks up keys without warning.
    levels = [list(dict.fromkeys(labels)) for labels in zip(*records, strict=True)]
    codes = np.indices([len(level) for level in levels]).reshape(2, -1)
    return pd.DataFrame(list(records.values()), index=pd.MultiIndex(levels, codes, names=["parameter", "analysis"]))


def _causes(whole: pd.DataFrame) -> pd.DataFrame:
    cause = whole["kinds"].where(whole["kinds"] != "", np.where(whole["status"] == "failed", "error", "healthy"))
    flags = {status: whole["status"] == status for status in ("ordinary", "rescued", "failed")}
    counts = pd.DataFrame({"replicates": 1, **flags, "unreliable": whole["unreliable"]}).groupby(cause).sum()
    return counts.sort_values("replicates", ascending=False, kind="stable").rename_axis("cause")


def _notes(rows: pd.DataFrame, whole: pd.DataFrame, outcomes: list[Outcome], always: bool) -> list[str]:
    estimator = (
        "Every estimate is a posterior mean."
        if always
        else "'keep all' has the fit's own estimate for a healthy replicate and the posterior mean for a rescued one."
    )
    notes = [
        "In parentheses: Monte Carlo standard errors. Intervals are at 95%; power is the share that exclude 0.",
        f"{estimator} 'drop failures' has the healthy replicates only.",
    ]
    if rows["one_signed"].any():
        notes.append(
            f"No power is given for {listing(rows['parameter'][rows['one_signed']].unique())}: where the range ends at "
            "0, a posterior interval excludes 0 whatever the data."
        )
    if undetermined := rows[rows["estimate"].notna() & ~rows["identified"]]["replicate"].nunique():
        notes.append(
            f"In {undetermined:,} replicate(s) the data did not determine every parameter, so 'keep all' depends on "
            "the prior."
        )
    if whole["unreliable"].any():
        notes.append(
            f"{whole['unreliable'].sum():,} replicate(s) are NOT reliable; `problems` in the table of replicates says "
            "why. They stay in 'keep all', since leaving them out would select on the data too. 'drop unreliable' "
            "shows how much they matter."
        )
    changes = zip(outcomes, reference_changes(outcomes), strict=True)
    if new_references := sum(bool(change) and outcome.status != "failed" for outcome, change in changes):
        notes.append(
            f"In {new_references:,} of those a factor has another reference level, so the same names stand for other "
            "quantities. Fix the levels with `pandas.Categorical(values, categories=...)`."
        )
    if len(absent := rows[rows["problems"] == ABSENT]):
        counts = [f"{name} ({count:,})" for name, count in absent["parameter"].value_counts(sort=False).items()]
        notes.append(f"Absent from some replicates, and summarized over the rest: {listing(counts)}.")
    if len(errors := whole[whole["status"] == "failed"]["error"]):
        notes.append(f"{len(errors):,} replicate(s) have no estimate, so even 'keep all' lacks them. Most often:")
        for error, count in errors.value_counts().head(_MOST_ERRORS_SHOWN).items():
            notes.append(f"- {count:,}, first in replicate {errors.index[errors == error][0]}: {error[:300]}")
    return notes


def _figure(value: float, mcse: float, is_share: bool) -> str:
    """The value to the second digit of its error."""
    if np.isnan(value):
        return "-"
    if not (is_share or 0 < mcse < np.inf):
        return f"{value:.4g}"
    decimals = 3 if is_share else max(0, 1 - int(np.floor(np.log10(mcse))))
    if decimals > 6 or abs(value) >= 1e7:
        return f"{value:.2e} ({mcse:.0e})"
    return f"{value:.{decimals}f}" + ("" if np.isnan(mcse) else f" ({mcse:.{decimals}f})")


def _aligned(cells: list[list[str]]) -> str:
    """The first column to the left and the others to the right. A row of one cell is a heading."""
    widths = [max(map(len, column)) for column in zip(*(row for row in cells if len(row) > 1), strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)
    return "\n".join(line.rstrip() for line in lines)
