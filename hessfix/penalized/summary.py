"""The summary of a Firth fit, and its paragraph for a methods section."""

import numpy as np

import hessfix
from hessfix.penalized.record import FirthRecord
from hessfix.penalized.source import FirthSource
from hessfix.results.tables.notes import FOLD_NOTE, sample_note
from hessfix.results.tables.paragraph import counted_names
from hessfix.results.tables.ratios import is_ratio_scale, ratio_cells, ratio_rows
from hessfix.results.tables.references import REFERENCES
from hessfix.results.tables.summary import model_facts
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet
from hessfix.support.tables.cells import check_digits, estimate_cells, interval_titles, p_cell
from hessfix.support.tables.content import COLLINEAR, SEPARATED
from hessfix.support.tables.labels import Labels, Relabeling
from hessfix.support.tables.paragraph import Paragraph, with_references
from hessfix.support.tables.table import Table

_CANONICAL_LINKS = ("logit", "log")
_MARK_NOTES = {
    SEPARATED: f"{SEPARATED} Separated: no finite maximum likelihood estimate exists, so its size reflects the "
    "penalty.",
    COLLINEAR: f"{COLLINEAR} Collinear: redundant columns leave this coefficient open. The other rows are the same "
    "whichever of them is dropped. `hessfix.diagnose(fit).redundant` lists columns to drop.",
}


def summary(
    source: FirthSource, alpha: float, slim: bool, scale: str, fold: bool, digits: int | None, labels: Labels
) -> Table:
    """Return the table that `FirthResults.summary` describes."""
    record, notes, title = source.record, list[str](), ""
    check_digits(digits)
    factors = record.large_factors if fold and len(record.unfolded) else ()
    rows = record.unfolded if factors else np.arange(len(record.names))
    if is_ratio_scale(scale):
        rows, title, notes = ratio_rows(record, source.ratio_kinds(), rows)
    pvalues, ends = source.inference(rows, alpha)
    record = source.record  # which a profile may have moved
    estimates, errors = record.estimates[rows], record.errors[rows]
    with quiet():
        if title:
            after = ratio_cells(title, estimates, ends, alpha, digits)
            cells = {title: after.pop(title)}
        else:
            cells = estimate_cells({"coef": estimates, "std err": errors}, errors, digits)
            after = estimate_cells(dict(zip(interval_titles(alpha), ends.T, strict=True)), errors, digits)
    marks = np.array(source.marks())[rows].tolist()
    notes += [note for mark, note in _MARK_NOTES.items() if mark in marks] + _contrary(source)
    if np.isnan(np.column_stack([pvalues, ends])[record.determined[rows]]).any():
        notes.append("A blank beside an estimate: the search for that figure did not converge.")
    notes += [FOLD_NOTE] * bool(factors)
    notes.append("The p-values and intervals come from the profile of the penalized likelihood.")
    sections = {"Penalty": [_penalty(record)]} | ({"Other maxima": [_others(record)]} if len(record.peaks) > 1 else {})
    table = Table(
        "Firth Penalized Likelihood Results",
        [record.names[j] for j in rows],
        cells | {"p": list(map(p_cell, pvalues))} | after,
        marks,
        [] if slim else model_facts(record),
        notes=sample_note(record, labels) * slim + notes,
        sections=sections | {"Notes": list(record.remarks)},
        folded=tuple(map(str, factors)),
    )
    return table.finished(labels, slim)


def methods_paragraph(source: FirthSource, predictions: bool, labels: Labels) -> Paragraph:
    """Return the text that `FirthResults.methods_paragraph` describes."""
    record, separated = source.record, source.separation()[0]
    texts = source.sample_words()
    if separated:
        names = counted_names(record, (record.names[j] for j in separated))
        texts.append(
            "Because of separation (Albert and Anderson, 1984), no finite maximum likelihood estimate exists "
            f"for {names}."
        )
    penalty = "Firth's penalized likelihood (Firth, 1993)"
    if record.link not in _CANONICAL_LINKS:
        penalty = "the likelihood with Jeffreys' prior as a penalty (Firth, 1993; Kosmidis and Firth, 2021)"
    texts += [
        f"We report the estimates that maximize {penalty}, computed with hessfix {hessfix.__version__}.",
        "Standard errors are from the inverse of the Fisher information. P-values are from penalized likelihood-ratio "
        "tests, and intervals from the profile of the penalized likelihood (Heinze and Schemper, 2002).",
    ]
    if not record.determined.all():
        names = counted_names(record, np.array(record.names)[~record.determined].tolist())
        texts.append(f"Because of exact collinearity, no estimate is given for {names}.")
    if len(record.peaks) > 1:
        texts.append("The penalized likelihood has more than one maximum, and we report the highest that was found.")
    if predictions:
        texts.append("For predictions, the intercept was estimated again by maximum likelihood (Puhr et al., 2017).")
    return with_references(" ".join(map(Relabeling(labels).prose, [*texts, *_contrary(source)])), REFERENCES)


def _contrary(source: FirthSource) -> list[str]:
    """Return a remark on the estimates whose sign is not that of their separation, or nothing."""
    record, contrary = source.record, source.separation()[1]
    texts = []
    for sign, word, limit in ((1, "positive", "minus"), (-1, "negative", "plus")):
        if names := [record.names[j] for j in contrary if sign * record.estimates[j] > 0]:
            texts.append(
                f"The penalty gives a {word} sign, opposite to that of the separation, for "
                f"{counted_names(record, names)}: the likelihood alone keeps rising towards {limit} infinity."
            )
    return texts


def _penalty(record: FirthRecord) -> str:
    if record.link in _CANONICAL_LINKS:
        return (
            f"Half the log determinant of the information, which with the {record.link} link removes the first-order "
            "bias (Firth 1993)."
        )
    return (
        f"Half the log determinant of the {record.link} link's expected information (Jeffreys' prior). The estimates "
        "are finite; with this link the penalty does not remove all of the first-order bias."
    )


def _others(record: FirthRecord) -> str:
    """Return sentences that name the coefficients that differ most at the second highest maximum."""
    shifts = np.nan_to_num(np.abs(record.peaks[1] - record.peaks[0]) / record.errors)
    moved = [f"{record.names[j]} = {record.peaks[1, j]:.4g}" for j in np.argsort(-shifts)[:3] if shifts[j] > 0]
    return (
        "The penalized likelihood has more than one maximum, so a few rows decide these estimates, and other programs "
        "may report another. This is the highest that was found. The next is "
        f"{record.heights[0] - record.heights[1]:.2g} lower{', at ' * bool(moved)}{listing(moved)}."
    )
