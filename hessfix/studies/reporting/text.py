"""A study's summary as aligned text."""

import numpy as np
import pandas as pd

from hessfix.studies.arms import describe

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
SHARES = ("coverage", "power")


def performance_text(table: pd.DataFrame) -> str:
    """A block for each parameter and cell. Its rows are the estimators' "keep all", or else the analyses.

    Across cells or estimators, parameters with no known truth are left out if there are others.
    """
    if "estimator" in table.index.names:
        table = table.xs("keep all", level="analysis")
    if table.index.nlevels > 2 or "estimator" in table.index.names:
        table = table[table["truth"].notna().groupby(level="parameter").transform("any") | table["truth"].isna().all()]
    known = table["truth"].notna()
    hidden = ("mean",) if known.all() else () if known.any() else NEED_THE_TRUTH
    shown = [name for name in HEADINGS if name not in hidden]
    count, factors = table.columns[1], table.index.names[1:-1]
    cells, latest = [["", "kept" if factors else "n", *map(HEADINGS.__getitem__, shown)]], None
    for (name, *conditions, label), row in table.iterrows():
        if latest != (latest := (name, conditions)):
            heading = name if np.isnan(row["truth"]) else f"{name} = {row['truth']:.6g}"
            cells.append([heading + f"  ({describe(dict(zip(factors, conditions, strict=True)))})" * bool(factors)])
        figures = [_figure(row[key], row[f"{key}_mcse"], key in SHARES) for key in shown]
        cells.append([f"  {label}", f"{row[count]:.0f}", *figures])
    return _aligned(cells)


def causes_text(causes: pd.DataFrame) -> str:
    """A row for each cause, and in a design for each cell. A data set has one diagnosis, whatever the estimator."""
    if "estimator" in causes.index.names:
        counts = causes["replicates"]
        errors = counts.where(counts.index.get_level_values("cause") == "error", 0)
        soundest = errors.groupby(level="estimator", sort=False).sum().idxmin()
        causes = counts.xs(soundest, level="estimator").to_frame()
    if causes.index.nlevels == 1:
        return _aligned([["cause", *causes.columns], *([cause, *map(str, row)] for cause, row in causes.iterrows())])
    factors, names = causes.index.names[:-1], list(causes.index.unique("cause"))
    rows: dict[str, dict[str, int]] = {}
    for (*conditions, cause), count in causes["replicates"].items():
        rows.setdefault(describe(dict(zip(factors, conditions, strict=True))), {})[cause] = count
    body = ([cell, *(str(found.get(name, 0)) for name in names)] for cell, found in rows.items())
    return _aligned([["data sets", *(name.replace(", ", "+") for name in names)], *body])


def _figure(value: float, mcse: float, is_share: bool) -> str:
    """The value to the second digit of its error."""
    if np.isnan(value):
        return "-"
    if not (is_share or 0 < mcse < np.inf):
        return f"{value:.4g}"
    decimals = 3 if is_share else max(0, 1 - int(np.floor(np.log10(mcse))))
    if decimals > 6 or abs(value) >= 1e7:
        return f"{value:.2e} ({mcse:.0e})"
    return f"{value:.{decimals}f}" + ("" if np.isnan(mcse) else f" ({mcse:.{decimals}f})")


def _aligned(cells: list[list[str]]) -> str:
    """The first column to the left and the others to the right. A row of one cell is a heading."""
    widths = [max(map(len, column)) for column in zip(*(row for row in cells if len(row) > 1), strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)
    return "\n".join(line.rstrip() for line in lines)
