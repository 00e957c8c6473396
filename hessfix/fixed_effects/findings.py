"""What is wrong with the levels themselves, in words."""

import numpy as np

from hessfix.diagnosis import wording
from hessfix.diagnosis.findings import Finding
from hessfix.fixed_effects.read import FixedEffects
from hessfix.likelihood.covariance import RobustCovariance
from hessfix.support.arrays import Mask
from hessfix.support.prose import listing

_MOST_NAMED = 3  # levels; with hundreds alike, their number says more than their names


def _columns(effects: FixedEffects, levels: Mask) -> list[str]:
    factor = effects.coding.factor
    return [effects.coding.names[j] for j in factor.positions[np.unique(factor.contrasts[levels].indices)]]


def constant_levels(effects: FixedEffects, varying: Mask) -> list[Finding]:
    """For the levels in which the outcome never varies."""
    if varying.all():
        return []
    panel, seen, name = effects.panel, effects.pooled.observations, effects.term.plain_name
    first, sizes, texts = panel.starts[:-1], np.diff(panel.starts), []
    for side in (-1, 1):
        levels = np.flatnonzero(~varying[first] & (effects.pull[first] == side))
        if len(levels):
            outcome = f"{'the outcome' if seen is None else seen.name} = {int(side > 0)}"
            shown = [f"{effects.level_name(k)} ({wording.counted(sizes[k], 'row')})" for k in levels[:_MOST_NAMED]]
            rest = [f"{len(levels) - _MOST_NAMED:,} more"] * (len(levels) > _MOST_NAMED)
            which = f"{wording.counted(len(levels), 'level')} of {name}"
            texts.append(f"Every row has {outcome} in {which}: {listing(shown + rest)}.")
    count = f"{int((~varying).sum()):,} of {effects.pooled.nobs:,} rows"
    texts.append(f"So {count} are predicted perfectly, and those levels have no finite estimate.")
    advice = (
        "This is usual with fixed effects, and those rows say nothing about the other terms. Do not report the levels."
    )
    return [Finding("separation", _columns(effects, ~varying[first]), " ".join(texts), advice)]


def only_in_constant_levels(effects: FixedEffects, involved: Mask) -> Finding:
    names = [name for name, moves in zip(effects.names, involved, strict=True) if moves]
    subject = f"{names[0]} varies" if len(names) == 1 else f"A combination of {listing(names)} varies"
    message = f"{subject} only within those levels, so its effect has no estimate either."
    return Finding("separation", names, message, "Drop it, or leave out the fixed effects.")


def levels_under_sandwich(effects: FixedEffects, held: Mask, covariance: RobustCovariance | None) -> list[Finding]:
    """For levels whose residuals add up to zero within one row or one cluster."""
    if covariance is None:
        return []
    codes, rows, count = effects.panel.codes[held], effects.source[held], effects.panel.levels
    name, findings = effects.term.plain_name, []

    def spans_one(units: np.ndarray) -> Mask:
        return np.bincount(np.unique(np.column_stack([codes, units]), axis=0)[:, 0], minlength=count) == 1

    alone = spans_one(rows)
    if alone.any():
        seen, own = effects.pooled.observations, rows[alone[codes]]
        message = (
            f"{wording.counted(int(alone.sum()), 'row')} {'has' if alone.sum() == 1 else 'have'} leverage 1 "
            f"({listing(own if seen is None else seen.index[own])}): each is alone in its level of {name}, and is "
            f"fitted exactly. That spoils those levels' standard errors under cov_type={covariance.cov_type!r}."
        )
        advice = "Drop those rows: they say nothing about the other terms."
        findings.append(Finding("robust_covariance", _columns(effects, alone), message, advice))
    nested = np.any([spans_one(clusters[rows]) for clusters in covariance.clusters], axis=0) & ~alone
    if nested.any():
        message = (
            f"{wording.counted(int(nested.sum()), 'level')} of {name} {'is' if nested.sum() == 1 else 'are'} nested in "
            "clusters, whose residuals then add up to zero. So their clustered standard errors are far too small."
        )
        advice = "The other terms are not affected. For fixed effects this is harmless: do not report their errors."
        findings.append(Finding("robust_covariance", _columns(effects, nested), message, advice))
    return findings
