"""The diagnosis of a regression whose likelihood cannot be used, or does not exist."""

from dataclasses import replace

import numpy as np

from hessfix.diagnosis import wording
from hessfix.diagnosis.collinearity import EXACT
from hessfix.diagnosis.design import DesignReport, examine_design, is_too_wide
from hessfix.diagnosis.findings import Diagnosis, Finding
from hessfix.diagnosis.nullspace import in_parameters, support
from hessfix.diagnosis.weights import weight_findings
from hessfix.errors import HessfixError, UnsupportedModelError
from hessfix.likelihood import Likelihood
from hessfix.likelihood.bounds import MOST_PARAMETERS, distinct_names
from hessfix.support.prose import linear_form


def attach_diagnosis(refusal: HessfixError, design: Likelihood | None) -> None:
    """Give the error the diagnosis of the design, and add any findings to its message."""
    examined = None if design is None else diagnose_design(design)
    if examined is not None:
        refusal.diagnosis = examined[0]
        if not refusal.diagnosis.ok:
            refusal.args = (f"{refusal}\n\n{refusal.diagnosis}",)


def diagnosis_instead(refusal: HessfixError) -> Diagnosis:
    """Return the diagnosis that the error carries, if the model was refused. An error for bad input is raised."""
    diagnosis: Diagnosis | None = refusal.diagnosis
    if diagnosis is not None and isinstance(refusal, UnsupportedModelError):
        reason = str(refusal).partition("\n")[0].split(". ")[0].removesuffix(".")
        return replace(
            diagnosis,
            remarks=(
                f"Only the design and the fit's own output were checked, since `rescue` refuses the fit. {reason}.",
            ),
        )
    if diagnosis is not None and any(_is_exact_fit(finding) for finding in diagnosis.findings):
        return diagnosis
    raise refusal


def _is_exact_fit(finding: Finding) -> bool:
    return finding.kind == "perfect_fit" or finding.advice == wording.TOO_WIDE_ADVICE


def diagnose_design(likelihood: Likelihood) -> tuple[Diagnosis, DesignReport] | None:
    """Return what the linear structure and the fit's own output show; None if the design is too large to examine."""
    likelihood.names = distinct_names(likelihood.names)
    if not likelihood.predictors:
        report = DesignReport(is_mendable=False)
        return replace(report.diagnosis(likelihood, [], np.zeros(0, dtype=bool)), design_only=True), report
    if likelihood.size > MOST_PARAMETERS:
        rows, columns = likelihood.predictors[0].exog.shape
        wide = Finding("collinearity", likelihood.names, wording.too_wide_text(columns, rows), wording.TOO_WIDE_ADVICE)
        diagnosis = Diagnosis([wide], likelihood.names, design_only=True)
        return (diagnosis, DesignReport([wide], is_mendable=False)) if columns > rows else None
    ridges, separation, report = examine_design(likelihood, likelihood.domain())
    is_wide = any(map(is_too_wide, likelihood.predictors))
    exact = [] if is_wide or likelihood.margins else _perfect_fit(likelihood)
    if is_wide or exact:
        report = replace(report, findings=exact or report.findings, is_mendable=False)
    undetermined = support(np.hstack([ridges.directions, separation.span]))
    diagnosis = report.diagnosis(likelihood, report.findings + weight_findings(likelihood), undetermined)
    return replace(diagnosis, design_only=True), report


def _perfect_fit(likelihood: Likelihood) -> list[Finding]:
    """Return a finding if the design reproduces the outcome, or its log."""
    predictor, observations = likelihood.predictors[0], likelihood.observations
    if observations is None or predictor.raw is not None:
        return []
    count, name = len(predictor.exog), observations.name
    if count <= predictor.rank:
        message = (
            f"The model has {count:,} independent columns for as many rows, "
            "so it fits any outcome exactly and leaves no residual degrees of freedom for standard errors."
        )
        return [Finding("perfect_fit", [], message, "Use fewer terms, such as no interaction, or more rows.")]
    outcome = observations.outcome[predictor.model_rows(np.arange(count))].astype(float)
    if not np.ptp(outcome):
        return []  # that is bad input, and its error says so
    standardized = predictor.exog @ predictor.standardizer
    for side, target in [(name, outcome)] + [(f"log({name})", np.log(np.abs(outcome)))] * bool((outcome > 0).all()):
        target = target - (0.0 if predictor.offset is None else predictor.offset)
        solution = np.linalg.lstsq(standardized, target, rcond=EXACT)[0]
        if np.abs(target - standardized @ solution).max() <= EXACT * np.ptp(target):
            coefficients = in_parameters(predictor.standardizer, solution[:, None])[:, 0]
            used = np.flatnonzero(coefficients).tolist()
            form = linear_form([(predictor.labels[j], coefficients[j]) for j in used])
            message = f"{side} = {form} in every row, so nothing is left over from which to get standard errors."
            advice = "Drop the columns that the outcome was computed from, or that were computed from it."
            return [Finding("perfect_fit", [likelihood.names[j] for j in predictor.columns[used]], message, advice)]
    return []
