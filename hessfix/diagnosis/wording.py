"""Sentences about levels, thresholds and redundant columns. They take plain data, and no matrix."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hessfix.likelihood.observations import Remedies
from hessfix.support.prose import MOST_LISTED, linear_form, listing

FEW_NAMES = 6  # more columns than this are told by their terms
NO_SEPARATE_TRENDS = " Their separate trends are not identified."
_KEEP = "To keep the variable and estimate its effect, use a prior: "
_MOST_SENTENCES = 4  # on separated rows, before the rest are counted


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def by_terms(names: Sequence[str], terms: Mapping[str, str] | None = None, otherwise: str = "") -> str:
    """List a few columns by name, and many as in ``Intercept and 48 columns of state and year``.

    `terms` maps a dummy's name to its term, which is else read from the name. `otherwise` replaces a long list.
    """
    if len(names) <= FEW_NAMES:
        return listing(names)
    term_of = {name: (terms or {}).get(name) or _term_in(name) for name in map(str, names)}
    sizes = Counter(term_of.values())
    factors = [term for term, size in sizes.items() if size > 1]
    alone = [name for name, term in term_of.items() if sizes[term] == 1]
    if otherwise and len(alone) + len(factors) > FEW_NAMES:
        return otherwise
    return listing(alone + [f"{len(term_of) - len(alone):,} columns of {listing(factors)}"] * bool(factors))


def _term_in(name: str) -> str:
    """Return a column's term, such as ``state:age`` for ``C(state, Sum)[S.Iowa]:age``."""
    return ":".join(re.sub(r"^C\((\w+)\b.*\)$", r"\1", part) for part in re.sub(r"\[.*?\](?=:|$)", "", name).split(":"))


def scoped(text: str, rows_meant: str) -> str:
    """Return the text, after a caution if it is not about every row."""
    return text if rows_meant == "every row" or not text else f"Counting {rows_meant}: {text}"


def cell_name(levels: Mapping[str, Any]) -> str:
    """Return a cell as a condition, such as ``state = Iowa and sex = f``."""
    return " and ".join(f"{factor} = {level}" for factor, level in levels.items())


@dataclass(frozen=True)
class Outcome:
    """What some rows all have, such as ``y = 0``; or what none of them has, if it is `absent`."""

    text: str
    absent: bool = False


@dataclass(frozen=True)
class PureRows:
    """The rows that meet a condition, and the outcome that they share."""

    condition: str  # such as "state = Iowa" or "dose > 3"; empty for every row
    count: int
    outcome: Outcome
    term: str = ""  # the name of the term or column that singles them out
    factor: str = ""  # if they are one level of a factor or an interaction, its name
    level: str = ""
    among_the_rest: bool = False  # whether this holds only once other separated rows are set aside


def pure_rows_text(found: Sequence[PureRows]) -> str:
    """Return a sentence for each outcome, with the largest groups first."""
    alike: dict[tuple[bool, Outcome], list[PureRows]] = {}
    for rows in sorted(found, key=lambda rows: (rows.among_the_rest, -rows.count)):
        alike.setdefault((rows.among_the_rest, rows.outcome), []).append(rows)
    groups = list(alike.items())
    texts = [
        _capitalized("of the other rows, " * later + _shared(outcome, group) + ".")
        for (later, outcome), group in groups[:_MOST_SENTENCES]
    ]
    if rest := sum(len(group) for _, group in groups[_MOST_SENTENCES:]):
        texts.append(f"The same goes for {counted(rest, 'more group')} of rows.")
    return " ".join(texts)


def _shared(outcome: Outcome, group: list[PureRows]) -> str:
    first = group[0]
    if len(group) == 1:
        which = f" with {first.condition}" * bool(first.condition)
        if first.count == 1:
            return f"the only row{which} {'does not have' if outcome.absent else 'has'} {outcome.text}"
        if outcome.absent:
            return f"none of the {first.count:,} rows{which} has {outcome.text}"
        return f"{'both' if first.count == 2 else f'all {first.count:,}'} rows{which} have {outcome.text}"
    opening = f"{'no' if outcome.absent else 'every'} row has {outcome.text}"
    if first.factor and all(rows.factor == first.factor for rows in group):
        levels = _conditions(f"{rows.level} ({counted(rows.count, 'row')})" for rows in group)
        return f"{opening} in {len(group):,} levels of {first.factor}: {levels}"
    return f"{opening} where " + _conditions(f"{rows.condition} ({counted(rows.count, 'row')})" for rows in group)


def _conditions(items: Iterable[str]) -> str:
    """Join items that may hold an "and" themselves."""
    texts = list(items)
    if not any(" and " in text for text in texts):
        return listing(texts)
    return "; ".join(texts[:MOST_LISTED]) + f"; and {len(texts) - MOST_LISTED:,} more" * (len(texts) > MOST_LISTED)


def separated_count_text(count: int, total: int, what: str, infinite: Mapping[str, float]) -> str:
    """Return a sentence on the separated rows. `infinite` has the sign of each coefficient with no finite estimate."""
    if len(infinite) == 1:
        ((name, sign),) = infinite.items()
        consequence = f"the likelihood keeps rising as {name} goes to {'+' if sign > 0 else '-'}infinity"
    else:
        consequence = f"{len(infinite):,} coefficients have no finite estimate"
    verb, _, rest = what.partition(" ")
    what = f"{'is' if verb == 'are' else 'has'} {rest}" if count == 1 else what
    return f"So {count:,} of {total:,} rows {what}, and {consequence}."


def refit_call(remedies: Remedies, drop: Sequence[str] = ()) -> str:
    """Code to paste, in backticks."""
    return f"`hessfix.refit({remedies.subject}{f', drop={list(drop)!r}' * bool(drop)})`"


def with_refit(advice: str, remedies: Remedies) -> str:
    return f"{advice} {refit_call(remedies)} does that."


def without_refit(advice: str, remedies: Remedies, keeps_leak: bool = True) -> str:
    """Return the advice without its calls of `refit`, but for one that drops a term which may cause all else."""
    advice = advice.replace(f"{refit_call(remedies)} starts from the maximum.", "").rstrip()
    advice = advice.replace(with_refit("", remedies), "").replace(f": {refit_call(remedies)}", "")
    return advice if keeps_leak and "recoding" in advice else re.sub(r": `hessfix\.refit\([^`]*`", "", advice)


def separation_advice(remedies: Remedies, found: Sequence[PureRows], can_refit: bool, leak: str = "") -> str:
    """Return the ways on from a separation, first the one that keeps the variable. `leak` gives the outcome away."""
    if any(not rows.condition and not rows.among_the_rest for rows in found):
        return "Check how the outcome is coded and which rows were chosen. Otherwise leave out what never occurs."
    if leak:
        call = f": {refit_call(remedies, [leak])}" * remedies.can_drop
        return or_rescue(f"If {leak} is a recoding or a consequence of the outcome, drop it{call}.", remedies)
    ways = ["merge such a level with a similar one"] * any(rows.factor for rows in found)
    ways += [f"drop those rows: {refit_call(remedies)}"] * can_refit
    text = ", or ".join(ways) or "use fewer terms, and check that none restates the outcome"
    return f"{or_rescue('', remedies)} For an ordinary fit, {text}.".lstrip()


def or_rescue(advice: str, remedies: Remedies) -> str:
    """Return the advice, and then a sentence on how to get a prior."""
    can_rescue = remedies.can_rescue and bool(remedies.subject)
    way = f"`hessfix.rescue({remedies.subject})`" if can_rescue else remedies.way_to_a_prior
    return f"{advice} {_KEEP}{way}.".lstrip() if way else advice


def after_rescue(advice: str) -> str:
    """Return the advice as it reads beside a rescued result, which has followed part of it."""
    advice = re.sub(rf"{_KEEP}`[^`]*`\.", "These estimates keep it, by a prior.", advice)
    return advice.partition(" To keep the model, use a prior: ")[0]  # as stored results have it


def equation_text(terms: Sequence[tuple[str, float]], dropped: str, rows_meant: str = "every row") -> str:
    """Return a combination of columns that is zero, as an equation with positive coefficients."""
    sides = [[(name, abs(weight)) for name, weight in terms if weight * sign > 0] for sign in (1, -1)]
    sides.sort(key=lambda side: (not side, len(side), dropped not in dict(side)))
    left, right = (linear_form([(name, weight / sides[0][0][1]) for name, weight in side]) for side in sides)
    return f"{left} = {right} in {rows_meant}."


def _are(names: Sequence[str]) -> str:
    return f"{by_terms(names)} {'is' if len(names) == 1 else 'are'}"


def zero_columns_text(columns: Sequence[str], rows_meant: str = "every row") -> str:
    return f"{_are(columns)} zero in {rows_meant}."


def absorbed_text(columns: Sequence[str], absorbed_by: str) -> str:
    subject = "it does" if len(columns) == 1 else "they do"
    return f"{_are(columns)} absorbed by {absorbed_by}: {subject} not vary among the rows that are compared."


def empty_cells_text(term: str, cells: Sequence[str], total: int, redundant: int) -> str:
    """Return a sentence on a term's empty cells. `cells` names the first of the `total` that have no row."""
    named = "; or ".join(cells) + f"; or any of {total - len(cells):,} more" * (total > len(cells))
    return f"No row has {named}. So {term} has {counted(redundant, 'column')} too many."


def dummy_trap_text(factors: Sequence[str], intercept: str) -> str:
    return (
        f"Every level of {listing(factors)} has a column, so {'they add' if len(factors) == 1 else 'each set adds'} "
        f"up to a constant, which the model already has in {intercept} (the dummy variable trap)."
    )


def nested_text(variables: Sequence[str], factors: Sequence[str]) -> str:
    how = "constant within each level of" if len(factors) == 1 else "determined by the levels of"
    own = "its effect" if len(variables) == 1 else "their effects"
    text = f"{_are(variables)} {how} {listing(factors)}, so {own} cannot be told from those of the levels."
    return text + NO_SEPARATE_TRENDS * (len(factors) > 1)


def overlap_text(terms: Sequence[str], redundant: int) -> str:
    verb = "is a combination" if redundant == 1 else "are combinations"
    return f"{redundant:,} of the columns of {listing(terms)} {verb} of the others."


def drop_advice(columns: Sequence[str], terms: Mapping[str, str] | None = None, heirs: Sequence[str] = ()) -> str:
    """Return advice to drop columns, whose effect passes to the `heirs`. `terms` is as in `by_terms`."""
    caution = f", but the coefficients of {by_terms(heirs)} change their meaning" * bool(heirs)
    return f"Drop {by_terms(columns, terms)}: the fit will be the same{caution}."


def interaction_advice(trait: str, varying: str) -> str:
    """Return advice on testing a trait of groups. `varying` names a column that varies within them, if one does."""
    example = f", as in {trait}:{varying}" * bool(varying)
    return f"To test {trait}, interact it with a variable that varies within the groups{example}."


def trend_text(terms: Sequence[str]) -> str:
    return (
        f"A trend in {terms[0]} is not identified: it cannot be told from one in {listing(terms[1:]) or 'the rest'}. "
        "So the coefficients of all their levels depend on which column is dropped."
    )


def trend_advice(term: str, columns: Sequence[str], remedies: Remedies | None) -> str:
    """Return advice to make `columns` a second reference. `remedies` is None if `refit` could not mend the rest."""
    call = f": {refit_call(remedies, columns)}" if remedies else ""
    return (
        f"Choose a second reference level of {term}, whose effect you take to equal the first one's, and drop its "
        f"column, such as {listing(columns)}{call}."
    )


def too_wide_text(columns: int, rows: int) -> str:
    return f"The model has {columns:,} columns but only {counted(rows, 'row')}, so it can fit any outcome exactly."


TOO_WIDE_ADVICE = "Use far fewer columns than rows, or a penalty, as in `fit_regularized`."
