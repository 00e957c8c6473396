"""The summary of a rescue, and its comparison with the original fit."""

import numpy as np

from hessfix.diagnosis.findings import paragraphs
from hessfix.posterior.prior import sentences
from hessfix.results.base import Estimates
from hessfix.results.record import Record
from hessfix.results.tables.cells import estimate_cells, interval_titles, number, p_cell
from hessfix.results.tables.notes import alert, parameter_marks, parameter_notes
from hessfix.results.tables.table import Table


def summary(result: Estimates, alpha: float, slim: bool) -> Table:
    record, interval, sd = result._record, result.conf_int(alpha).to_numpy(), result.bse.to_numpy()
    cells = estimate_cells({"mean": result.params.to_numpy(), "sd": sd}, sd)
    notes = parameter_notes(record)
    if result.pvalues.notna().any():
        cells["p"] = [p_cell(p) for p in result.pvalues]
        notes.append("p: twice the posterior probability of the less likely sign.")
    cells |= estimate_cells(dict(zip(interval_titles(alpha), interval.T, strict=True)), sd)
    if result.reliable and not record.prior.is_flat:
        shift = result.sensitivity["shift"].to_numpy()
        if np.isnan(shift).all():
            notes.append("With the prior twice as wide the sampling failed its checks, so no shift is shown.")
        else:
            cells |= estimate_cells({"shift": np.where(np.abs(shift) < 1e-9 * sd, 0.0, shift)}, sd)
            notes.append(f"shift: how far the mean moves when the prior is {widening(record)}.")
    sections = {"Diagnosis": paragraphs(record.diagnosis), "Prior": sentences(record.prior)}
    sections["Sampling"] = [record.sampler[0].upper() + record.sampler[1:] + ".", *record.notes]
    if slim:
        sections = {"Prior": sections["Prior"]}
    facts = [] if slim else _facts(record)
    title = "Rescued Posterior Results"
    return Table(title, record.names, cells, parameter_marks(record), facts, alert(record), notes, sections)


def widening(record: Record) -> str:
    has_no_scale = record.prior.jeffreys or record.prior.function is not None
    return "twice as wide" + " (raised to the power 1/4)" * has_no_scale


def sampler_check(record: Record) -> tuple[str, str]:
    """The name and value of the check that applies to the sampler."""
    if record.method == "mcmc":
        return "Split R-hat", f"{record.r_hat:.3f}"
    return "Pareto k", f"{record.pareto_k:.2f}"


def _facts(record: Record) -> list[tuple[str, str]]:
    kinds = record.diagnosis.kinds
    facts = [
        ("Dep. Variable", record.outcome_name),
        ("Model", record.model_name),
        ("No. Observations", f"{record.nobs:,}" if record.nobs else ""),
        ("Diagnosis", ", ".join(kinds) if len(kinds) < 3 else f"{len(kinds)} kinds of problem"),
        ("Robust Covariance", record.covariance),
        ("Method", record.method),
        ("Effective Sample Size", f"{record.ess:,.0f}"),
        sampler_check(record),
        ("Reliable", "NO" if record.problems else "yes"),
    ]
    return [(name, value or "no problem found") for name, value in facts if value or name == "Diagnosis"]


def comparison(result: Estimates) -> Table:
    record, (estimate, error, _), sd = result._record, result._fit(), result.bse.to_numpy()
    pseudo = np.sqrt(np.maximum(result.pseudo_variance.to_numpy().diagonal(), 0))
    cells = estimate_cells({"fit coef": estimate}, sd)
    cells |= {"fit std err": list(map(number, error)), "pseudo std err": list(map(number, pseudo))}
    cells |= estimate_cells({"posterior mean": result.params.to_numpy(), "posterior sd": sd}, sd)
    notes = [
        *parameter_notes(record),
        *["A blank: the fit gave no such number."] * bool(np.isnan([estimate, error]).any()),
        "pseudo std err: from Gill and King's pseudo-variance, which is a starting point for sampling. It is no "
        "measure of uncertainty where the Hessian is singular.",
    ]
    title = "Original Fit, Pseudo-Variance and Posterior"
    return Table(title, record.names, cells, parameter_marks(record), alert=alert(record), notes=notes)
