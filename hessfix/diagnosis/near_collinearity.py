"""Columns that are nearly combinations of others, so that their standard errors are large but real."""

from collections.abc import Sequence

import numpy as np

from hessfix.diagnosis import wording
from hessfix.diagnosis.findings import Finding
from hessfix.likelihood import Likelihood, Predictor
from hessfix.likelihood.terms import Term, cells_of
from hessfix.support.arrays import Array, Indices
from hessfix.support.prose import MOST_LISTED, listing

LARGE_INFLATION = 1000.0  # of a variance; the usual 10 would flag most healthy models with an interaction
_SPANS_A_CONSTANT = 1 - 1e-9  # the share of a column of ones that the design reproduces
_RARE_REFERENCE = 0.01  # of the rows; only a rarer reference level can explain such an inflation


def near_collinearity(likelihood: Likelihood, design: int, pivots: Sequence[int]) -> list[Finding]:
    """Return a finding if, without its `pivots`, a design still inflates some variance greatly."""
    predictor = likelihood.designs[design]
    kept = np.setdiff1d(np.arange(len(predictor.columns)), pivots)
    inflation = _inflation(predictor, kept)
    flagged = kept[inflation > LARGE_INFLATION]
    has_level = predictor.intercept is not None or predictor.raw is not None
    if not len(flagged) or (not has_level and all(map(predictor.is_two_valued, flagged))):
        return []
    worst = float(inflation.max())
    verb = "are each nearly a combination" if len(flagged) > 1 else "is nearly a combination"
    terms = likelihood.terms_of(design)
    cause, advice = _rare_reference(predictor, terms, flagged) or (
        f"{wording.by_terms([predictor.labels[j] for j in flagged])} {verb} of other columns.",
        _centring(terms, flagged) or _dropping(likelihood, predictor, kept),
    )
    message = (
        f"{cause} That inflates variances up to {float(f'{worst:.2g}'):,.0f} times, and standard errors "
        f"{float(f'{worst**0.5:.2g}'):,.0f} times."
    )
    return [Finding("near_collinearity", [likelihood.names[j] for j in predictor.columns[flagged]], message, advice)]


def _inflation(predictor: Predictor, kept: Indices) -> Array:
    gram = predictor.gram[np.ix_(kept, kept)]
    values, vectors = np.linalg.eigh(gram)
    values, spread = np.maximum(values, np.finfo(float).eps / 2), gram.diagonal()
    if predictor.intercept is None and predictor.raw is None:
        means = (predictor.standardizer.T @ predictor.means)[kept]
        # Dummies that add up to a constant act as an intercept, so distance from zero is no fault.
        if ((means @ vectors) ** 2 / values).sum() > _SPANS_A_CONSTANT:
            spread = np.maximum(1 - means**2, 0)
    return np.asarray((vectors**2 / values).sum(axis=1) * spread)


def _rare_reference(predictor: Predictor, terms: Sequence[Term], flagged: Indices) -> tuple[str, str] | None:
    term = next(term for term in terms if flagged[0] in term.columns)
    if len(term.levels) != 1 or not term.codings or not np.isin(flagged, term.columns).all():
        return None
    exog = predictor.user_columns
    is_reference = exog @ np.isin(np.arange(exog.shape[1]), term.columns) == 0
    cells = cells_of(term, terms, exog)
    if not 0 < is_reference.mean() < _RARE_REFERENCE or cells.min() < 0 or np.ptp(cells[is_reference]):
        return None
    (rare,), (common,) = (
        term.cell(int(cell)).values() for cell in (cells[is_reference][0], np.bincount(cells).argmax())
    )
    named = f", {rare}," * (rare is not None)
    return (
        f"The reference level of {term.plain_name}{named} has only {wording.counted(is_reference.sum(), 'row')}.",
        f"Make a common level, such as {common}, the reference: the fit will be the same.",
    )


def _centring(terms: Sequence[Term], flagged: Indices) -> str:
    """Return advice for a variable that is in several of the flagged terms, as with powers and interactions."""
    involved = [term for term in terms if np.isin(term.columns, flagged).any()]
    uses = [name for term in involved for name in term.variables if name not in term.levels]
    shared = [name for name in dict.fromkeys(uses) if uses.count(name) > 1]
    alone = [term.name for term in involved if term.variables == (term.name,)]
    if not (shared := [name for name in shared if name in alone]):
        return ""
    calls = listing(f"`center({name})`" for name in shared)
    return f"Write {calls} for {listing(shared)} in the powers and interactions of the formula."


def _dropping(likelihood: Likelihood, predictor: Predictor, kept: Indices) -> str:
    drop: list[str] = []
    while len(drop) <= MOST_LISTED and len(flagged := kept[_inflation(predictor, kept) > LARGE_INFLATION]):
        drop.append(predictor.labels[flagged[-1]])
        kept = kept[kept != flagged[-1]]
    has_code = likelihood.remedies.can_drop and len(drop) <= MOST_LISTED
    call = f": {wording.refit_call(likelihood.remedies, drop)}" * has_code
    return (
        "The large standard errors are real. Centre a variable before taking its powers or interactions, and keep "
        f"one of any columns that measure the same thing{call}."
    )
