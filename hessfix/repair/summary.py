"""The text report of a repair."""

from typing import Protocol

import pandas as pd

from hessfix.repair.floor import SCIPY_CUTOFF
from hessfix.support.arrays import Array
from hessfix.support.prose import listing, paragraph

_WIDTH = 88
_MOST_SHOWN = 5
# A variable is named if it has this share of the blame of the worst.
_LEAST_BLAME = 0.1
# If those named have less of the blame than this, they are not the cause.
_CONCENTRATED = 0.3


class Figures(Protocol):
    """What the report reads from a `Repair`."""

    method: str
    converged: bool
    iterations: int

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


def summarize(result: Figures, correlation: bool, missing: int, notes: tuple[str, ...]) -> str:
    before, after = result.eigenvalues_before, result.eigenvalues_after
    subject = f"{len(after)} by {len(after)} {'correlation' if correlation else 'covariance'} matrix"
    remarks = [paragraph(note, _WIDTH) for note in notes]
    if after[0] <= SCIPY_CUTOFF * after[-1]:
        warning = (
            f"SciPy's distributions will call it singular, since its smallest eigenvalue is below {SCIPY_CUTOFF:.1e} "
            "of its largest. If it is meant for them, raise `min_eigenvalue`"
        )
        remarks.append(paragraph(warning + ("." if correlation else ", or put the variables in like units."), _WIDTH))
    if result.method == "pool":
        lines = [f"Pooled a {subject}. 'Before' is the weighted mean of the parts."]
    elif result.changed:
        lines = [f"Repaired a {subject} by the method {result.method!r}."]
    else:
        verdict = "is valid once symmetric" if notes else "is already valid and was left unchanged"
        return "\n".join([f"The {subject} {verdict}. Its smallest eigenvalue is {after[0]:.4g}.", *remarks])
    if not result.converged:
        lines.append(f"NOT CONVERGED after {result.iterations} steps: the matrix is valid, but is not the answer.")
    facts = {"Smallest eigenvalue": f"{before[0]:.4g} before, {after[0]:.4g} after"}
    if missing:
        facts["Smallest eigenvalue"] = f"{after[0]:.4g} after"
        facts["Missing pairs filled"] = str(missing)
    elif (before < 0).any():
        facts["Negative eigenvalues"] = f"{(before < 0).sum()} of {len(before)} before"
    facts["Distance moved"] = f"{result.distance:.4g} (root of the sum of squared changes)"
    if result.blame.any():
        facts["Trouble comes from"] = _culprits(result.blame)
    lines += ["", *(paragraph(text, _WIDTH, f"{name + ':':<22}", " " * 22) for name, text in facts.items())]
    if len(result.largest_changes):
        scale = "" if correlation else ", relative to the standard deviations"
        table = result.largest_changes.head(_MOST_SHOWN).astype({"row": str, "column": str})
        shown = table.to_string(index=False, float_format=("{:.4f}" if _plain(table) else "{:.6g}").format)
        lines += ["", f"Largest changes{scale}:", shown]
    return "\n".join([*lines, "", *remarks]).rstrip()


def _plain(table: pd.DataFrame) -> bool:
    """Whether four decimals show every change."""
    return bool(table["change"].abs().min() >= 1e-3 and table["after"].abs().max() < 1e4)


def _culprits(blame: pd.Series) -> str:
    leading = blame[blame >= _LEAST_BLAME * blame.iloc[0]].head(_MOST_SHOWN)
    text = listing(f"{name} ({share:.{0 if share >= 0.01 else 2}%})" for name, share in leading.items())
    return text if leading.sum() >= _CONCENTRATED else f"many variables, led by {text}"
