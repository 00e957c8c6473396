"""The summary of a rescue."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hessfix.diagnosis.findings import paragraphs
from hessfix.posterior.prior import sentences
from hessfix.prose import paragraph
from hessfix.results.record import Record

_WIDTH = 88


def _number(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-2 <= abs(value) < 1e4 else f"{value:.3g}"


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """The cause, the estimates, the prior and the checks. Print it."""

    _record: Record
    _mean: pd.Series
    _sd: pd.Series
    _interval: pd.DataFrame
    _alpha: float
    _shift: pd.Series | None

    def _table(self) -> list[str]:
        record = self._record
        columns = {"mean": self._mean, "sd": self._sd}
        columns |= {f"[{self._alpha / 2:g}": self._interval[0], f"{1 - self._alpha / 2:g}]": self._interval[1]}
        if self._shift is not None:
            columns["shift"] = self._shift
        labels = [name + " (u)" * (name in record.diagnosis.unidentified) for name in record.names]
        room = _WIDTH - 11 * len(columns)
        lines = [" " * room + "".join(f"{title:>11}" for title in columns), "-" * _WIDTH]
        for label, row in zip(labels, np.column_stack(list(columns.values())), strict=True):
            if len(label) > room:
                lines.append(label)
            lines.append((label if len(label) <= room else "").ljust(room) + "".join(f"{_number(x):>11}" for x in row))
        return lines

    def _sections(self) -> list[tuple[str, list[str]]]:
        record = self._record
        legend = ["(u) Not determined by the data: this row reflects the prior."] * bool(record.diagnosis.unidentified)
        legend += ["shift: how far the mean moves when the prior is twice as wide."] * (self._shift is not None)
        check = f"split R-hat {record.r_hat:.3f}" if record.method == "mcmc" else f"Pareto k {record.pareto_k:.2f}"
        sampling = f"By {record.sampler}: effective sample size {record.ess:,.0f}, {check}."
        return [
            ("", legend),
            ("Diagnosis", paragraphs(record.diagnosis)),
            ("Prior", sentences(record.prior)),
            ("Sampling", [sampling, *record.notes]),
        ]

    def __str__(self) -> str:
        record = self._record
        facts = [f"Model: {record.model_name}"] + [f"Dep. Variable: {record.outcome_name}"] * bool(record.outcome_name)
        facts += [f"No. Observations: {record.nobs:,}"] if record.nobs else []
        facts += [f"Reliable: {'NO' if record.problems else 'yes'}"]
        lines = [
            "Rescued Posterior Results".center(_WIDTH).rstrip(),
            "=" * _WIDTH,
            paragraph("    ".join(facts), _WIDTH),
        ]
        if record.problems:
            lines.append(paragraph(" ".join(["NOT RELIABLE: do not report these numbers.", *record.problems]), _WIDTH))
        lines += ["=" * _WIDTH, *self._table(), "=" * _WIDTH]
        for title, texts in self._sections():
            lines += ["", title] if title else []
            lines += [paragraph(text, _WIDTH, "  " * bool(title), "    ") for text in texts]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return str(self)
