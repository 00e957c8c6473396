"""The report of a repair, as text and as a table. Pickles name this module."""

from typing import Protocol

import pandas as pd

from hessfix.linalg.rank import Rank
from hessfix.repair.floor import SCIPY_CUTOFF
from hessfix.support.arrays import Array
from hessfix.support.prose import listing, paragraph
from hessfix.support.tables.cells import check_digits, label_text, rounded
from hessfix.support.tables.content import Content
from hessfix.support.tables.labels import Labels, Relabeling
from hessfix.support.tables.table import Exports, Table

_WIDTH = 88
_MOST_SHOWN = 5
# A variable is named if it has this share of the blame of the worst.
_LEAST_BLAME = 0.1
# If those named have less of the blame than this, they are not the cause.
_CONCENTRATED = 0.3
# A change of this share of an entry only lifts a singular matrix to the floor, and is not listed.
_UNSEEN = 1e-4
# From this condition number of the correlations, an inverse shows the floor and not the data.
_ILL_CONDITIONED = 1e4


class Figures(Protocol):
    """What a report reads from a `Repair`."""

    method: str
    converged: bool
    iterations: int
    _correlation: bool

    @property
    def changed(self) -> bool: ...
    @property
    def distance(self) -> float: ...
    @property
    def eigenvalues_before(self) -> Array: ...
    @property
    def eigenvalues_after(self) -> Array: ...
    @property
    def blame(self) -> pd.Series: ...
    @property
    def largest_changes(self) -> pd.DataFrame: ...
    @property
    def _rank(self) -> Rank | None: ...
    @property
    def _missing(self) -> int: ...
    @property
    def _condition(self) -> float: ...


class Report(str, Exports):
    """The text of a report, which shows in a notebook and exports as a table of the largest changes."""

    table: Table

    def _table(self) -> Content:
        return self.table

    def as_text(self) -> str:
        """Return the report as a plain string."""
        return str(self)

    def __repr__(self) -> str:
        return str(self)


def summarize(
    result: Figures, variables: pd.Index, notes: tuple[str, ...], digits: int | None, labels: Labels, slim: bool
) -> Report:
    check_digits(digits)
    words, rank, after = Relabeling(labels), result._rank, result.eigenvalues_after
    names = [_name(one, words) for one in variables]
    subject = f"{len(after)} by {len(after)} {'correlation' if result._correlation else 'covariance'} matrix"
    remarks = [words.prose(note) for note in notes]
    if rank is not None and rank.is_singular:
        remarks.insert(0, " ".join([f"The input is {rank.verdict()}.", *rank.causes(names)]))
    remarks += [] if slim else _before_use(result)
    facts, changes = {}, result.largest_changes.head(_MOST_SHOWN)
    if result.method == "pool" or result.changed:
        facts, head = _facts(result, words), f"Repaired a {subject} by the method {result.method!r}."
        head = f"Pooled a {subject}. 'Before' is the weighted mean of the parts." if result.method == "pool" else head
    else:
        verdict = "is valid once symmetric" if notes else "is already valid and was left unchanged"
        head = f"The {subject} {verdict}. Its smallest eigenvalue is {after[0]:.4g}."
    if rank is not None and rank.is_singular and not (rank.negative or rank.is_rounded):
        changes = changes[changes["change"].abs() > _UNSEEN * changes["before"].abs()]
    pairs = {side: [_name(one, words) for one in changes[side]] for side in ("row", "column")}
    cells, title = _cells(changes, digits), "Largest changes"
    title += "" if result._correlation else ", relative to the standard deviations"
    alert = f"NOT CONVERGED after {result.iterations} steps: the matrix is valid, but is not the answer."
    alert *= not result.converged
    blocks = [
        f"{head}\n{alert}".rstrip(),
        "\n".join(paragraph(text, _WIDTH, f"{name + ':':<22}", " " * 22) for name, text in facts.items()),
        f"{title}:\n{pd.DataFrame(pairs | cells).to_string(index=False)}" if len(changes) else "",
        "\n".join(paragraph(text, _WIDTH) for text in remarks),
    ]
    report = Report("\n\n".join(filter(None, blocks)))
    rows = [f"{row}, {column}" for row, column in zip(*pairs.values(), strict=True)]
    table = Table(title, rows, cells, facts=list(facts.items()), alert=alert, notes=remarks, lead=(head,))
    report.table = table.finished(slim=slim)
    return report


def _name(variable: object, words: Relabeling) -> str:
    """Return the variable's label if it was given one, or else its name as pandas prints it."""
    text = label_text(variable)
    return str(variable) if words.name(text) == text else words.name(text)


def _facts(result: Figures, words: Relabeling) -> dict[str, str]:
    before, after, rank = result.eigenvalues_before, result.eigenvalues_after, result._rank
    is_only_singular = rank is not None and rank.is_singular and not rank.negative
    least = 0.0 if rank is not None and is_only_singular and not rank.is_rounded else before[0]
    facts = {"Smallest eigenvalue": f"{least:.4g} before, {after[0]:.4g} after"}
    if result._missing:
        facts["Smallest eigenvalue"] = f"{after[0]:.4g} after"
        facts["Missing pairs filled"] = str(result._missing)
    elif negative := (before < 0).sum() if rank is None else rank.negative:
        facts["Negative eigenvalues"] = f"{negative} of {len(before)} before"
    if rank is not None and rank.is_singular:
        facts["Rank"] = f"{rank.rank} of {len(before)} before"
    facts["Distance moved"] = f"{result.distance:.4g} (root of the sum of squared changes)"
    if not is_only_singular and result.blame.any():
        facts["Trouble comes from"] = _culprits(result.blame, words)
    return facts


def _before_use(result: Figures) -> list[str]:
    """Return what to do before the matrix is inverted, or given to SciPy."""
    texts, rank, after = [], result._rank, result.eigenvalues_after
    is_unmended = rank is not None and rank.is_singular and bool(rank.groups or not result.changed)
    if is_unmended or (result.changed and result._condition > _ILL_CONDITIONED):
        example = "0.05" if result._correlation else "5% of the smallest variance"
        steps = [f"set `min_eigenvalue`, say to {example}, and check that your conclusions do not depend on it"]
        if rank is not None and rank.has_few_rows:
            steps[0] = f"keep far fewer than {rank.rank} variables, or shrink: use 'linear_shrink' and {steps[0]}"
        if rank is not None and rank.groups:
            steps = ["drop one variable of each dependence", *steps * bool(rank.negative or rank.has_few_rows)]
        texts.append(
            f"The result's correlations have a condition number of {result._condition:.2g}, and the data do not "
            f"determine its inverse. Before you invert it, as in a regression or a factor analysis, "
            f"{'; then '.join(steps)}."
        )
    if after[0] <= SCIPY_CUTOFF * after[-1]:
        texts.append(
            f"SciPy's distributions will call it singular, since its smallest eigenvalue is below {SCIPY_CUTOFF:.1e} "
            "of its largest. If it is meant for them, raise `min_eigenvalue`"
            + ("." if result._correlation else ", or put the variables in like units.")
        )
    return texts


def _cells(changes: pd.DataFrame, digits: int | None) -> dict[str, list[str]]:
    """Return the changes as text, by default to four decimals if those show every change."""
    sizes = changes["change"].abs()
    plain = "{:.4f}" if sizes.min() >= 1e-3 and changes["after"].abs().max() < 1e4 else "{:.6g}"
    return {
        title: [
            plain.format(value) if digits is None else rounded(value, size, digits)
            for value, size in zip(changes[title], sizes, strict=True)
        ]
        for title in ("before", "after", "change")
    }


def _culprits(blame: pd.Series, words: Relabeling) -> str:
    leading = blame[blame >= _LEAST_BLAME * blame.iloc[0]].head(_MOST_SHOWN)
    text = listing(f"{_name(name, words)} ({share:.{0 if share >= 0.01 else 2}%})" for name, share in leading.items())
    return text if leading.sum() >= _CONCENTRATED else f"many variables, led by {text}"
