"""The diagnosis of a Hessian that comes without its model, which is where Gill and King (2004) begin."""

from typing import Any

import numpy as np
import pandas as pd

from hessfix.diagnosis.findings import Diagnosis, Finding
from hessfix.linalg.curvature import DOUBTFUL, EXACT, Curvature, read_curvature
from hessfix.linalg.square import is_positional
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import distinct_names, linear_form, listing
from hessfix.support.tables.cells import label_text

_MAIN = 0.2  # of the largest loading, for a parameter to be written into a saddle's direction


def is_matrix(thing: Any) -> bool:
    """Return whether this is meant as a Hessian, whatever its shape."""
    return isinstance(thing, np.ndarray | pd.DataFrame | pd.Series | list | tuple)


def diagnose_hessian(hessian: Any) -> Diagnosis:
    """Return the flat and wrong-signed directions, with remarks on the sign that was assumed and the valid errors."""
    found = read_curvature(hessian)
    names = parameter_names(found)
    findings = [_vanished(name) for name in _named(names, found.vanished)]
    findings += [_ridge(names, direction, found) for direction in found.flat.T]
    findings += [_saddle(names, *one, found) for one in zip(found.saddles.T, found.depths, strict=True)]
    errors = np.sqrt(found.covariance.diagonal())
    valid = [f"{name} ({error:.4g})" for name, error in zip(names, errors, strict=True) if np.isfinite(error)]
    kind = "a log-likelihood" if found.sign < 0 else "minus a log-likelihood"
    remarks = [
        f"The matrix was taken as the Hessian of {kind}, from the signs of its diagonal, at a point where the gradient "
        "is zero. It cannot show a higher peak, a boundary or every separation; the fit or its function can.",
        f"Valid standard errors: {listing(valid)}." if valid else "No standard error is valid.",
    ]
    if valid and findings:
        remarks[-1] += " The others have none, whatever a pseudo-inverse or `pseudo_variance` gives for them."
    return Diagnosis(findings, _named(names, ~found.valid), (*remarks, *doubts(found)))


def parameter_names(found: Curvature) -> list[str]:
    """Return the matrix's labels as text, or x0, x1 and so on if it has none."""
    labels = found.square.labels
    prefix = "x" * is_positional(labels)
    return distinct_names([prefix + label_text(label) for label in labels])


def doubts(found: Curvature) -> list[str]:
    """Return a sentence on any standard errors that the noise of a numerical Hessian could have made."""
    text = (
        f"Those of {listing(_named(parameter_names(found), found.doubtful))} come from a nearly flat direction, and "
        f"hold only if the Hessian is accurate to {np.ceil(-np.log10(found.least)) + 1:.0f} digits. One from forward "
        "differences may not be, and the direction may then be wholly flat."
    )
    return [text] if found.doubtful.any() else []


def _named(names: list[str], chosen: Mask) -> list[str]:
    return [names[j] for j in np.flatnonzero(chosen)]


def _form(names: list[str], direction: Array) -> str:
    moving = np.flatnonzero(direction)
    return linear_form([(names[j], direction[j] / direction[moving[0]]) for j in moving], 3)


def _vanished(name: str) -> Finding:
    message = f"The row of {name} is zero, or all but zero: here the likelihood does not depend on it."
    return Finding("flat", [name], message, "It may be unused, separated or stuck at a poor start.")


def _ridge(names: list[str], direction: Array, found: Curvature) -> Finding:
    involved, is_exact = _named(names, direction != 0), found.flattest < EXACT * len(names)
    message = (
        f"There is no curvature along {_form(names, direction)}"
        f"{'' if is_exact else ', to within the noise of a numerical or rounded Hessian'}, so only combinations of "
        f"{listing(involved)} can be estimated."
    )
    advice = "Fix or remove one of them."
    if not is_exact:
        advice += " If the Hessian is exact the direction is only nearly flat, which centring the variables may cure."
    return Finding("flat", involved, message, advice)


def _saddle(names: list[str], direction: Array, depth: float, found: Curvature) -> Finding:
    loadings = np.abs(direction * found.scale)
    main = np.where(loadings >= _MAIN * loadings.max(), direction, 0.0)
    message = (
        f"The curvature has the wrong sign{', mainly' * bool((main != direction).any())} along {_form(names, main)}"
    )
    advice = "Start the fit again a little way along that direction."
    if depth < DOUBTFUL:
        advice += " The curvature is slight, so if it came from forward differences this may be a flat ridge instead."
    return Finding("saddle", _named(names, direction != 0), f"{message}, so this point is no maximum.", advice)
