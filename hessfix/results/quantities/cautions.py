"""The warnings that come with a quantity."""

import warnings

import pandas as pd

from hessfix.errors import HessfixWarning, UnreliableWarning
from hessfix.models.prediction import Sample
from hessfix.results.quantities.quantities import QuantitiesT, without_mean
from hessfix.results.record import Record
from hessfix.results.tables.cells import label_text
from hessfix.support.prose import listing

_FEWEST_DRAWS = 100  # with fewer, the end of a 95% interval rests on one or two


def checked(found: QuantitiesT, uses_draws: bool = True, sample: Sample | None = None) -> QuantitiesT:
    """`found`, after warning the caller of the public method. `sample` is that whose variables were moved."""
    warn(found._record, without_mean(found), stacklevel=4, uses_draws=uses_draws)
    if sample is not None and sample.held:
        warnings.warn(
            f"The columns {listing(sample.held)} look like functions of a variable that was moved, but no formula made "
            "them, so they were held still. Fit the model with a formula, or set them too in `first_difference`.",
            HessfixWarning,
            stacklevel=3,
        )
    return found


def warn(record: Record, heavy: pd.Index, stacklevel: int, uses_draws: bool = True) -> None:
    if record.problems:
        message = " ".join(["These quantities should not be reported.", *record.problems])
        warnings.warn(message, UnreliableWarning, stacklevel=stacklevel)
    if uses_draws and len(record.draws) < _FEWEST_DRAWS:
        message = f"These quantities rest on only {len(record.draws)} draws. Rescue again with more `draws`."
        warnings.warn(message, HessfixWarning, stacklevel=stacklevel)
    if len(heavy):
        warnings.warn(
            f"The mean does not exist, or the tail is too heavy to estimate it, for: {named(heavy)}. The mean and "
            "sd are given as NaN; report the median and the interval.",
            HessfixWarning,
            stacklevel=stacklevel,
        )


def named(index: pd.Index) -> str:
    return listing(map(label_text, index))
