"""What the diagnosis knows of the user's rows and of the fit, so that it can speak in their terms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hessfix.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """The model's rows, which `Predictor.source` points to."""

    name: str  # of the outcome
    outcome: Array  # for survival times, the status
    index: pd.Index
    classes: tuple[str, ...] = ()  # the names of the outcome's values 0, 1, ..., if it is categorical
    frequencies: Array | None = None  # a GLM's `freq_weights`
    columns: Mapping[str, Any] = field(default_factory=dict)  # the user's labels that are no strings, by their text

    @classmethod
    def unknown(cls, count: int) -> "Observations":
        return cls("the outcome", np.full(count, np.nan), pd.RangeIndex(count))


@dataclass(frozen=True)
class Confound:
    """Why the likelihood is level along these parameters, as the model's structure shows."""

    parameters: tuple[int, ...]
    message: str
    advice: str


@dataclass(frozen=True)
class Remedies:
    """Which calls the advice may offer, since they would work on this fit."""

    subject: str = ""  # "fit" or "model", as the calls name it; empty for a function
    can_rescue: bool = True
    can_restart: bool = False  # whether `refit` can fit it again from other values
    can_drop: bool = False  # and without some rows and columns
    has_one_design: bool = False  # whether a column can leave one equation only by leaving them all
    way_to_a_prior: str = ""  # a clause on how to get one, if `rescue` refuses the fit


@dataclass(frozen=True, eq=False)
class OptimizerRun:
    """What a fit records of its optimizer. The defaults are for one that records nothing."""

    ran: bool = True
    converged: bool | None = None
    used_all_iterations: bool = False
    ignores_units: bool = False  # as Newton's method and IRLS do, but for their start
    start: Array | None = None
    # For an unfitted model: tries its default fit, and says how that failed, if it did.
    trial: Callable[[], str] | None = None
    symptom: Callable[[], str] = str  # completes "The fit ...", if it visibly failed
    suspect: Callable[[], str] = str  # sentences on a setting of the model that makes fits fail, if it has one
    maximizes: bool = True  # False for an estimator that does not seek the maximum, such as Burg's
