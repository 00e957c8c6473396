"""A paragraph for the methods section of a paper."""

import numpy as np

import hessfix
from hessfix.posterior.prior import sentences
from hessfix.results.base import Estimates
from hessfix.results.tables.notes import alert
from hessfix.results.tables.summary import sampler_check, widening
from hessfix.support.prose import listing

_CAUSES = {
    "collinearity": "exact collinearity",
    "near_collinearity": "near collinearity",
    "separation": "separation",
    "near_separation": "near separation",
    "weights": "frequency weights that are not counts",
    "boundary": "a maximum on the boundary of the parameter space",
    "flat": "a flat likelihood",
    "saddle": "a saddle point",
    "not_at_maximum": "an optimizer that stopped short of the maximum",
    "robust_covariance": "a robust covariance that cannot be estimated well",
}


def methods_paragraph(result: Estimates) -> str:
    record = result._record
    name, value = sampler_check(record)
    prior = " ".join(sentences(record.prior))
    texts = [
        alert(record),
        *_cause(result),
        f"We report posterior means, standard deviations and equal-tailed intervals, computed with hessfix "
        f"{hessfix.__version__} by {record.sampler}.",
        f"The draws were rescaled to carry a robust (sandwich) covariance ({record.covariance})."
        * bool(record.covariance),
        f"The prior was {prior[0].lower()}{prior[1:]}"
        if record.prior.is_flat
        else f"The prior was as follows. {prior}",
        f"The effective sample size was {record.ess:,.0f} and the {name.replace('Split', 'split')} diagnostic {value}; "
        f"the result {'passed' if result.reliable else 'failed'} the checks of reliability.",
        _sensitivity(result),
    ]
    return " ".join(filter(None, texts))


def _cause(result: Estimates) -> list[str]:
    diagnosis = result.diagnosis
    if diagnosis.ok:
        return ["The likelihood has a well-defined maximum."]
    causes = []
    for kind in diagnosis.kinds:
        involved = dict.fromkeys(
            name for found in diagnosis.findings if found.kind == kind for name in found.parameters
        )
        named = involved and kind not in ("saddle", "not_at_maximum")
        causes.append(_CAUSES[kind] + (f" (involving {listing(involved)})" if named else ""))
    texts = [f"The maximum likelihood fit was affected by {listing(causes)}."]
    if diagnosis.unidentified:
        whose = "its estimate reflects" if len(diagnosis.unidentified) == 1 else "their estimates reflect"
        texts.append(f"The data alone do not determine {listing(diagnosis.unidentified)}, so {whose} the prior.")
    return texts


def _sensitivity(result: Estimates) -> str:
    if result.prior.is_flat or not result.reliable:
        return ""
    shift = result.sensitivity["shift"]
    moves, opening = (shift / result.bse).abs(), f"With a prior {widening(result._record)},"
    if moves.isna().all():
        return f"{opening} the sampling failed its checks."
    loose, parts = moves.index.isin(result.diagnosis.unidentified), []
    if loose.any():
        name = moves[loose].idxmax()
        mean = result.params[name]
        most = " (the largest change in an undetermined parameter)" * (int(loose.sum()) > 1)
        parts.append(f"the mean of {name} moved from {mean:.3g} to {mean + shift[name]:.3g}{most}")
    if not loose.all():
        bound = max(np.ceil(100 * moves[~loose].max()) / 100, 0.01)
        which = "the parameters that the data determine" if loose.any() else "the parameters"
        parts.append(f"the means of {which} moved by at most {bound:.2f} posterior standard deviations")
    return f"{opening} {', and '.join(parts)}."
