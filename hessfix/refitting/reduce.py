"""Choose the rows and columns that a refit leaves out, and say which they are."""

from collections.abc import Sequence
from typing import Any

from hessfix.diagnosis.refused import diagnose_design
from hessfix.diagnosis.wording import by_terms, counted
from hessfix.errors import InputError
from hessfix.likelihood import Likelihood
from hessfix.models import likelihood_from_fit
from hessfix.models.design_only import design_only
from hessfix.models.observations import kept_rows, row_index
from hessfix.models.terms import predictor_terms
from hessfix.refitting.rebuild import Reduction, design_arguments, rebuild
from hessfix.support.arrays import Indices
from hessfix.support.prose import MOST_LISTED, listing

_MOST_ROUNDS = 8  # of dropping rows and then columns; one of each is usual, and a second equation can add as many


class NoOrdinaryFit(Exception):
    """Says why."""


class TrendNotIdentified(Exception):
    """Holds the finding's message, the term that needs a second reference, and columns that would serve as that."""


def without_named(reduction: Reduction, design: Likelihood, drop: list[str], notes: list[str]) -> Reduction:
    """Leave out the columns and terms that the user named."""
    columns: dict[str, list[int]] = {}
    known = dict[str, None]()
    for k, argument in enumerate(design_arguments(reduction.model, design)):
        labels = design.predictors[k].labels[: len(reduction.labels[argument])]
        named = [(label, [j]) for j, label in enumerate(labels)]
        named += [(name, term.columns.tolist()) for term in design.terms_of(k) for name in (term.name, term.plain_name)]
        known |= dict.fromkeys(name for name, _ in named)
        columns.setdefault(argument, []).extend(j for name, own in named if name in map(str, drop) for j in own)
    if unknown := [name for name in drop if str(name) not in known]:
        raise InputError(f"`drop` names {unknown[0]!r}, which is no column or term. The choices are {listing(known)}.")
    reduction = reduction.without_columns(columns)
    if not all(map(len, reduction.columns.values())):
        raise InputError("`drop` leaves an equation with no column. Keep at least one, such as the intercept.")
    notes += [f"Dropped {listing(drop)}, as asked."] * bool(drop)
    return reduction


def reduced(reduction: Reduction, notes: list[str]) -> tuple[Reduction, Any, Likelihood]:
    """Drop separated rows and redundant columns until none is left. Gives the model, and its design."""
    for _ in range(_MOST_ROUNDS):
        model = rebuild(reduction)
        if (design := design_only(model)) is not None:
            design.formula_terms = predictor_terms(reduction.model, design.predictors)
        if design is None or (examined := diagnose_design(design)) is None:
            likelihood_from_fit(model)  # raises, and says why
            break
        diagnosis, report = examined
        if not report.is_mendable:
            break
        if len(report.separated):
            notes.append(dropped_rows(reduction, report.separated, "perfectly predicted row"))
            reduction = reduction.without_rows(report.separated)
        elif report.trend:
            raise TrendNotIdentified(report.trend.message, report.trend.trend, report.trend.references)
        elif report.to_drop:
            arguments = design_arguments(model, design)
            columns = {arguments[k]: own for k, own in report.to_drop.items()}
            names = [reduction.kept_labels(argument)[j] for argument, own in columns.items() for j in own]
            notes.append(dropped_columns(names, then=len(reduction.rows) < len(reduction.model.endog)))
            gone = {design.names[design.predictors[k].columns[j]] for k, own in report.to_drop.items() for j in own}
            if heirs := [name for name in diagnosis.unidentified if name not in gone]:
                notes.append(f"That changes the meaning of {by_terms(heirs)}.")
            reduction = reduction.without_columns(columns)
        else:
            if getattr(model, "J", 0) < getattr(reduction.model, "J", 0):
                notes.append(f"Only the classes {listing(model._ynames_map.values())} are left; the first is the base.")
            return reduction, model, design
    raise NoOrdinaryFit("dropping rows and columns cannot mend it")


def dropped_columns(names: Sequence[str], then: bool = False) -> str:
    plural, verb = ("s", "are") if len(names) > 1 else ("", "is")
    return f"Dropped the column{plural} {listing(names)}, which {verb} {'then ' * then}redundant."


def dropped_rows(reduction: Reduction, rows: Indices, noun: str, which: str = "") -> str:
    """Return a sentence on dropping these `rows`, which are positions among those that are kept so far."""
    index = row_index(reduction.model)[kept_rows(reduction.model)][reduction.rows]
    labels = f" (labelled {listing(index[rows])})" * (len(rows) <= MOST_LISTED)
    return f"Dropped {counted(len(rows), noun)} of {len(index):,}{labels}{which and ' ' + which}."
