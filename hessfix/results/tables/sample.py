"""What tables and a methods paragraph say of the model and its rows."""

from typing import Any

import numpy as np

from hessfix.models import split_fit
from hessfix.models.arguments import used_argument
from hessfix.models.inputs import link_name
from hessfix.results.base import Original


class ModelFacts:
    """What any kind of result reads from the user's model. It is kept in `known`, since that may not open again."""

    def __init__(self, record: Any, original: Original, known: dict[str, Any]) -> None:
        self.record, self.original, self.known = record, original, known

    def ratio_kinds(self) -> dict[str, list[int]]:
        """Return the positions of the parameters that are logs of ratios, by the kind of ratio, such as "odds"."""
        if "ratios" not in self.known:
            self.known["ratios"] = {kind: some.tolist() for kind, some in self.original.regression().ratios.items()}
        return dict(self.known["ratios"])

    def sample_words(self) -> list[str]:
        """Return sentences on the model, its rows and their weights."""
        if "sample" not in self.known:
            self.known["sample"] = describe_sample(self.record, self.original)
        return list(self.known["sample"])


def describe_sample(record: Any, original: Original) -> list[str]:
    """Return sentences on the model, the rows dropped as missing, and the weights. They need the user's model."""
    if not record.nobs:
        return []
    try:
        model = split_fit(original.get())[0]
    except Exception:  # unpickling a formula runs it
        model = None
    kind = f"The {record.model_name} model"
    if (family := getattr(model, "family", None)) is not None and record.model_name.startswith("GLM"):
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
    """Count the rows dropped as missing. statsmodels does not always list those that a formula drops."""
    data: Any = getattr(model, "data", None)
    listed, frame = len(getattr(data, "missing_row_idx", ())), getattr(data, "frame", ())
    if not hasattr(frame, "shape") or getattr(data, "orig_endog", None) is None:
        return listed
    return max(listed, len(frame) - len(data.orig_endog))
