"""The summary of a study: its performance with every replicate kept, and with the failed fits dropped."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hessfix.studies.arms import Arm, stacked, tabulate
from hessfix.studies.outcome import STATUSES
from hessfix.studies.performance import measure
from hessfix.studies.reporting.notes import notes_on
from hessfix.studies.reporting.text import Style, causes_text, paper_table, performance_csv, performance_text
from hessfix.support.prose import paragraph
from hessfix.support.quiet import quiet
from hessfix.support.tables.content import Content
from hessfix.support.tables.table import Exports

_WIDTH = 110


class StudySummary(Exports):
    """The performance of the estimators in a `Study`. Print it, show it in a notebook, or export it.

    Attributes
    ----------
    table : DataFrame
        Indexed by ``parameter``, any factors of the design, ``estimator`` if any were named, and ``analysis``:
        ``"keep all"``, ``"drop failures"`` and, if any replicate is unreliable, ``"drop unreliable"``. The columns are
        ``truth``, ``n`` (the replicates used; ``n_replicates`` if a factor is called ``n``), ``unreliable`` (how many
        of those), ``mean``, ``bias``, ``empirical_se``, ``model_se``, ``rmse``, ``coverage`` and ``power``, each
        measure followed by its Monte Carlo standard error, as in ``bias_mcse``; and last ``rescued``,
        the number of posterior means among the estimates.
    causes : DataFrame
        The number of replicates with each cause, by cell and estimator: in all, ``ordinary``, ``rescued``, ``failed``
        and ``unreliable``.
    """

    _scope, _style = "", Style()

    def __init__(self, arms: Sequence[Arm], always: bool, origin: str, style: Style = _style) -> None:
        tables = [_flagged(rows, arm) for rows, arm in zip(tabulate(arms), arms, strict=True)]
        keys, any_unreliable = list(arms[0].keys), any(rows["unreliable"].any() for rows in tables)
        count = "n_replicates" if "n" in keys else "n"
        measures = [
            _performance(rows, arm.truth, any_unreliable, count) for rows, arm in zip(tables, arms, strict=True)
        ]
        self.table = _indexed(stacked(arms, measures), ["parameter", *keys, "analysis"])
        causes = stacked(arms, [_causes(rows) for rows in tables])
        self.causes = _indexed(causes, [*keys, "cause"]) if keys else causes.set_index("cause")
        self._notes = notes_on(arms, tables, always) + [origin] * bool(origin)
        self._scope, self._style = scope(arms), style

    def _title(self) -> str:
        counts = self.causes.sum()
        statuses = ", ".join(f"{counts[status]:,} {status}" for status in STATUSES)
        return f"Monte Carlo study of {self._scope or format(counts['replicates'], ',') + ' replicates'}: {statuses}"

    def _table(self) -> Content:
        return paper_table(self._title(), self.table, self.causes, self._notes, self._style)

    def as_text(self) -> str:
        """Return plain text, with each Monte Carlo standard error beside its figure."""
        notes = "\n".join(paragraph(note, _WIDTH, rest="  ") for note in self._table().notes)
        return "\n\n".join(
            [self._title(), performance_text(self.table, self._style), causes_text(self.causes, self._style), notes]
        )

    def as_csv(self) -> str:
        """Return all of `table`, with a column for each key and each Monte Carlo standard error."""
        return performance_csv(self.table, self._style)

    def __repr__(self) -> str:
        return self.as_text()


def scope(arms: Sequence[Arm]) -> str:
    """Return the size of a study, in words."""
    cells, estimators = len({arm.cell for arm in arms}), len({arm.estimator for arm in arms})
    text = f"{len(arms[0].outcomes):,} replicates"
    return text + f" in each of {cells:,} cells" * (cells > 1) + f", by {estimators} estimators" * (estimators > 1)


def _flagged(rows: pd.DataFrame, arm: Arm) -> pd.DataFrame:
    pairs = zip(rows["replicate"], rows["parameter"], strict=True)
    one_signed = [name in arm.outcomes[index].one_signed for index, name in pairs]
    return rows.assign(unreliable=rows["estimate"].notna() & ~rows["reliable"], one_signed=one_signed)


def _performance(rows: pd.DataFrame, truth: dict[str, float], any_unreliable: bool, count: str) -> pd.DataFrame:
    records = []
    for name, own in rows.groupby("parameter", sort=False):
        values, value = own[["estimate", "se", "lower", "upper"]].to_numpy(), truth.get(name, np.nan)
        kept, unreliable = ~np.isnan(values[:, 0]), own["unreliable"].to_numpy()
        analyses = {"keep all": kept, "drop failures": kept & (own["kinds"] == "").to_numpy()}
        if any_unreliable:
            analyses["drop unreliable"] = kept & ~unreliable
        for analysis, used in analyses.items():
            estimate, se, lower, upper = values[used].T
            with quiet():
                figures = measure(estimate, se, lower, upper, value)
            if own["one_signed"].to_numpy()[used].any():
                figures["power"] = figures["power_mcse"] = np.nan
            counts = {count: used.sum(), "unreliable": unreliable[used].sum()}
            figures["rescued"] = (own["status"].to_numpy()[used] == "rescued").sum()
            records.append({"parameter": name, "analysis": analysis, "truth": value, **counts, **figures})
    return pd.DataFrame(records)


def _causes(rows: pd.DataFrame) -> pd.DataFrame:
    whole = rows.groupby("replicate").agg({"status": "first", "kinds": "first", "unreliable": "any"})
    cause = whole["kinds"].where(whole["kinds"] != "", np.where(whole["status"] == "failed", "error", "healthy"))
    flags = {status: whole["status"] == status for status in STATUSES}
    counts = pd.DataFrame({"replicates": 1, **flags, "unreliable": whole["unreliable"]}).groupby(cause).sum()
    return counts.sort_values("replicates", ascending=False, kind="stable").reset_index(names="cause")


def _indexed(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Index the table by these columns, with levels in order of appearance, which pandas then regards as sorted."""
    codes, levels = zip(*(pd.factorize(table[name]) for name in names), strict=True)
    index = pd.MultiIndex(levels, codes, names=names)
    return table.drop(columns=names).set_axis(index).iloc[np.lexsort(codes[::-1])]
