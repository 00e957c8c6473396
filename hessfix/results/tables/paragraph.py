"""A paragraph for the methods section of a paper."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

import hessfix
from hessfix.posterior.prior import sentences
from hessfix.results import estimates
from hessfix.results.record import Record
from hessfix.results.source import Source
from hessfix.results.tables.notes import alert
from hessfix.results.tables.references import REFERENCES
from hessfix.results.tables.summary import sampler_check, widening
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet
from hessfix.support.tables.cells import p_cell
from hessfix.support.tables.labels import Labels, Relabeling
from hessfix.support.tables.paragraph import Paragraph, with_references, without_code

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
_OF_THE_OPTIMIZER = ("saddle", "not_at_maximum")  # causes that no parameter is to blame for


@quiet()
def methods_paragraph(source: Source, *, labels: Labels = None) -> Paragraph:
    """Return text for a paper on the data, the cause, the prior, the tests and the checks, with references.

    Parameters
    ----------
    labels : dict, optional
        The words to use for parameters and for the outcome.

    Returns
    -------
    str
    """
    record = source.record
    name, value = sampler_check(record)
    cited = "Gelman and Rubin, 1992" if record.method == "mcmc" else "Vehtari et al., 2024"
    texts = [
        alert(record),
        *source.sample_words(),
        *_cause(record),
        f"We report posterior means, standard deviations and equal-tailed intervals (Gill and King, 2004), computed "
        f"with hessfix {hessfix.__version__} by {record.sampler}.",
        *_pooling(record),
        _prior(record),
        *_covariance(record),
        *(without_code(note) for note in record.notes if re.search("quasi-likelihood|relative to the residual", note)),
        *_tests(source),
        f"The effective sample size was {record.ess:,.0f} and the {name.replace('Split', 'split')} diagnostic {value} "
        f"({cited}); the sampling {'failed' if record.problems else 'passed'} its checks.",
        _sensitivity(source),
    ]
    return with_references(" ".join(map(Relabeling(labels).prose, filter(None, texts))), REFERENCES)


def counted_names(record: Any, names: Iterable[str]) -> str:
    """Return a list of these names, in which those of a large factor are only counted."""
    rest, counted = dict.fromkeys(names), []
    for factor in record.large_factors:
        own = [record.names[j] for j in factor.columns if record.names[j] in rest]
        if len(own) > 1:
            rest = dict.fromkeys(name for name in rest if name not in set(own))
            counted.append(f"{len(own):,} coefficients of {factor.name}")
    return listing([*rest, *counted])


def _cause(record: Record) -> list[str]:
    diagnosis = record.diagnosis
    if diagnosis.ok:
        return ["The likelihood has a well-defined maximum."]
    causes = []
    for kind in diagnosis.kinds:
        involved = [name for found in diagnosis.findings if found.kind == kind for name in found.parameters]
        details = [f"involving {counted_names(record, involved)}"] * (bool(involved) and kind not in _OF_THE_OPTIMIZER)
        details += ["Albert and Anderson, 1984"] * (kind == "separation")
        causes.append(_CAUSES.get(kind, kind.replace("_", " ")) + f" ({'; '.join(details)})" * bool(details))
    where = f"In some or all of the {record.imputations} imputed data sets, the" if record.imputations else "The"
    texts = [f"{where} maximum likelihood fit was affected by {listing(causes)}."]
    if diagnosis.unidentified:
        whose = "its estimate reflects" if len(diagnosis.unidentified) == 1 else "their estimates reflect"
        texts.append(
            f"The data alone do not determine {counted_names(record, diagnosis.unidentified)}, so {whose} the prior."
        )
    return texts


def _prior(record: Record) -> str:
    first, *others = (
        text.replace("Firth's penalty", "Firth's penalty (Firth, 1993)") for text in sentences(record.prior)
    )
    if record.prior.is_flat or first.startswith("The "):
        return " ".join([f"The prior was {first[0].lower()}{first[1:]}", *others])
    return " ".join(["The prior was as follows.", first, *others])


def _pooling(record: Record) -> list[str]:
    if not record.imputations:
        return []
    texts = [f"The draws from {record.imputations} imputed data sets were pooled with equal weights."]
    rules = "Standard errors follow Rubin's rules (Rubin, 1987), and intervals a t (Barnard and Rubin, 1999)."
    return [*texts, rules] if record.parts else [texts[0].replace(" were", " (Rubin, 1987) were")]


def _covariance(record: Record) -> list[str]:
    if not record.covariance:
        return []
    texts = [f"The draws were rescaled to carry a robust (sandwich) covariance ({record.covariance}; Shaby, 2014)."]
    if "CR2" in record.covariance:
        texts.append(
            "It has the small-sample correction of bias-reduced linearization (Bell and McCaffrey, 2002), and "
            "intervals follow a t with Satterthwaite's degrees of freedom (Pustejovsky and Tipton, 2018)."
        )
    elif record.freedom is not None:
        texts.append("Intervals follow a t, whose degrees of freedom come from the number of clusters.")
    return texts


def _tests(source: Source) -> list[str]:
    record, rows = source.record, source.record.unfolded
    rows = rows[estimates.among(record, record.separated)[rows]]
    tested = [
        (record.names[j], p_cell(p))
        for j, p in zip(rows, estimates.pvalues(source, rows), strict=True)
        if not np.isnan(p)
    ]
    if not tested:
        return []
    how = " and is scaled down if the rows are few for the parameters"
    how += ", divided by a design effect" * (record.design_effects is not None)
    how += ", and pooled over the imputations by Rubin's rules for its signed root" * bool(record.imputations)
    found = listing(f"{name} (p {cell.replace('<', '< ') if '<' in cell else f'= {cell}'})" for name, cell in tested)
    return [
        f"Separated terms were tested by the likelihood ratio at the supremum (Rainey, 2024), which uses no "
        f"prior{how}: {found}."
    ]


def _sensitivity(source: Source) -> str:
    if source.record.prior.is_flat or source.record.problems:
        return ""
    means, sds = (pd.Series(one, source.record.names) for one in source.marginals.moments(source.every).T)
    shift = source.computed("wider")[0] - means
    moves, opening = (shift / sds).abs(), f"With a prior {widening(source.record)},"
    if moves.isna().all():
        return f"{opening} the sampling failed its checks."
    loose, parts = moves.index.isin(source.record.diagnosis.unidentified), []
    if loose.any():
        name = moves[loose].idxmax()
        mean = means[name]
        most = " (the largest change in an undetermined parameter)" * (int(loose.sum()) > 1)
        parts.append(f"the mean of {name} moved from {mean:.3g} to {mean + shift[name]:.3g}{most}")
    if not loose.all():
        bound = max(np.ceil(100 * moves[~loose].max()) / 100, 0.01)
        which = "the parameters that the data determine" if loose.any() else "the parameters"
        parts.append(f"the means of {which} moved by at most {bound:.2f} posterior standard deviations")
    return f"{opening} {', and '.join(parts)}."
