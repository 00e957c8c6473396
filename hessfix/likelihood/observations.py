"""What the diagnosis knows of the user's rows and of the fit, so that it can speak in their terms."""

from dataclasses import dataclass

import pandas as pd

from hessfix.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """The model's rows, which `Predictor.source` points to."""

    name: str  # of the outcome
    outcome: Array  # for survival times, the status
    index: pd.Index
    classes: tuple[str, ...] = ()  # the names of the outcome's values 0, 1, ..., if it is categorical


@dataclass(frozen=True, eq=False)
class OptimizerRun:
    """What a fit records of its optimizer. The defaults are for one that records nothing."""

    ran: bool = True
    converged: bool | None = None
    used_all_iterations: bool = False
    ignores_units: bool = False  # as Newton's method and IRLS do, but for their start
    start: Array | None = None
