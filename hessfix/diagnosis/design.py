"""The exact checks of a regression's design: collinearity and separation. They evaluate no likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hessfix.diagnosis import wording
from hessfix.diagnosis.collinearity import Dependences, Ridges, find_collinearity
from hessfix.diagnosis.findings import Diagnosis, Finding
from hessfix.diagnosis.maximum import symptom_findings
from hessfix.diagnosis.near_collinearity import near_collinearity
from hessfix.diagnosis.redundancy import Account, Redundancy
from hessfix.diagnosis.separation import SeparatedMargins, Separation, find_separation
from hessfix.diagnosis.separation_finding import observations_of, perfectly_predicted, separation_finding
from hessfix.diagnosis.sides import distinct, margins_of_rows
from hessfix.likelihood import Domain, Likelihood, Predictor
from hessfix.support.arrays import Array, Indices, Mask

WITHOUT_SCALE = "`hessfix.rescue(fit.model)`, since no residual is left for a `scale`"


@dataclass(frozen=True, eq=False)
class DesignReport:
    """What is wrong with the design, and what would mend it."""

    findings: list[Finding] = field(default_factory=list)
    redundant: list[str] = field(default_factory=list)  # as in `Diagnosis`
    separated: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))  # among the model's rows
    to_drop: dict[int, list[int]] = field(default_factory=dict)  # each design's columns, as the advice names them
    is_mendable: bool = True  # whether a maximum exists without those rows and the columns that they leave redundant
    trend: Account | None = None  # one that is not identified, so that the user must choose which column goes

    def can_refit(self, likelihood: Likelihood) -> bool:
        """Return whether `refit` would mend the design with no further word from the user."""
        return self.is_mendable and likelihood.remedies.can_drop and self.trend is None

    def diagnosis(self, likelihood: Likelihood, findings: list[Finding], undetermined: Mask) -> Diagnosis:
        """Return a `Diagnosis` of all the `findings`, with this report's redundant columns and separated rows."""
        findings = [self._tried(likelihood, one, findings) for one in findings]
        findings = findings + symptom_findings(likelihood, findings)
        names = [likelihood.names[j] for j in np.flatnonzero(undetermined)] if findings else []
        rows = observations_of(likelihood, likelihood.designs[0]).index[self.separated] if len(self.separated) else None
        own = likelihood.observations.columns if likelihood.observations else {}
        return Diagnosis(
            [told for finding in findings for told in _with_causes(likelihood, finding)],
            names,
            redundant=[own.get(label, label) for label in self.redundant],
            separated_rows=[] if rows is None else rows.tolist(),
        )

    def _tried(self, likelihood: Likelihood, finding: Finding, findings: list[Finding]) -> Finding:
        """Return the finding without a call that the other findings would make fail."""
        others = {one.kind for one in findings if one is not finding}
        is_trend = self.trend is not None and finding.message == self.trend.message
        is_blocked = bool({finding.kind, *others} & {"boundary", "flat"}) or not self.is_mendable
        is_blocked |= self.trend is not None and (not is_trend or "separation" in others)  # which may move the trend
        # Beside a separation, the search cannot tell whether other rows are fitted at the end of their range.
        is_blocked |= likelihood.has_barrier and len(self.separated) > 0
        is_quasi = likelihood.dispersion is not None and likelihood.dispersion.rule in ("Pearson", "deviance")
        if is_quasi and len(self.separated) == len(likelihood.designs[0].exog):
            finding = replace(finding, advice=finding.advice.replace("`hessfix.rescue(fit)`", WITHOUT_SCALE))
        if not is_blocked:
            return finding
        return replace(finding, advice=wording.without_refit(finding.advice, likelihood.remedies, self.trend is None))


def _with_causes(likelihood: Likelihood, finding: Finding) -> list[Finding]:
    """Return the finding of a ridge, reworded with the causes that the model knows for it, if it knows any."""
    known = [
        one for one in likelihood.confounds if any(likelihood.names[j] in finding.parameters for j in one.parameters)
    ]
    if finding.kind != "flat" or not known:
        return [finding]
    return [replace(finding, message=one.message, advice=one.advice) for one in known]


def examine_design(
    likelihood: Likelihood, domain: Domain, is_level: Callable[[Array], bool] | None = None
) -> tuple[Ridges, Separation, DesignReport]:
    """Return the designs' ridges, separation and report. `is_level` tests the directions of a presumed design."""
    ridges, dependences = find_collinearity(likelihood, is_level)
    separation, separated = find_separation(likelihood, domain, ridges)
    rows = distinct(np.concatenate([np.zeros(0, np.intp), *(perfectly_predicted(likelihood, s) for s in separated)]))
    can_drop_rows = all(_can_drop_rows(likelihood, found, rows) for found in separated)
    report = collinearity_report(likelihood, dependences, rows, can_drop_rows, bool(separated))
    findings, pivots = list(report.findings), {found.design: found.pivots for found in dependences}
    for k, predictor in enumerate(likelihood.predictors):
        if not is_too_wide(predictor):
            findings += near_collinearity(likelihood, k, pivots.get(k, []))
    told = [separation_finding(likelihood, ridges, found, report.can_refit(likelihood)) for found in separated]
    return ridges, separation, replace(report, findings=_merged(findings) + told)


def collinearity_report(
    likelihood: Likelihood, dependences: list[Dependences], rows: Indices, can_drop_rows: bool, is_separated: bool
) -> DesignReport:
    """Return the report with the findings on exact dependences alone. `rows` are those that are separated."""
    wide = [found for found in dependences if is_too_wide(likelihood.designs[found.design])]
    redundancies = {found.design: _redundancy(likelihood, found) for found in dependences if found not in wide}
    to_drop = {k: redundancy.dropped for k, redundancy in redundancies.items()}
    is_mendable = can_drop_rows and not wide and _can_drop_columns(likelihood, to_drop)
    can_refit = is_mendable and likelihood.remedies.can_drop
    findings = [_too_wide(likelihood, found.design) for found in wide]
    accounts = [(k, account) for k, own in redundancies.items() for account in own.accounts()]
    findings = _merged(findings + [_collinearity(likelihood, k, account, can_refit) for k, account in accounts])
    trend = next((account for _, account in accounts if account.trend), None)
    if findings and can_refit and trend is None and not is_separated:
        findings[-1] = replace(findings[-1], advice=wording.with_refit(findings[-1].advice, likelihood.remedies))
    spare = {one.design: one.pivots for one in dependences} | {k: own.dummies_first for k, own in redundancies.items()}
    redundant = [label for k, own in spare.items() for label in np.take(_labels(likelihood, k), own).tolist()]
    return DesignReport(findings, list(dict.fromkeys(redundant)), rows, to_drop, is_mendable, trend)


def _labels(likelihood: Likelihood, design: int) -> list[str]:
    """Return the columns' own names, unless one is repeated."""
    predictor = likelihood.designs[design]
    are_distinct = len(set(predictor.labels)) == len(predictor.labels)
    return list(predictor.labels) if are_distinct else [likelihood.names[j] for j in predictor.columns]


def _redundancy(likelihood: Likelihood, found: Dependences) -> Redundancy:
    k = found.design
    return Redundancy(likelihood.designs[k], likelihood.terms_of(k), _labels(likelihood, k), found)


def _row_count(predictor: Predictor) -> int:
    return len(predictor.exog) if predictor.source is None else len(distinct(predictor.source))


def is_too_wide(predictor: Predictor) -> bool:
    """Return whether there are more columns than rows, and enough independent ones to fit them all."""
    return len(predictor.columns) > _row_count(predictor) <= predictor.rank


def _too_wide(likelihood: Likelihood, design: int) -> Finding:
    predictor = likelihood.designs[design]
    message = wording.scoped(wording.too_wide_text(len(predictor.columns), _row_count(predictor)), predictor.rows_meant)
    return Finding("collinearity", [likelihood.names[j] for j in predictor.columns], message, wording.TOO_WIDE_ADVICE)


def _collinearity(likelihood: Likelihood, design: int, account: Account, can_refit: bool) -> Finding:
    names = [likelihood.names[j] for j in likelihood.designs[design].columns[account.involved]]
    remedies = likelihood.remedies if can_refit else None
    advice = account.advice or wording.trend_advice(account.trend, account.references, remedies)
    return Finding("collinearity", names, account.message, advice)


def _merged(findings: list[Finding]) -> list[Finding]:
    """Return the findings with a design that serves several equations reported once."""
    merged: dict[str, Finding] = {}
    for finding in findings:
        earlier = merged[finding.message].parameters if finding.message in merged else []
        merged[finding.message] = replace(finding, parameters=earlier + finding.parameters)
    return list(merged.values())


def _can_drop_rows(likelihood: Likelihood, found: SeparatedMargins, rows: Indices) -> bool:
    """Return whether dropping these model rows ends this separation, changes no other estimate, and leaves enough."""
    predictor = likelihood.designs[found.design]
    is_dropped = np.isin(predictor.model_rows(np.arange(len(predictor.exog))), rows)
    gone = margins_of_rows(found.margins, is_dropped)
    equations = len(found.margins.columns) // len(predictor.columns)
    # In a model of two parts, a count above zero still informs the other part.
    informs_another = equations < len(likelihood.designs) and observations_of(likelihood, predictor).outcome[rows].any()
    determined = predictor.rank - found.span.shape[1] / equations
    return bool(gone[found.lifted].all() and not informs_another and (~is_dropped).sum() > max(determined, 1))


def _can_drop_columns(likelihood: Likelihood, to_drop: dict[int, list[int]]) -> bool:
    if any(len(columns) == len(likelihood.designs[k].columns) for k, columns in to_drop.items()):
        return False
    shared = {tuple(to_drop.get(k, [])) for k in range(len(likelihood.designs))}
    return len(shared) <= 1 or not likelihood.remedies.has_one_design
