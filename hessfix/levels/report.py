"""The exact checks of a design whose factors are coded, told in the model's own parameters."""

from dataclasses import dataclass, replace

import numpy as np

from hessfix.diagnosis import wording
from hessfix.diagnosis.collinearity import Ridges
from hessfix.diagnosis.cones import find_cone
from hessfix.diagnosis.design import DesignReport, collinearity_report, is_too_wide
from hessfix.diagnosis.findings import Diagnosis, Finding
from hessfix.diagnosis.maximum import unfinished_finding
from hessfix.diagnosis.near_collinearity import near_collinearity
from hessfix.diagnosis.nullspace import in_parameters, support
from hessfix.diagnosis.separation import Separation, find_separation
from hessfix.diagnosis.separation_finding import separation_finding
from hessfix.inference.sandwich.levels import is_nested
from hessfix.levels.eliminated import Eliminated
from hessfix.levels.read import FixedEffects
from hessfix.likelihood import Domain, Likelihood
from hessfix.likelihood.covariance import RobustCovariance
from hessfix.likelihood.factors import Factor
from hessfix.likelihood.terms import cells_of, factor_term
from hessfix.search.starts import standardizer
from hessfix.support.arrays import Mask
from hessfix.support.prose import listing

_MOST_NAMED = 3  # levels; with hundreds alike, their number says more than their names


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelsReport(DesignReport):
    """Its columns and rows are the model's, while the examination that holds it is of the kept parameters."""

    levels: Eliminated

    def diagnosis(self, likelihood: Likelihood, findings: list[Finding], undetermined: Mask) -> Diagnosis:
        effects, loose = self.levels.effects, self.levels.unidentified.copy()
        loose[effects.own[0]] = undetermined[effects.own[1]]
        return super().diagnosis(effects.whole, findings, loose)


def examine_levels(likelihood: Likelihood, domain: Domain, _: object) -> tuple[Ridges, Separation, DesignReport]:
    """Return what `examine_design` does, for a likelihood whose levels were eliminated."""
    levels = likelihood.absorbed
    assert isinstance(levels, Eliminated)
    effects, fitted, ridges = levels.effects, levels.fitted, levels.effects.ridges
    separation, found = find_separation(likelihood, domain, ridges)
    is_separated = ~(fitted.held if found else fitted.varying)  # `bounds` may have stopped the slopes
    dependences = [effects.dependences[1]] * bool(effects.dependences[1].pivots)
    spare = bool((~is_separated).sum() > max(levels.held.rank, 1))
    report = collinearity_report(
        effects.whole, dependences, levels.panel.source[is_separated], spare, bool(is_separated.any())
    )
    findings = list(report.findings)
    if not is_too_wide(effects.predictor):
        findings += near_collinearity(effects.within, 0, ridges.pivots)
    findings += _constant_levels(levels, report.can_refit(likelihood))
    findings += [separation_finding(likelihood, ridges, one, report.can_refit(likelihood)) for one in found]
    if not (found or fitted.varying.all()):
        separation, unseen = _unseen_slopes(likelihood, ridges, separation)
        findings += unseen
    findings += _under_sandwich(levels, likelihood.covariance)
    findings += [] if fitted.is_settled else [unfinished_finding()]
    return ridges, separation, LevelsReport(**vars(replace(report, findings=findings)), levels=levels)


def _unseen_slopes(likelihood: Likelihood, ridges: Ridges, none: Separation) -> tuple[Separation, list[Finding]]:
    """Return the separation of the columns that vary only in the rows that were set aside, and its finding."""
    margins = likelihood.margins[0]
    units = standardizer(likelihood)[:, margins.columns[ridges.free[margins.columns]]]
    span = in_parameters(units, find_cone(margins.rows, 0 * margins.pull, units[margins.columns]).span)
    if not span.size:
        return none, []
    names = [likelihood.names[j] for j in np.flatnonzero(support(span))]
    subject = f"{names[0]} varies" if len(names) == 1 else f"A combination of {listing(names)} varies"
    message = f"{subject} only within those levels, so its effect has no estimate either."
    finding = Finding("separation", names, message, "Drop it, or leave out the fixed effects.")
    return replace(none, span=span, rows=np.zeros((0, span.shape[1]))), [finding]


def _constant_levels(levels: Eliminated, can_refit: bool) -> list[Finding]:
    """Return a finding on the rows that the levels alone predict perfectly, if there are any."""
    effects, panel, varying = levels.effects, levels.panel, levels.fitted.varying
    if varying.all():
        return []
    seen, texts, told = effects.pooled.observations, [], np.zeros(len(varying), dtype=bool)
    for factor, name, codes in zip(effects.coding.factors, effects.factor_names, panel.design.factors, strict=True):
        sizes, pulls = np.bincount(codes), np.bincount(codes, panel.pull)
        told |= (np.abs(pulls) == sizes)[codes]
        for side in (-1, 1):
            if constant := np.flatnonzero(side * pulls == sizes).tolist():
                outcome = f"{'the outcome' if seen is None else seen.name} = {int(side > 0)}"
                shown = [
                    f"{_name(effects, factor, k)} ({wording.counted(sizes[k], 'row')})" for k in constant[:_MOST_NAMED]
                ]
                rest = [f"{len(constant) - _MOST_NAMED:,} more"] * (len(constant) > _MOST_NAMED)
                which = f"{wording.counted(len(constant), 'level')} of {name}"
                texts.append(f"Every row has {outcome} in {which}: {listing(shown + rest)}.")
    if more := int((~varying & ~told).sum()):
        rows = wording.counted(more, "more row" if texts else "row")
        texts.append(f"A combination of {listing(effects.factor_names)} separates the outcome in {rows}.")
    count = f"{int((~varying).sum()):,} of {effects.pooled.nobs:,} rows"
    texts.append(f"So {count} are predicted perfectly, and those levels have no finite estimate.")
    advice = "This is usual with fixed effects: those rows say nothing about the other terms. Do not report the levels."
    advice += f" For an ordinary fit, drop those rows: {wording.refit_call(effects.pooled.remedies)}." * can_refit
    is_level = levels.unidentified & ~effects.dependences[0].any(axis=1)
    is_level[effects.own[0]] = False
    return [Finding("separation", [effects.names[j] for j in np.flatnonzero(is_level)], " ".join(texts), advice)]


def _under_sandwich(levels: Eliminated, covariance: RobustCovariance | None) -> list[Finding]:
    """Return findings on the factors whose levels' residuals add up to zero within one cluster, or one row."""
    effects, rows, findings = levels.effects, levels.panel.source[levels.fitted.held], []
    for factor, name in zip(effects.coding.factors, effects.factor_names, strict=True) if covariance else ():
        assert covariance is not None
        codes, seen = factor.codes[rows], effects.pooled.observations
        if any(is_nested(codes, clusters[rows]) for clusters in covariance.clusters):
            involved = np.arange(factor.levels)
            message = (
                f"The fixed effects of {name} are nested in clusters, whose residuals then add up to zero. So "
                "statsmodels' clustered errors for them are far too small."
            )
            advice = (
                "That does not affect the other terms. Do not report the errors of these effects or of the constant."
            )
        elif len(alone := rows[np.bincount(codes)[codes] == 1]):
            involved, labels = factor.codes[alone], listing(alone if seen is None else seen.index[alone])
            message = (
                f"{wording.counted(len(alone), 'row')} {'has' if len(alone) == 1 else 'have'} leverage 1 ({labels}): "
                f"each is alone in its level of {name}, and is fitted exactly. That spoils those levels' standard "
                f"errors under cov_type={covariance.cov_type!r}."
            )
            advice = "Drop those rows: they say nothing about the other terms."
        else:
            continue
        columns = factor.positions[np.unique(factor.contrasts[involved].indices)]
        findings.append(Finding("robust_covariance", [effects.names[j] for j in columns], message, advice))
    return findings


def _name(effects: FixedEffects, factor: Factor, level: int) -> str:
    """Return a level's name as the data have it. Without a formula, a level that has no column has no name."""
    terms = [term for term in effects.whole.formula_terms.get(0, []) if np.isin(term.columns, factor.positions).any()]
    terms = [term for term in terms if term.codings] or [factor_term(factor, effects.names)]
    term = max(terms, key=lambda term: len(term.levels))
    cell = int(cells_of(term, terms, effects.predictor.exog[[int((factor.codes == level).argmax())]])[0])
    names = [name for name in term.cell(cell).values() if name is not None] if cell >= 0 else []
    return ", ".join(map(str, names)) or "the reference level"
