"""What a methods paragraph says of the model and its rows."""

from typing import Any

import numpy as np

from hessfix.models import split_fit
from hessfix.models.arguments import used_argument
from hessfix.models.inputs import link_name
from hessfix.results.base import Original


def describe_sample(record: Any, original: Original) -> list[str]:
    """Sentences on the model, the rows dropped as missing, and the weights. They need the user's model."""
    if not record.nobs:
        return []
    try:
        model = split_fit(original.get())[0]
    except Exception:  # unpickling a formula runs it
        model = None
    kind = f"The {record.model_name} model"
    if (family := getattr(model, "family", None)) is not None:
        kind = f"A generalized linear model ({type(family).__name__} family, {link_name(family.link)} link)"
    outcome = f" of {record.outcome_name}" * bool(record.outcome_name)
    text = f"{kind} was fitted to {record.nobs:,} observations{outcome}"
    if dropped := _dropped_rows(model):
        text += f", after {dropped:,} {'row' if dropped == 1 else 'rows'} with missing values had been dropped"
    weights = {
        "freq_weights": "Rows were counted by their frequency weights, which sum to {:,.10g}.",
        "var_weights": "Rows had variance weights, which sum to {:,.6g}.",
        "weights": "Rows had weights, which sum to {:,.6g}.",
    }
    texts = [f"{text}."]
    for name, sentence in weights.items():
        # A GLM's `weights` are those of its last iteration.
        values = None if name == "weights" and family is not None else used_argument(model, name)
        if values is not None and (np.asarray(values) != 1).any():
            texts.append(sentence.format(np.sum(np.broadcast_to(values, len(model.endog)))))
    if used := [f"an {name}" for name in ("offset", "exposure") if np.any(used_argument(model, name))]:
        texts.append(f"The model had {' and '.join(used)}.")
    return texts


def _dropped_rows(model: Any) -> int:
    """statsmodels lists the rows that it drops, but not always those that a formula drops for it."""
    data = getattr(model, "data", None)
    listed, frame = len(getattr(data, "missing_row_idx", ())), getattr(data, "frame", None)
    if not hasattr(frame, "shape") or getattr(data, "orig_endog", None) is None:
        return listed
    return max(listed, len(frame) - len(data.orig_endog))
