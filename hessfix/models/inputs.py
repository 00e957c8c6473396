"""Read a statsmodels model's data, refusing what no likelihood can use."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.likelihood.design import Predictor
from hessfix.models.arguments import used_argument
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.prose import listing

_ROUNDING = 1e-9  # of a count's size, as in a rate that was stored with ten digits
_ROUNDING_LIMITS = (1e-6, 1e-2)  # counts: what single precision needs, and little enough that large amounts stand out


@dataclass(frozen=True, eq=False)
class RegressionData:
    """The rows of a regression that carry weight."""

    endog: Array
    exog: Array
    labels: list[str]
    offset: Array | None
    weights: Array | None
    used: Mask | slice  # selects the rows that carry weight from the model's arrays
    rows_meant: str = "every row"
    source: Indices | None = None  # the model's row behind each row, unless they are the same

    def subset(self, keep: Mask | Indices) -> "RegressionData":
        """Return the data of the rows in `keep`."""
        offset, weights = (None if values is None else values[keep] for values in (self.offset, self.weights))
        source = (np.arange(len(self.endog)) if self.source is None else self.source)[keep]
        return replace(
            self, endog=self.endog[keep], exog=self.exog[keep], offset=offset, weights=weights, source=source
        )

    def predictor(self, first_column: int = 0, outcome_scale: float = 1.0) -> Predictor:
        """Return the linear predictor, whose coefficients start at this position in ``params``."""
        columns = first_column + np.arange(self.exog.shape[1])
        return Predictor(
            self.exog,
            columns,
            self.labels,
            self.offset,
            self.weights,
            outcome_scale,
            rows_meant=self.rows_meant,
            source=self.source,
        )

    def total(self, values: Array) -> float:
        """Return the weighted sum of one value per row."""
        return float(values.sum() if self.weights is None else self.weights @ values)


@dataclass(frozen=True, eq=False)
class OtherDesign:
    """Columns that `read_regression` takes in place of the model's own, which span them."""

    exog: Array
    labels: list[str]
    to_model: Callable[[Array], Array]  # maps their coefficients, and any later parameters, to the model's

    def in_place_of(self, model: Any) -> Any:
        view = copy.copy(model)
        view.hessfix_design = self
        return view


def read_regression(model: Any, weights: Array | None = None, first_name: int = 0) -> RegressionData:
    """Return the outcome, design, offset (with the log exposure) and weights of a model.

    The design's names start at position `first_name` among those of the parameters.
    """
    if model.exog is None or not np.shape(model.exog)[-1]:
        raise InputError("The model has no `exog`. For an intercept-only model, pass a column of ones.")
    other: OtherDesign | None = getattr(model, "hessfix_design", None)
    exog = np.asarray(model.exog, dtype=float) if other is None else other.exog
    if not len(exog):
        raise InputError("The model has no rows left. Check its data for missing values, and any truncation.")
    labels = [str(name) for name in model.data.xnames[first_name : first_name + exog.shape[1]]]
    labels = labels if other is None else other.labels
    require_finite(exog, "the explanatory variables", labels)
    endog = require_finite(model.endog, "the outcome")
    if endog.ndim != 1:
        raise InputError(
            f"The outcome has {endog.shape[1]} columns. Code it as one numeric column, or fit each in turn."
        )
    offset = read_offset(model, len(exog))
    used: Mask | slice = slice(None)
    if weights is not None:
        weights = require_finite(weights, "the weights")
        if (weights < 0).any() or not weights.any():
            raise InputError("The weights must be zero or positive, and not all zero. Correct them and refit.")
        used = used if weights.all() else weights > 0
        weights = None if (weights[used] == 1).all() else weights[used]
    meant = "every row" if isinstance(used, slice) else "every row that has weight"
    source = None if isinstance(used, slice) else np.flatnonzero(used)
    return RegressionData(
        endog[used], exog[used], labels, None if offset is None else offset[used], weights, used, meant, source
    )


def read_offset(model: Any, count: int) -> Array | None:
    """Return the offset plus the log exposure, for each of `count` rows."""
    offset = None
    for part, what in (("offset", "the offset"), ("exposure", "the log exposure")):  # statsmodels has taken the log
        if (given := used_argument(model, part)) is not None:
            values = require_finite(given, what).ravel()
            if len(values) not in (1, count):
                raise InputError(
                    f"There are {len(values)} values in {what} for {count} rows. "
                    "Drop the incomplete rows before building the model."
                )
            offset = np.broadcast_to(values, count) + (0.0 if offset is None else offset)
    return offset


def overrides(model: Any, *methods: str) -> bool:
    """Return whether any of these methods comes from outside statsmodels."""
    modules = (getattr(getattr(model, method), "__module__", None) or "" for method in methods)
    return not all(module.startswith("statsmodels.") for module in modules)


def require_finite(values: Any, what: str, labels: list[str] | None = None) -> Array:
    """Return `values` as floats, or raise an error that says where the NaN or infinity is."""
    array = np.asarray(values, dtype=float)
    finite = np.isfinite(array)
    if finite.all():
        return array
    if labels is not None:
        what += f" ({listing(labels[j] for j in np.flatnonzero(~finite.all(axis=0)))})"
    rows = np.flatnonzero(~np.atleast_1d(finite).reshape(np.atleast_1d(array).shape[0], -1).all(axis=1))
    raise InputError(
        f"There is NaN or infinity in {what}, in {len(rows)} row(s), first at position {rows[0]}. "
        "Drop or correct those rows; `missing='drop'` in the model drops the rows with NaN."
    )


def require_range(endog: Array, valid: Mask, expected: str) -> None:
    """Refuse an outcome that the family cannot produce."""
    if not valid.all():
        row = int(np.flatnonzero(~valid)[0])
        raise InputError(
            f"The outcome must be {expected}, but it is {endog[row]:g} at position {row} "
            f"({int((~valid).sum())} such row(s)). Recode it, or choose a family that allows such values."
        )


def is_whole(values: Array) -> Mask:
    """Return whether each value is an integer, up to the rounding of a division. A tiny amount is not zero."""
    nearest = np.round(values)
    return np.abs(values - nearest) <= np.where(nearest == 0, 0, np.clip(_ROUNDING * np.abs(values), *_ROUNDING_LIMITS))


def require_counts(endog: Array, multiplier: Array | float = 1.0) -> None:
    """Refuse an outcome that is not a count, or a rate that `multiplier` turns into one."""
    require_range(endog, endog >= 0, "a count, zero or more")
    require_range(
        endog,
        is_whole(endog) | is_whole(endog * multiplier),
        "a whole number (for a rate, model the count with `exposure=`; for an amount, use Poisson)",
    )


def unsupported(what: str, advice: str) -> UnsupportedModelError:
    """Return the error for a kind of model that hessfix will not guess at."""
    return UnsupportedModelError(f"hessfix does not support {what}. {advice}")


def link_name(link: Any) -> str:
    """Return the lower-case name of a statsmodels link. Links inherit from unrelated ones, so only the class counts."""
    if not type(link).__module__.startswith("statsmodels."):
        raise UnsupportedModelError(
            f"The custom link {type(link).__name__} is not supported. Use one of statsmodels' links, or write out "
            "the log-likelihood for `hessfix.rescue_loglike`."
        )
    name = type(link).__name__.lower()
    if name == "cdflink":
        return {"norm": "probit", "cauchy": "cauchy", "logistic": "logit"}.get(getattr(link.dbn, "name", ""), name)
    return name


def link_power(link: Any, subject: str) -> float:
    """Return the power of one of statsmodels' links, where 0 is the log link. Any other link is refused."""
    if link_name(link) != "log" and not getattr(link, "power", 0):
        raise unsupported(f"the {type(link).__name__} link for {subject}", "Use the log link or a power link.")
    return float(getattr(link, "power", 0.0))
