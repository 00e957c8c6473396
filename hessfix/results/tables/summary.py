"""The summary of a rescue, and its comparison with the original fit."""

import numpy as np

from hessfix.diagnosis.findings import paragraphs
from hessfix.posterior.prior import sentences
from hessfix.results import estimates
from hessfix.results.base import interval_ends
from hessfix.results.plots.scales import read_scale
from hessfix.results.record import Record
from hessfix.results.source import Source
from hessfix.results.tables.notes import alert, cause_marks, mark_notes
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.prose import listing
from hessfix.support.tables.cells import estimate_cells, interval_titles, number, p_cell
from hessfix.support.tables.content import SEPARATED
from hessfix.support.tables.table import Table

_NO_SHIFT = 1e-9  # standard deviations: rounding
_MOST_KINDS = 2  # of finding, that fit beside the other facts

Cells = dict[str, list[str]]


def summary(source: Source, alpha: float, slim: bool, scale: str, fold: bool) -> Table:
    record = source.record
    is_ratio = bool(read_scale(source, scale, None).ratios)
    rows, factors = (record.unfolded, record.large_factors) if fold else (source.every, ())
    if is_ratio:
        rows, cells, intervals, notes = _ratios(source, rows, alpha)
    else:
        cells, intervals, notes = _coefficients(source, rows, alpha)
    every_mark = cause_marks(record)
    labels, marks = [record.names[j] for j in rows], [every_mark[j] for j in rows]
    tests, test_notes = _tests(source, rows, marks, alpha)
    notes = [*mark_notes(marks), *test_notes, *notes]
    notes += ["`summary(fold=False)` gives a row to each level; `params` has them all."] * (bool(factors) and not slim)
    sections = {"Prior": sentences(record.prior)}
    if not slim:
        sections |= {"Notes": record.notes} if record.notes else {}
        sections["Sampling"] = [_sampling(record)]
    elif record.covariance:
        sections["Robust covariance"] = [f"{record.covariance}."]
    return Table(
        "Rescued Posterior Results",
        labels,
        cells | tests | intervals,
        marks,
        [] if slim else _facts(record),
        alert(record),
        notes,
        sections,
        () if slim else tuple(paragraphs(record.diagnosis)),
        tuple(map(str, factors)),
    )


def _coefficients(source: Source, rows: Indices, alpha: float) -> tuple[Cells, Cells, list[str]]:
    """The columns before the p-values, those after them, and their notes."""
    (mean, sd), ends = source.marginals.moments(rows).T, source.marginals.quantiles(rows, interval_ends(alpha))
    after, notes = dict(zip(interval_titles(alpha), ends.T, strict=True)), []
    if not source.record.problems and source.record.is_wider_slow:
        notes.append("`sensitivity` shows how far a wider prior moves the means; here it takes a second run.")
    elif not source.record.problems and not source.record.prior.is_flat and len(rows):
        shift = source.computed("wider")[0, rows] - mean
        if np.isnan(shift).all():
            notes.append("With the prior twice as wide the sampling failed its checks, so no shift is shown.")
        else:
            after["shift"] = np.where(np.abs(shift) < _NO_SHIFT * sd, 0.0, shift)
            notes.append(f"shift: how far the mean moves when the prior is {widening(source.record)}.")
    return estimate_cells({"mean": mean, "sd": sd}, sd), estimate_cells(after, sd), notes


def _ratios(source: Source, rows: Indices, alpha: float) -> tuple[Indices, Cells, Cells, list[str]]:
    """As `_coefficients`, after the rows that are logs of ratios."""
    record, kinds = source.record, source.ratio_kinds()
    is_ratio = np.isin(rows, [j for some in kinds.values() for j in some])
    low, high = np.exp(source.marginals.quantiles(rows[is_ratio], interval_ends(alpha))).T
    median = np.exp(source.marginals.quantiles(rows[is_ratio], np.array([0.5])))[:, 0]
    title = f"{next(iter(kinds))} ratio" if len(kinds) == 1 else "ratio"
    notes = [f"{title}: the posterior median, where 1 is no effect."]
    for kind, some in kinds.items() if len(kinds) > 1 else []:
        notes.append(f"{kind.capitalize()} ratios: {listing(record.names[j] for j in some)}.")
    if not is_ratio.all():
        notes.append(f"Left out, as not the log of a ratio: {listing(record.names[j] for j in rows[~is_ratio])}.")

    def cells(values: Array) -> list[str]:  # a ratio's uncertainty is in proportion to its size
        return list(map(number, values, values * np.fmin(np.log(high / low) / 4, 1.0)))

    return (
        rows[is_ratio],
        {title: cells(median)},
        dict(zip(interval_titles(alpha), map(cells, (low, high)), strict=True)),
        notes,
    )


def _tests(source: Source, rows: Indices, marks: list[str], alpha: float) -> tuple[Cells, list[str]]:
    """The p-values, and what they do and do not show of the separated terms."""
    record, pvalues = source.record, estimates.pvalues(source, rows)
    names, separated = np.array(record.names, dtype=object)[rows], np.array([mark == SEPARATED for mark in marks], bool)
    tested, notes = ~np.isnan(pvalues), []
    sources = ["twice the posterior probability of the less likely sign"] * bool((tested & ~separated).any())
    if (tested & separated).any():
        adjusted = ", adjusted for the robust covariance" * (record.design_effects is not None)
        sources.append(f"for {SEPARATED}, the likelihood-ratio test{adjusted}, which uses no prior")
    notes += [f"p: {'; '.join(sources)}."] * bool(sources)

    def named(some: Mask, every: str = "any") -> str:
        return f"{every} {SEPARATED} term" if some.sum() == separated.sum() > 1 else listing(names[some])

    if (clear := separated & (pvalues < alpha)).any():
        notes.append(
            f"At the {100 * alpha:g}% level the data give the sign of {named(clear, 'each')}, but not its size."
            + " `conf_int(method='profile')` gives the bound that they set." * (not record.imputations)
        )
    if (unclear := separated & (pvalues >= alpha)).any():
        notes.append(
            f"At the {100 * alpha:g}% level the data do not give even the sign of {named(unclear)}, whatever the "
            "interval suggests. `lr_test_terms()` tests whole terms."
        )
    if (untested := separated & ~tested & estimates.is_signed(record)[rows]).any():
        notes.append(f"There is no test of {named(untested)}: {source.why_untested()}.")
    cells = [p_cell(p, np.inf if exact else record.ess) for p, exact in zip(pvalues, separated, strict=True)]
    return {"p": cells} if tested.any() else {}, notes


def widening(record: Record) -> str:
    has_no_scale = record.prior.jeffreys or record.prior.function is not None
    return "twice as wide" + " (raised to the power 1/4)" * has_no_scale


def sampler_check(record: Record) -> tuple[str, str]:
    """The name and value of the check that applies to the sampler."""
    if record.method == "mcmc":
        return "Split R-hat", f"{record.r_hat:.3f}"
    return "Pareto k", f"{record.pareto_k:.2f}"


def _sampling(record: Record) -> str:
    name, value = sampler_check(record)
    verdict = "NOT RELIABLE" if record.problems else "passed its checks"
    return f"{verdict} ({record.ess:,.0f} effective draws, {name} {value})."


def _facts(record: Record) -> list[tuple[str, str]]:
    kinds = record.diagnosis.kinds
    cause = ", ".join(kinds) if len(kinds) <= _MOST_KINDS else f"{len(kinds)} kinds of problem"
    facts = [
        ("Dep. Variable", record.outcome_name),
        ("Model", record.model_name),
        ("No. Observations", f"{record.nobs:,}" if record.nobs else ""),
        ("Imputations", str(record.imputations or "")),
        ("Robust Covariance", record.covariance),
        ("Diagnosis", cause or "no problem found"),
        ("Reliable", "NO" if record.problems else "yes"),
    ]
    return [(name, value) for name, value in facts if value]


def comparison(source: Source) -> Table:
    record, (estimate, error, _), sd = source.record, source.fit(), source.marginals.moments(source.every)[:, 1]
    pseudo = source.pseudo_errors()
    cells = estimate_cells({"fit coef": estimate}, sd)
    cells |= {"fit std err": list(map(number, error)), "pseudo std err": list(map(number, pseudo))}
    cells |= estimate_cells({"posterior mean": source.marginals.moments(source.every)[:, 0], "posterior sd": sd}, sd)
    marks = cause_marks(record)
    notes = [
        *mark_notes(marks),
        *["A blank: the fit gave no such number."] * bool(np.isnan([estimate, error]).any()),
        "pseudo std err: from Gill and King's pseudo-variance, which is a starting point for sampling. It is no "
        "measure of uncertainty where the Hessian is singular.",
    ]
    title = "Original Fit, Pseudo-Variance and Posterior"
    return Table(title, record.names, cells, marks, alert=alert(record), notes=notes)
