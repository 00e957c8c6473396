"""The summary of a rescue, as a table and as a frame, and its comparison with the original fit."""

from typing import Any

import numpy as np
import pandas as pd

from hessfix.diagnosis.findings import paragraphs
from hessfix.posterior.prior import sentences
from hessfix.results import estimates
from hessfix.results.base import interval_ends
from hessfix.results.record import Record
from hessfix.results.source import Source
from hessfix.results.tables.notes import (
    DF_NOTE,
    FOLD_NOTE,
    MARK_NOTES,
    alert,
    cause_marks,
    mark_notes,
    sample_note,
    without_collinear,
)
from hessfix.results.tables.ratios import is_ratio_scale, ratio_cells, ratio_rows
from hessfix.support.arrays import Indices, Mask
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet
from hessfix.support.tables.cells import df_cells, estimate_cells, interval_titles, p_cell, rounded
from hessfix.support.tables.content import COLLINEAR, SEPARATED
from hessfix.support.tables.labels import Labels
from hessfix.support.tables.table import Table

_NO_SHIFT = 1e-9  # standard deviations: rounding
_MEDIAN = np.array([0.5])

Cells = dict[str, list[str]]


@quiet()
def summary(
    source: Source,
    alpha: float = 0.05,
    *,
    slim: bool = False,
    scale: str = "coefficient",
    fold: bool = True,
    digits: int | None = None,
    labels: Labels = None,
) -> Table:
    """Return a table of the cause, the estimates, the prior and the checks.

    Parameters
    ----------
    alpha : float
        The probability outside each interval.
    slim : bool
        Whether to give only the estimates and the notes that they need, with no code, as for a paper.
    scale : {"coefficient", "ratio"}
        Whether to give odds, rate or hazard ratios: the exponentials of the medians and of the intervals.
    fold : bool
        Whether a factor of more than 20 columns takes one line. `params` always has every entry.
    digits : int, optional
        The number of decimals. A row gets more if its standard deviation would print as zero.
    labels : dict, optional
        The words to print for parameters, for factors and for the outcome.

    Returns
    -------
    Table
        Print it, or call ``as_latex``, ``to_docx``, ``as_html``, ``as_markdown`` or ``as_csv``.
    """
    record = source.record
    rows, factors = (record.unfolded, record.large_factors) if fold else (source.every, ())
    if is_ratio_scale(scale):
        rows, title, notes = ratio_rows(record, source.ratio_kinds(), rows)
        median, ends = (source.marginals.quantiles(rows, at) for at in (_MEDIAN, interval_ends(alpha)))
        after = ratio_cells(title, median[:, 0], ends, alpha, digits)
        cells, notes = {title: after.pop(title)}, [f"{title.capitalize()}: the posterior median.", *notes]
    else:
        cells, after, notes = _coefficients(source, rows, alpha, digits)
    every_mark = cause_marks(record)
    marks = [every_mark[j] for j in rows]
    tests, test_notes = _tests(source, rows, marks, alpha)
    notes = [*test_notes, *notes, *[FOLD_NOTE] * bool(factors)]
    sections = {"Prior": sentences(record.prior), "Notes": [*record.notes, *record.diagnosis.remarks * slim]}
    if record.covariance and not any(record.covariance in note for note in record.notes):
        sections["Notes"].insert(0, f"Robust covariance: {record.covariance}.")
    if slim:
        notes = [*sample_note(record, labels), *notes]
    else:
        sections["Checks"] = [_checks(record)]
    # The marks say which rows are not determined.
    lead = [text for text in paragraphs(record.diagnosis) if not text.startswith("Not determined by the data")]
    cells |= tests | without_collinear(after, marks)
    names, facts = [record.names[j] for j in rows], [] if slim else model_facts(record)
    facts += [("Imputations", str(record.imputations))] * bool(record.imputations and not slim)
    table = Table(
        "Rescued Posterior Results",
        names,
        cells,
        marks,
        facts,
        alert(record),
        notes,
        sections,
        () if slim else tuple(lead),
        tuple(map(str, factors)),
    )
    return table.finished(labels, slim)


def model_facts(record: Any) -> list[tuple[str, str]]:
    facts = {"Dep. Variable": record.outcome_name, "Model": record.model_name}
    facts["No. Observations"] = f"{record.nobs:,}" if record.nobs else ""
    return [(name, value) for name, value in facts.items() if value]


def _coefficients(source: Source, rows: Indices, alpha: float, digits: int | None) -> tuple[Cells, Cells, list[str]]:
    """Return the columns before the p-values, those after them, and their notes."""
    (mean, sd), ends = source.marginals.moments(rows).T, source.marginals.quantiles(rows, interval_ends(alpha))
    record, after, notes = source.record, dict(zip(interval_titles(alpha), ends.T, strict=True)), []
    if not record.problems and record.is_wider_slow:
        notes.append("`sensitivity` shows how far a wider prior moves the means; here it takes a second run.")
    elif not record.problems and not record.prior.is_flat and len(rows):
        shift = source.computed("wider")[0, rows] - mean
        if np.isnan(shift).all():
            notes.append("With the prior twice as wide the sampling failed its checks, so no shift is shown.")
        else:
            after["shift"] = np.where(np.abs(shift) < _NO_SHIFT * sd, 0.0, shift)
            notes.append(f"Shift: how far the mean moves when the prior is {widening(record)}.")
    return estimate_cells({"mean": mean, "sd": sd}, sd, digits), estimate_cells(after, sd, digits), notes


def _tests(source: Source, rows: Indices, marks: list[str], alpha: float) -> tuple[Cells, list[str]]:
    """Return the cells of the p-values and any degrees of freedom, and the notes on them and on the marks."""
    record, pvalues = source.record, estimates.pvalues(source, rows)
    names, separated = np.array(record.names, dtype=object)[rows], np.array([mark == SEPARATED for mark in marks], bool)
    tested, texts = ~np.isnan(pvalues), [MARK_NOTES[SEPARATED]]

    def named(some: Mask, every: str = "any") -> str:
        return f"{every} {SEPARATED} term" if some.sum() == separated.sum() > 1 else listing(names[some])

    verdicts = []
    if (clear := separated & (pvalues < alpha)).any():
        verdicts.append(f"give the sign of {named(clear, 'each')}")
    if (unclear := separated & (pvalues >= alpha)).any():
        verdicts.append(f"do not give even the sign of {named(unclear)}, whatever the interval suggests")
    if verdicts:
        robust = "robust " * (record.design_effects is not None)
        texts.append(
            f"Its p is the {robust}likelihood ratio's: at {100 * alpha:g}% the data {'; they '.join(verdicts)}."
        )
    notes = [" ".join(texts) if note == texts[0] else note for note in mark_notes(marks)]
    if (untested := separated & ~tested & estimates.is_signed(record)[rows]).any():
        notes.append(f"There is no test of {named(untested)}: {source.why_untested()}.")
    cells: Cells = {}
    if source.marginals.student is not None:
        cells = without_collinear({"df": df_cells(source.marginals.df(rows))}, marks)
        notes.append(DF_NOTE)
    elif (tested & ~separated).any():
        notes.append(f"{'Other p' if verdicts else 'p'}: twice the posterior probability of the less likely sign.")
    if tested.any():
        cells["p"] = [p_cell(p, np.inf if exact else record.ess) for p, exact in zip(pvalues, separated, strict=True)]
    return cells, notes


def widening(record: Record) -> str:
    has_no_scale = record.prior.jeffreys or record.prior.function is not None
    return "twice as wide" + " (raised to the power 1/4)" * has_no_scale


def sampler_check(record: Record) -> tuple[str, str]:
    """Return the name and value of the check that applies to the sampler."""
    if record.method == "mcmc":
        return "Split R-hat", f"{record.r_hat:.3f}"
    return "Pareto k", f"{record.pareto_k:.2f}"


def _checks(record: Record) -> str:
    name, value = sampler_check(record)
    sampling = f"{record.ess:,.0f} effective draws, {name} {value}"
    if record.problems:
        return f"FAILED ({sampling})."
    return f"The sampling passed ({sampling}), with one mode and a finite variance. The model's fit was not checked."


@quiet()
def summary_frame(source: Source, alpha: float = 0.05) -> pd.DataFrame:
    """Return the summary's numbers, unrounded, with a row for every parameter.

    Parameters
    ----------
    alpha : float
        The probability outside each interval.

    Returns
    -------
    DataFrame
        ``mean``, ``sd``, ``median``, ``ci_lower``, ``ci_upper``, ``pvalue``, ``determined`` and the summary's
        ``mark``. A collinear parameter has no interval here, as in the summary. Intervals that follow a t also
        have their ``df``.
    """
    every, marks = source.every, np.array(cause_marks(source.record))
    (mean, sd), median = source.marginals.moments(every).T, source.marginals.quantiles(every, _MEDIAN)[:, 0]
    low, high = np.where(marks == COLLINEAR, np.nan, source.marginals.quantiles(every, interval_ends(alpha)).T)
    columns = {"mean": mean, "sd": sd, "median": median, "ci_lower": low, "ci_upper": high}
    columns |= {"pvalue": estimates.pvalues(source, every), "determined": marks == "", "mark": marks}
    columns |= {} if source.marginals.student is None else {"df": source.marginals.df(every)}
    return pd.DataFrame(columns, index=source.record.names)


@quiet()
def comparison(source: Source, *, digits: int | None = None, labels: Labels = None) -> Table:
    """Return a table of the original fit, the pseudo-variance and the posterior. The options are `summary`'s."""
    record, (estimate, error, _), (mean, sd) = source.record, source.fit(), source.marginals.moments(source.every).T
    cells = estimate_cells({"fit coef": estimate}, sd, digits)
    for title, errors in (("fit std err", error), ("pseudo std err", source.pseudo_errors())):
        cells[title] = [rounded(one, one, digits) for one in errors]
    cells |= estimate_cells({"posterior mean": mean, "posterior sd": sd}, sd, digits)
    marks = cause_marks(record)
    notes = [
        *mark_notes(marks),
        *["A blank: the fit gave no such number."] * bool(np.isnan([estimate, error]).any()),
        "pseudo std err: from Gill and King's pseudo-variance, which is a starting point for sampling. It is no "
        "measure of uncertainty where the Hessian is singular.",
    ]
    title = "Original Fit, Pseudo-Variance and Posterior"
    return Table(title, record.names, cells, marks, alert=alert(record), notes=notes).finished(labels)
