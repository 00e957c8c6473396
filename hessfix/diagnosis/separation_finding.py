"""A separation, told by what is in the data."""

from collections.abc import Sequence

import numpy as np

from hessfix.diagnosis import wording
from hessfix.diagnosis.collinearity import Ridges
from hessfix.diagnosis.findings import Finding
from hessfix.diagnosis.nullspace import support
from hessfix.diagnosis.pure_rows import PureRowSearch
from hessfix.diagnosis.separation import SeparatedMargins
from hessfix.diagnosis.sides import class_groups, distinct, margin_rows, margins_of_rows, settled_rows, sides_of
from hessfix.diagnosis.sparsest import sparsest_terms
from hessfix.likelihood import Likelihood, Predictor
from hessfix.likelihood.comparisons import ClassPairs
from hessfix.likelihood.observations import Observations
from hessfix.search.starts import standardizer
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.prose import MOST_LISTED, linear_form, listing

_NEARLY_ALL = 0.9  # of the rows; a term that predicts so many, on both sides, is likely to be the outcome in disguise
_LONGEST_FORM = 4  # columns; a longer separating combination is not written out


def observations_of(likelihood: Likelihood, predictor: Predictor) -> Observations:
    return likelihood.observations or Observations.unknown(len(predictor.exog))


def separation_finding(likelihood: Likelihood, ridges: Ridges, found: SeparatedMargins, can_refit: bool) -> Finding:
    predictor, margins = likelihood.designs[found.design], found.margins
    observations = observations_of(likelihood, predictor)
    sides = sides_of(margins, found.lifted, predictor, observations)
    search = PureRowSearch(predictor, likelihood.terms_of(found.design), margins, found.lifted, sides)
    search.run()
    total, classes = likelihood.nobs or len(predictor.exog), _classes_apart(found, observations)
    leak = "" if classes else _leak(search.found, total)
    uses_all = predictor.raw is not None and len(predictor.exog) == len(observations.index)
    pure = wording.scoped(wording.pure_rows_text(search.found), "every row" if uses_all else predictor.rows_meant)
    texts = [classes, f"{leak} gives the outcome away." * bool(leak), pure]
    if search.too_few_left:
        texts.append("Too few rows are left to fit.")
    elif search.left.any():
        texts.append(_combination(likelihood, ridges, found, search.left, later=bool(search.found)))
    escapes = {likelihood.names[j]: found.direction[j] for j in np.flatnonzero(support(found.span))}
    count, what = _lifted_rows(likelihood, found)
    texts.append(wording.separated_count_text(count, total, what, escapes))
    advice = wording.separation_advice(likelihood.remedies, search.found, can_refit, leak)
    return Finding("separation", list(escapes), " ".join(filter(None, texts)), advice)


def _lifted_rows(likelihood: Likelihood, found: SeparatedMargins) -> tuple[int, str]:
    """Return how many rows the separation lifts, and what is true of them: that they are predicted, if that is all."""
    margins, lifted = found.margins, found.lifted
    settled = settled_rows(margins, lifted, len(likelihood.designs[found.design].exog))
    is_one_part = sum(len(predictor.columns) for predictor in likelihood.designs) <= len(margins.columns)
    if is_one_part and settled.any() and margins_of_rows(margins, settled)[lifted].all():
        return int(settled.sum()), "are predicted perfectly"
    return int(lifted.sum()) if margins.observation is None else len(
        distinct(margins.observation[lifted])
    ), margins.what


def _leak(found: Sequence[wording.PureRows], total: int) -> str:
    own = [rows for rows in found if rows.term == found[0].term and not rows.among_the_rest]
    is_two_sided = len({rows.outcome for rows in own}) > 1
    is_one_variable = is_two_sided and " and " not in own[0].condition
    return own[0].term if is_one_variable and sum(rows.count for rows in own) >= _NEARLY_ALL * total else ""


def _classes_apart(found: SeparatedMargins, observations: Observations) -> str:
    """Return which classes of a multinomial model stand apart, if others can still be compared."""
    pairs = found.margins.rows
    groups = class_groups(pairs, found.lifted) if isinstance(pairs, ClassPairs) else []
    if len(groups) < 2 or len(groups[-1]) < 2:
        return ""
    named = [[observations.classes[k] for k in group] for group in groups]
    comparable = [
        " against ".join(names) if len(names) == 2 else f"comparisons among {listing(names)}"
        for names in named
        if len(names) > 1
    ]
    apart = [name for names in named[:-1] for name in names]
    verb = "stands" if len(apart) == 1 else "stand"
    return f"{listing(apart)} {verb} apart from the other classes; {listing(comparable)} can still be estimated."


def _combination(likelihood: Likelihood, ridges: Ridges, found: SeparatedMargins, left: Mask, later: bool) -> str:
    predictor, margins = likelihood.designs[found.design], found.margins
    observations = observations_of(likelihood, predictor)
    if len(predictor.exog) <= predictor.rank:
        return "There are as many independent columns as rows."
    names, direction = _fewest_terms(likelihood, ridges, found, left)
    slopes = direction[predictor.columns]
    used = [j for j in np.flatnonzero(slopes).tolist() if j != predictor.intercept]
    if margins.ordering and len(used) == 1 and not later:
        extreme = "highest" if slopes[used[0]] > 0 else "lowest"
        return margins.ordering.format(x=predictor.labels[used[0]], extreme=extreme)
    margin, row = margin_rows(margins)
    rows = distinct(row[left[margin]])
    is_settled = settled_rows(margins, found.lifted, len(predictor.exog))[rows]
    rows = predictor.model_rows(rows[is_settled] if is_settled.any() and not found.lifted.all() else rows)
    which = (
        "every row" if len(rows) == len(predictor.exog) else wording.counted(len(rows), "more row" if later else "row")
    )
    if len(rows) <= MOST_LISTED and len(rows) < len(predictor.exog):
        which += f" (labelled {listing(observations.index[rows])})"
    form = ""
    is_bare = np.count_nonzero(slopes) == 1 and used and names == [predictor.labels[used[0]]]  # "x, along x"
    if 0 < len(used) <= _LONGEST_FORM and len(margins.columns) == len(slopes) and not is_bare:
        largest = np.abs(slopes[used]).max()
        weights = [(predictor.labels[j], slopes[j] / largest) for j in np.flatnonzero(slopes).tolist()]
        form = f", along {linear_form(weights, 3)}"
    subject = f"A combination of {listing(names)}" if len(names) > 1 else listing(names) or "The model"
    return f"{subject} separates the outcome in {which}{form}." + _chance(predictor, found, observations)


def _fewest_terms(
    likelihood: Likelihood, ridges: Ridges, found: SeparatedMargins, left: Mask
) -> tuple[list[str], Array]:
    """Return the names of the fewest terms that separate, and a separating direction that moves no other term."""
    units = np.abs(standardizer(likelihood).diagonal())[:, None]
    ridge = ridges.directions / np.linalg.norm(ridges.directions / units, axis=0)
    span = np.hstack([found.span, ridge])
    positions: dict[str, list[int]] = {}
    for k, predictor in enumerate(likelihood.designs):
        for term in likelihood.terms_of(k) if np.isin(predictor.columns, found.margins.columns).all() else []:
            if predictor.intercept not in term.columns:
                positions.setdefault(term.plain_name, []).extend(predictor.columns[term.columns])
    # Rows that are explained already can be made certain first. The user's bounds follow the lifted margins.
    wanted = np.pad(left[found.lifted], (0, len(found.rows) - found.lifted.sum()))
    kept = wanted | (np.arange(len(wanted)) >= found.lifted.sum())
    rows = found.rows if kept.all() else found.rows[kept]
    rows = np.pad(rows, ((0, 0), (0, ridge.shape[1]))) if ridge.shape[1] else rows
    terms = [np.array(own) for own in positions.values()]
    chosen, direction = sparsest_terms(rows, wanted[kept], span / units, terms)
    moves = span @ direction
    for k in set(range(len(terms))) - set(chosen):
        moves[terms[k]] = 0.0
    moves[np.abs(moves) < np.sqrt(np.finfo(float).eps) * units[:, 0] * np.linalg.norm(direction)] = 0.0
    return [name for k, name in enumerate(positions) if k in chosen], moves


def _chance(predictor: Predictor, found: SeparatedMargins, observations: Observations) -> str:
    """Return a remark if the columns outnumber the rows with the rarer of two outcomes."""
    pull = found.margins.pull
    rarer = int(min((pull > 0).sum(), (pull < 0).sum()))
    if not (found.lifted.all() and found.margins.observation is None and 0 < rarer <= predictor.rank):
        return ""
    return (
        f" With {predictor.rank:,} columns, and only {wording.counted(rarer, 'row')} that "
        f"{'has' if rarer == 1 else 'have'} the rarer outcome, that can happen by chance."
    )


def perfectly_predicted(likelihood: Likelihood, found: SeparatedMargins) -> Indices:
    """Return the model's rows that drop out of this equation's likelihood."""
    predictor = likelihood.designs[found.design]
    return predictor.model_rows(np.flatnonzero(settled_rows(found.margins, found.lifted, len(predictor.exog))))
