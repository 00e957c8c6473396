"""Build a statsmodels regression again, from some of its rows and columns."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hessfix.errors import UnsupportedModelError
from hessfix.likelihood import Likelihood
from hessfix.models.observations import kept_rows, lineage_of, other_labels, row_index
from hessfix.support.arrays import Array, Indices

_BY_ROW = ("offset", "groups", "status", "entry", "strata", "dep_data", "exog_re")
_SETTINGS = (
    *("family", "link", "link_precision", "distr", "loglike_method", "inflation", "truncation", "ties", "M"),
    *("cov_struct", "update_dep", "use_sqrt", "exog_vc"),
)
_COUNT_MODELS = {"Poisson": "poisson", "NegativeBinomialP": "negbin"}
_PREFIXES = {"exog_infl": "inflate_", "exog_precision": "precision-"}


@dataclass(frozen=True, eq=False)
class Reduction:
    """The rows of `model`, and the columns of each of its designs, that are kept. Designs go by argument name."""

    model: Any
    labels: dict[str, list[str]]
    rows: Indices
    columns: dict[str, Indices]

    @classmethod
    def whole(cls, model: Any, likelihood: Likelihood) -> Self:
        # The last of the predictors that share a design has the user's own names for it.
        own = dict(zip(design_arguments(model, likelihood), likelihood.predictors, strict=True))
        labels = {name: list(own[name].labels[: np.shape(getattr(model, name))[1]]) for name in own}
        return cls(model, labels, np.arange(len(model.endog)), {name: np.arange(len(labels[name])) for name in labels})

    def without_rows(self, rows: Indices) -> Self:
        """Return the reduction without these `rows`, which are positions among those that are kept so far."""
        return replace(self, rows=np.delete(self.rows, rows))

    def without_columns(self, columns: Mapping[str, list[int]]) -> Self:
        kept = {name: np.delete(own, columns.get(name, [])) for name, own in self.columns.items()}
        return replace(self, columns=kept)

    def kept_labels(self, name: str) -> list[str]:
        return [self.labels[name][j] for j in self.columns[name]]

    @property
    def has_all_columns(self) -> bool:
        return all(len(self.columns[name]) == len(labels) for name, labels in self.labels.items())

    def design(self, name: str) -> Array:
        return np.asarray(getattr(self.model, name), dtype=float)[np.ix_(self.rows, self.columns[name])]


def design_arguments(model: Any, likelihood: Likelihood) -> list[str]:
    """Return the argument of the model that holds each predictor's design."""
    if hasattr(model, "k_inflate"):
        return ["exog_infl", "exog"]
    return ["exog", "exog_precision"] if hasattr(model, "link_precision") else ["exog"] * len(likelihood.predictors)


def rebuild(reduction: Reduction, designs: Mapping[str, Array] | None = None) -> Any:
    """Return a new, unfitted model with no formula. `designs` take the place of the kept columns."""
    model, rows = reduction.model, reduction.rows
    index = row_index(model)[kept_rows(model)][rows]
    # Once a column is gone, only names tell which coefficient is which.
    is_labelled = isinstance(model.data.orig_exog, pd.DataFrame | pd.Series) or not reduction.has_all_columns
    arguments, own = _arguments(model, rows), other_labels(model)
    for name in reduction.labels:
        values = reduction.design(name) if designs is None else designs[name]
        labels = [label.removeprefix(_PREFIXES.get(name, "")) for label in reduction.kept_labels(name)]
        labels = [own.get(label, label) for label in labels] if name == "exog" else labels
        arguments[name] = pd.DataFrame(values, index, labels, copy=False) if is_labelled else values
    if getattr(model, "_no_exog_infl", False):
        del arguments["exog_infl"]
    try:
        rebuilt = type(model)(_outcome(model, rows, index if is_labelled else None), **arguments)
    except TypeError as error:
        raise UnsupportedModelError(
            f"{type(model).__name__} takes other arguments than statsmodels' own class, so it cannot be built again. "
            "Follow the advice of `hessfix.diagnose` by hand."
        ) from error
    _name_parameters(rebuilt, reduction)
    return rebuilt


def _outcome(model: Any, rows: Indices, index: pd.Index | None) -> Any:
    if hasattr(model, "k_levels"):  # OrderedModel keeps the codes of its levels
        levels = pd.Categorical.from_codes(model.endog[rows].astype(int), model.labels, ordered=True)
        return pd.Series(levels.remove_unused_categories(), index, name=model.endog_names)
    given = model.data.orig_endog
    if isinstance(given, pd.DataFrame | pd.Series):
        outcome = given.iloc[kept_rows(model)].iloc[rows]
    else:
        outcome = np.asarray(given)[kept_rows(model)][rows]
        if index is None:
            return outcome
        names = model.endog_names
        outcome = (
            pd.Series(outcome, name=names) if outcome.ndim == 1 else pd.DataFrame(outcome, columns=np.ravel(names))
        )
    if "MNLogit" in lineage_of(model):  # a class may have lost all its rows
        if outcome.ndim == 2 and outcome.shape[1] > 1:
            outcome = outcome.loc[:, outcome.any()]
        elif isinstance(getattr(outcome, "dtype", None), pd.CategoricalDtype):
            outcome = outcome.cat.remove_unused_categories()
    return outcome if index is None else outcome.set_axis(index)


def _arguments(model: Any, rows: Indices) -> dict[str, Any]:
    lineage, held = lineage_of(model), vars(model)
    names = [*_BY_ROW, "exposure"] + ["weights"] * bool(lineage & {"WLS", "GEE"} and "OLS" not in lineage)
    names += [
        name for name in ("freq_weights", "var_weights") if "GEE" not in lineage and np.any(held.get(name, 1) != 1)
    ]
    given = {name: held.get(name) for name in names} | {"time": getattr(model.data, "time", None)}
    if "PHReg" in lineage:
        del given["groups"]  # they are an argument of its fit
    arguments = {name: _of_rows(value, rows) for name, value in given.items() if value is not None}
    if "TruncatedLFGeneric" in lineage and "exposure" in arguments:  # statsmodels would take its log twice
        arguments["offset"] = arguments.get("offset", 0.0) + arguments.pop("exposure")
    if "exposure" in arguments:
        arguments["exposure"] = np.exp(arguments["exposure"])  # statsmodels keeps the log
    arguments |= {name: copy.deepcopy(held[name]) for name in _SETTINGS if name in held}
    if hasattr(arguments.get("family"), "n"):
        arguments["family"].n = 1  # it holds the trials of the last model that had any
    if "OrderedModel" in lineage:
        arguments["hasconst"] = False  # else it refuses the columns that are about to be found redundant
    if (
        "RegressionModel" in lineage
        and type(model.data)(model.data.orig_endog, model.data.orig_exog).k_constant != model.k_constant
    ):
        arguments["hasconst"] = bool(model.k_constant)
    if "GLS" in lineage:
        arguments["sigma"] = model.sigma  # no row of a linear model is ever dropped
    if hasattr(model, "model2"):
        for part, dist, power in ((model.model1, "zerodist", "pzero"), (model.model2, "dist", "p")):
            arguments[dist] = _COUNT_MODELS[type(part.model_main).__name__]
            arguments[power] = getattr(part.model_main, "parameterization", 2)
    elif hasattr(counts := getattr(model, "model_main", model), "parameterization"):
        arguments["p"] = counts.parameterization + ("GeneralizedPoisson" in lineage_of(counts))
    return arguments


def _of_rows(values: Any, rows: Indices) -> Any:
    return np.asarray(values)[rows] if np.size(values) > 1 else values


def _name_parameters(rebuilt: Any, reduction: Reduction) -> None:
    model, names = reduction.model, [label for name in reduction.labels for label in reduction.kept_labels(name)]
    if len(reduction.labels) > 1:
        rebuilt.exog_names[: len(names)] = names
    if hasattr(model, "model2"):  # its fit takes the names from its parts
        rebuilt.model1.exog_names[: len(names)] = rebuilt.model2.exog_names[: len(names)] = names
    if hasattr(model, "k_re"):
        rebuilt.data.param_names = names + list(model.data.param_names[model.k_fe :])
        for name in ("exog_re_names", "exog_re_names_full"):
            setattr(rebuilt.data, name, copy.copy(getattr(model.data, name, None)))
