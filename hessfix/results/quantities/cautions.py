"""The warnings that come with a quantity."""

import inspect
import warnings

import pandas as pd

from hessfix.errors import HessfixWarning, UnreliableWarning
from hessfix.models.prediction import Sample
from hessfix.results.quantities.quantities import QuantitiesT, without_mean
from hessfix.results.record import Record
from hessfix.support.prose import listing
from hessfix.support.tables.cells import label_text

_FEWEST_DRAWS = 100  # with fewer, the end of a 95% interval rests on one or two


def checked(found: QuantitiesT, uses_draws: bool = True, sample: Sample | None = None) -> QuantitiesT:
    """Warn of anything doubtful in `found`, and return it. `sample` is that whose variables were moved."""
    caution(found._record, without_mean(found), uses_draws)
    if sample is not None and sample.held:
        warn(
            f"The columns {listing(sample.held)} look like functions of a variable that was moved, but no formula made "
            "them, so they were held still. Fit the model with a formula, or set them too in `first_difference`."
        )
    return found


def caution(record: Record, heavy: pd.Index, uses_draws: bool = True) -> None:
    if record.problems:
        warn(" ".join(["These quantities should not be reported.", *record.problems]), UnreliableWarning)
    if uses_draws and len(record.draws) < _FEWEST_DRAWS:
        warn(f"These quantities rest on only {len(record.draws)} draws. Rescue again with more `draws`.")
    if len(heavy):
        warn(
            f"The mean does not exist, or the tail is too heavy to estimate it, for: {named(heavy)}. The mean and "
            "sd are given as NaN; report the median and the interval."
        )


def warn(message: str, kind: type[Warning] = HessfixWarning) -> None:
    """Issue a warning that points at the user's line, however many of our own calls lie between."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("hessfix."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


def named(index: pd.Index) -> str:
    return listing(map(label_text, index))
