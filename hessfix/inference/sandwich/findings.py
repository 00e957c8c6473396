"""Why a robust covariance cannot be taken at its word."""

import numpy as np

from hessfix.diagnosis.findings import Finding
from hessfix.diagnosis.wording import by_terms
from hessfix.inference.sandwich.estimate import Sandwich
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import listing

_FEW_DEGREES = 12  # of freedom; with fewer, a normal 95% interval covers under 93% even if the variance has no bias
_NO_SHARE = 1e-8  # of a coefficient's model-based variance: rounding
_KIND = "robust_covariance"


def sandwich_findings(sandwich: Sandwich | None) -> list[Finding]:
    if sandwich is None or not sandwich.rank:
        return []
    return [*_one_cluster(sandwich), *_exact_rows(sandwich), *_few_clusters(sandwich), *_nested_levels(sandwich)]


def _moved(sandwich: Sandwich, directions: Array) -> Mask:
    """Return the coefficients that move along these directions."""
    basis = sandwich.reduced.basis
    moves = np.sum((basis @ directions) ** 2, axis=1) > _NO_SHARE * np.sum(basis**2, axis=1)
    return np.asarray(moves & sandwich.reduced.kept)


def _named(sandwich: Sandwich, chosen: Mask) -> list[str]:
    return [sandwich.likelihood.names[j] for j in np.flatnonzero(chosen)]


def _of_interest(sandwich: Sandwich, chosen: Mask) -> Mask:
    """Leave out the nested fixed effects, and constants and dispersions unless they are all that there is."""
    terms = sandwich.reduced.kept & ~sandwich.effects.columns
    slopes = np.zeros(len(terms), dtype=bool)
    for predictor in sandwich.likelihood.designs:
        slopes[predictor.columns] = terms[predictor.columns]
        if predictor.intercept is not None:
            slopes[predictor.columns[predictor.intercept]] = False
    return chosen & (slopes if slopes.any() else terms)


def _exact_rows(sandwich: Sandwich) -> list[Finding]:
    directions = sandwich.blind.exact
    if not directions.size:
        return []
    rows = np.flatnonzero(sandwich.moves(directions).any(axis=1))
    names = _named(sandwich, _moved(sandwich, directions))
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
            f"cov_type={sandwich.asked.cov_type!r} {effect}. That spoils the standard errors of {by_terms(names)}.",
            "Pool the rare levels, or drop those rows. For the other terms, HC1 or classical errors still serve. "
            "`rescue` gives those rows a model-based variance.",
        )
    ]


def _one_cluster(sandwich: Sandwich) -> list[Finding]:
    directions, asked = sandwich.blind.nested, sandwich.asked
    names = _named(sandwich, _of_interest(sandwich, _moved(sandwich, directions)))
    if not names:
        return []
    codes = np.unique(asked.clusters[0][sandwich.moves(directions).any(axis=1)])
    which = f" ({listing(asked.labels[codes])})" if len(asked.clusters) == 1 else ""
    return [
        Finding(
            _KIND,
            names,
            f"{by_terms(names)} {'rests' if len(names) == 1 else 'each rest'} on one cluster alone{which}, as a "
            "treatment does that was given to one. That cluster's residuals then add up to zero, so its own shocks "
            "are left out and any clustered standard error, even CR2's, is far too small.",
            "`rescue` adds the variance of those rows, times a design effect, which is only a rough guide. Test by "
            "giving the treatment to each of the other clusters in turn.",
        )
    ]


def _few_clusters(sandwich: Sandwich) -> list[Finding]:
    asked, used = sandwich.asked, sandwich.used
    if not asked.clusters or asked.cov_type == "CR2":
        return []
    count, needed = min(used.counts), sandwich.rank - sandwich.blind_span.shape[1]
    judged = _of_interest(sandwich, ~_moved(sandwich, sandwich.blind.nested))
    df = np.full(len(judged), np.inf)
    df[judged] = sandwich.degrees_of_freedom(sandwich.reduced.basis[judged].T)
    # A t with one degree of freedom fewer than there are clusters already allows for most of what is lost.
    few = np.flatnonzero(df < (min(_FEW_DEGREES, (count - 1) / 2) if asked.use_t else _FEW_DEGREES))
    names = [sandwich.likelihood.names[j] for j in few[np.argsort(df[few], kind="stable")]]
    is_few = count <= max(needed, _FEW_DEGREES)
    message = "There is only 1 cluster" if count == 1 else f"There are {'only ' * is_few}{count:,} clusters"
    message += " among the rows that are not separated" * (used.counts != asked.counts)
    if count <= needed:
        message += (
            f" for {needed:,} parameters, so the clustered covariance is singular, and a joint test of more than "
            f"{count - 1} coefficients means nothing"
        )
    elif not names:
        return []
    if names:
        others = f", and {by_terms(names[1:])} fewer than {_FEW_DEGREES}" * (len(names) > 1)
        message += (
            f". The variance of {names[0]} has only {max(df[few].min(), 0):.1f} effective degrees of freedom{others}, "
            "so the intervals tend to be too short"
        )
    return [Finding(_KIND, names, message + ".", _remedy(sandwich))]


def _remedy(sandwich: Sandwich) -> str:
    if sandwich.can_correct:
        return "Use `hessfix.rescue(fit, cov_type='CR2', cov_kwds={'groups': groups})`, which allows for that."
    partly = " 'use_t': True in `cov_kwds` mends part of it." * (not sandwich.asked.use_t)
    return f"CR2 would allow for that, but needs least squares or a GLM, clustered one way.{partly}"


def _nested_levels(sandwich: Sandwich) -> list[Finding]:
    names = _named(sandwich, sandwich.effects.columns & sandwich.reduced.kept)
    message = (
        f"Fixed effects ({by_terms(names)}) are nested in clusters, whose residuals then add up to zero. So "
        "statsmodels' clustered errors for them are far too small."
    )
    advice = "That does not affect the other terms. Do not report the errors of these effects or of the constant."
    return [Finding(_KIND, names, message, advice)] * bool(names)
