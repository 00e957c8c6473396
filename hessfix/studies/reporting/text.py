"""A study's summary as aligned text, as a table for a paper, and as CSV."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hessfix.studies.arms import describe
from hessfix.studies.reporting.notes import ERROR_LINE
from hessfix.support.prose import listing, paragraph
from hessfix.support.spreadsheet import csv_line, spreadsheet_safe
from hessfix.support.tables.cells import check_digits, rounded
from hessfix.support.tables.labels import Labels, Relabeling
from hessfix.support.tables.table import Table

HEADINGS = {
    "mean": "mean",
    "bias": "bias",
    "empirical_se": "empirical SE",
    "model_se": "model SE",
    "rmse": "RMSE",
    "coverage": "coverage",
    "power": "power",
}
NEED_THE_TRUTH = ("bias", "rmse", "coverage")
_SHORT = {"empirical SE": "emp. SE"}  # for the width of a page
SHARES = ("coverage", "power")
_WIDEST = 28  # characters in a line of a heading, which shares its column with the labels and would widen the table
_MIXED = "(m)"
_ON_MIXED = (
    f"{_MIXED} The row mixes two estimators: the fit's own estimate in ordinary replicates, and the posterior mean in "
    'rescued ones. `when="always"` uses the posterior mean in all.'
)
Row = tuple[str, list[tuple[str, str]]]  # a label, and each figure with its error; a heading has no figures


@dataclass(frozen=True)
class Style:
    """How the user asked for a summary to be shown. Stored summaries name this class."""

    digits: int | None = None
    labels: dict[Any, str] = field(default_factory=dict)
    slim: bool = False

    @classmethod
    def read(cls, digits: int | None, labels: Labels, slim: bool) -> "Style":
        check_digits(digits)
        Relabeling(labels)
        return cls(digits, {} if labels is None else dict(labels.items()), bool(slim))


def _shown(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows and the measures to show: each estimator's "keep all", or else the analyses.

    Across cells or estimators, parameters with no known truth are left out if there are others.
    """
    if "estimator" in table.index.names:
        table = table.xs("keep all", level="analysis")
    if table.index.nlevels > 2 or "estimator" in table.index.names:
        table = table[table["truth"].notna().groupby(level="parameter").transform("any") | table["truth"].isna().all()]
    known = table["truth"].notna()
    hidden = ("mean",) if known.all() else () if known.any() else NEED_THE_TRUTH
    return table, [name for name in HEADINGS if name not in hidden]


def _rows(table: pd.DataFrame, style: Style) -> Iterator[Row]:
    """Yield the titles of the columns, and then a heading and its rows for each parameter and cell."""
    (table, measures), words = _shown(table), Relabeling(style.labels)
    count, factors, latest = table.columns[1], list(map(words.name, table.index.names[1:-1])), None
    yield "", [(title, "") for title in ["kept" if factors else "n", *map(HEADINGS.__getitem__, measures)]]
    for (name, *conditions, label), row in table.iterrows():
        if latest != (latest := (name, conditions)):
            heading = words.name(name) + ("" if np.isnan(row["truth"]) else f" = {row['truth']:.6g}")
            yield heading + f"  ({describe(dict(zip(factors, conditions, strict=True)))})" * bool(factors), []
        figures = [_figure(row[key], row[f"{key}_mcse"], key in SHARES, style.digits) for key in measures]
        mark = f" {_MIXED}" * bool(0 < row.get("rescued", 0) < row[count])
        yield (
            words.name(label) + mark,
            [(f"{row[count]:.0f}", ""), *((one, mcse * (not style.slim)) for one, mcse in figures)],
        )


def performance_text(table: pd.DataFrame, style: Style) -> str:
    rows = _rows(table, style)
    return _aligned(
        [["  " * bool(pairs) + label, *(" ".join(pair).strip() for pair in pairs)] for label, pairs in rows]
    )


def paper_table(title: str, table: pd.DataFrame, causes: pd.DataFrame, notes: list[str], style: Style) -> Table:
    """Return the summary as a `Table`, with each Monte Carlo standard error under its figure so as to fit a page."""
    (_, titles), *rows = _rows(table, style)
    lines = []
    for label, pairs in rows:
        if pairs:
            figures, errors = zip(*pairs, strict=True)
            lines += [(label, *figures), *[("", *errors)] * any(errors)]
        else:  # the parameter, and under it the cell
            parts = (line for part in re.split(r"  (?=\()", label) for line in paragraph(part, _WIDEST).splitlines())
            lines += [(part, *[""] * len(titles)) for part in parts]
    labels, *columns = map(list, zip(*lines, strict=True))
    is_mixed = any(label.endswith(_MIXED) for label, pairs in rows if pairs)
    first = [_largest_errors(table) if style.slim else "In parentheses: Monte Carlo standard errors."]
    first *= not notes[0].startswith("In parentheses")  # as a summary from an earlier release says itself
    found = _per_data_set(causes).groupby(level="cause", sort=False)["replicates"].sum()
    sections = {"Data sets": [listing(f"{n:,} {cause_words(cause)}" for cause, n in found.items()) + "."]}
    notes = [note for note in notes if not (style.slim and note.startswith(ERROR_LINE))]
    words = Table(title, [], {}, notes=[*first, *[_ON_MIXED] * is_mixed, *notes]).finished(style.labels, style.slim)
    cells = {_SHORT.get(name, name): column for (name, _), column in zip(titles, columns, strict=True)}
    if "bias" in cells:  # an eighth column would split the table in two
        cells.pop("mean", None)
    return Table(title, labels, cells, notes=words.notes, sections=sections)


def cause_words(cause: str) -> str:
    """Return a cause in words that can follow a count of data sets, as in "4 with separation"."""
    plain = {"healthy": "healthy", "error": "with an error", "fit_raised": "whose fit raised an error"}
    words = cause.replace("not_at", "a fit not at the").replace("_", " ").replace(", ", " and ")
    return plain.get(cause, "not diagnosed" if cause == "not_diagnosed" else f"with {words}")


def _largest_errors(table: pd.DataFrame) -> str:
    table, measures = _shown(table)
    largest = table[[f"{name}_mcse" for name in measures]].max().dropna()
    parts = [f"{float(f'{value:.2g}'):g} for {HEADINGS[name.removesuffix('_mcse')]}" for name, value in largest.items()]
    return f"The largest Monte Carlo standard errors are {listing(parts)}." * bool(parts)


def performance_csv(table: pd.DataFrame, style: Style) -> str:
    words = Relabeling(style.labels)

    def cell(value: Any) -> str:
        return spreadsheet_safe(words.name(value)) if isinstance(value, str) else "" if pd.isna(value) else str(value)

    rows = (table if style.digits is None else table.round(style.digits)).reset_index()
    return "".join(csv_line(list(map(cell, row))) for row in [rows.columns, *rows.itertuples(index=False)])


def _per_data_set(causes: pd.DataFrame) -> pd.DataFrame:
    """Return the causes of the estimator with the fewest errors, since a data set has one diagnosis for all."""
    if "estimator" not in causes.index.names:
        return causes
    counts = causes["replicates"]
    errors = counts.where(counts.index.get_level_values("cause") == "error", 0)
    return counts.xs(errors.groupby(level="estimator", sort=False).sum().idxmin(), level="estimator").to_frame()


def causes_text(causes: pd.DataFrame, style: Style) -> str:
    """Return the number of data sets with each cause, and in a design for each cell."""
    causes = _per_data_set(causes)
    if causes.index.nlevels == 1:
        return _aligned([["cause", *causes.columns], *([cause, *map(str, row)] for cause, row in causes.iterrows())])
    factors = list(map(Relabeling(style.labels).name, causes.index.names[:-1]))
    names = list(causes.index.unique("cause"))
    rows: dict[str, dict[str, int]] = {}
    for (*conditions, cause), count in causes["replicates"].items():
        rows.setdefault(describe(dict(zip(factors, conditions, strict=True))), {})[cause] = count
    body = ([cell, *(str(found.get(name, 0)) for name in names)] for cell, found in rows.items())
    return _aligned([["data sets", *(name.replace(", ", "+") for name in names)], *body])


def _figure(value: float, mcse: float, is_share: bool, digits: int | None) -> tuple[str, str]:
    """Return the value, by default to the second digit of its error, and that error in parentheses."""
    if np.isnan(value):
        return "-", ""
    if digits is not None:
        return rounded(value, mcse, digits), "" if np.isnan(mcse) else f"({rounded(mcse, mcse, digits)})"
    if not (is_share or 0 < mcse < np.inf):
        return f"{value:.4g}", ""
    decimals = 3 if is_share else max(0, 1 - int(np.floor(np.log10(mcse))))
    if decimals > 6 or abs(value) >= 1e7:
        return f"{value:.2e}", f"({mcse:.0e})"
    return f"{value:.{decimals}f}", "" if np.isnan(mcse) else f"({mcse:.{decimals}f})"


def _aligned(cells: list[list[str]]) -> str:
    """Align the first column to the left and the others to the right. A row of one cell is a heading."""
    widths = [max(map(len, column)) for column in zip(*(row for row in cells if len(row) > 1), strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)
    return "\n".join(line.rstrip() for line in lines)
