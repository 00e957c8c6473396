"""Why a robust covariance cannot be taken at its word."""

import numpy as np

from hessfix.diagnosis.findings import Finding
from hessfix.inference.sandwich.estimate import Sandwich
from hessfix.likelihood.covariance import totals
from hessfix.support.arrays import Array
from hessfix.support.prose import listing

_FEW_CLUSTERS = 15  # with fewer, a 95% interval covers under 93% even if they are all alike
_FEW_TREATED = 5  # clusters; a dummy that marks fewer has a variance with at most three degrees of freedom
_NO_SHARE = 1e-8  # of a coefficient's model-based variance: rounding
_KIND = "robust_covariance"


def sandwich_findings(sandwich: Sandwich | None) -> list[Finding]:
    if sandwich is None or not sandwich.rank:
        return []
    return [*_exact_rows(sandwich), *_few_clusters(sandwich), *_nested(sandwich)]


def _involved(sandwich: Sandwich, directions: Array) -> list[str]:
    """The coefficients that move along these directions."""
    basis = sandwich.reduced.basis
    moves = np.sum((basis @ directions) ** 2, axis=1) > _NO_SHARE * np.sum(basis**2, axis=1)
    return [sandwich.likelihood.names[j] for j in np.flatnonzero(moves & sandwich.reduced.kept)]


def _exact_rows(sandwich: Sandwich) -> list[Finding]:
    directions = sandwich.blind.exact
    if not directions.size:
        return []
    rows, names = np.flatnonzero(sandwich.moves(directions).any(axis=1)), _involved(sandwich, directions)
    observations, one = sandwich.likelihood.observations, len(rows) == 1
    labels = rows if observations is None else observations.index[rows]
    cause = "leverage 1" if len(rows) <= directions.shape[1] else "no residual, as if of leverage 1"
    effect = "divides by zero" if sandwich.asked.leverage_power else "takes that for certainty"
    return [
        Finding(
            _KIND,
            names,
            f"{len(rows):,} row{' has' if one else 's have'} {cause} ({listing(labels)}): "
            f"{'it is' if one else 'they are'} fitted exactly, as when a level occurs once, and "
            f"cov_type={sandwich.asked.cov_type!r} {effect}. That spoils the standard errors of {listing(names)}.",
            "Pool the rare levels, or drop those rows. For the other terms, HC1 or classical errors still serve. "
            "`rescue` gives those rows a model-based variance.",
        )
    ]


def _few_clusters(sandwich: Sandwich) -> list[Finding]:
    if not sandwich.used.clusters:
        return []
    count, needed = min(sandwich.used.counts), sandwich.rank - sandwich.blind_span.shape[1]
    advice = "Cluster at a finer level if the design allows it, or test with a wild cluster bootstrap."
    opening = f"There {'is only 1 cluster' if count == 1 else f'are only {count:,} clusters'}"
    opening += " among the rows that are not separated" * (sandwich.used.counts != sandwich.asked.counts)
    if count <= needed:
        message = (
            f"{opening} for {needed:,} parameters, so the clustered covariance is singular. Standard errors tend to be "
            f"too small, and a joint test of more than {count - 1} coefficients means nothing."
        )
        return [Finding(_KIND, [], message, advice)]
    if count < _FEW_CLUSTERS:
        return [Finding(_KIND, [], f"{opening}, so the clustered standard errors tend to be too small.", advice)]
    names = _marking_few_clusters(sandwich)
    message = (
        f"{listing(names)} {'sets' if len(names) == 1 else 'each set'} apart rows in fewer than {_FEW_TREATED} "
        "clusters, so the clustered standard error may be far too small."
    )
    return [Finding(_KIND, names, message, "Test with a wild cluster bootstrap or by randomization.")] * bool(names)


def _marking_few_clusters(sandwich: Sandwich) -> list[str]:
    """The dummies whose rarer value occurs in a few clusters, but not in one alone."""
    likelihood, reduced, asked = sandwich.likelihood, sandwich.reduced, sandwich.asked
    names = []
    for predictor in likelihood.designs:
        exog = predictor.exog if predictor.raw is None else predictor.raw
        for position in filter(predictor.is_two_valued, np.flatnonzero(reduced.kept[predictor.columns]).tolist()):
            high = exog[:, position] == exog[:, position].max()
            sides = totals(np.column_stack([high, ~high]) * 1.0, predictor.source, asked.rows).T * reduced.rows > 0
            if any(
                1 < min(np.count_nonzero(np.bincount(codes[side])) for side in sides) < _FEW_TREATED
                for codes in asked.clusters
            ):
                names.append(likelihood.names[predictor.columns[position]])
    return names


def _nested(sandwich: Sandwich) -> list[Finding]:
    names = _involved(sandwich, sandwich.blind.nested)
    if not names:
        return []
    return [
        Finding(
            _KIND,
            names,
            "Some dummies are nested in clusters: each is fitted to one cluster alone, whose residuals then add up to "
            f"zero. So statsmodels' clustered errors of {listing(names)} are far too small.",
            "The other terms are not affected. For fixed effects this is harmless: do not report their errors. "
            "`rescue` gives these terms the variance of their own rows, times a design effect.",
        )
    ]
