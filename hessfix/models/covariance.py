"""Read a robust covariance from a fit, or from `cov_type` and `cov_kwds` as statsmodels spells them."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.likelihood.covariance import JACKKNIVES, RobustCovariance, WorkingModel
from hessfix.models.arguments import used_argument
from hessfix.models.observations import kept_rows, lineage_of
from hessfix.models.settings import FitSettings
from hessfix.support.arrays import Array, Indices
from hessfix.support.prose import listing

_OPTIONS = {
    **dict.fromkeys(("HC0", "HC1", "HC2", "HC3"), ()),
    **dict.fromkeys(("cluster", "CR2", *JACKKNIVES), ("groups", "use_correction", "df_correction")),
    "HAC": ("maxlags", "kernel", "weights_func", "use_correction"),
}
_ALWAYS = ("scaling_factor", "use_t", "adjust_df", "description")  # so that a fit's own `cov_kwds` can be passed
_SPELLINGS = {name.lower(): name for name in _OPTIONS}
_KERNELS = {"bartlett": lambda lags: 1 - np.arange(lags + 1) / (lags + 1), "uniform": lambda lags: np.ones(lags + 1)}
_MODEL_BASED = "or pass cov_type='nonrobust' to accept model-based uncertainty."


def check_covariance(cov_type: Any, cov_kwds: Any) -> None:
    """Check everything that does not depend on a model."""
    if not (cov_type is None or isinstance(cov_type, str)):
        raise InputError(f"`cov_type` must be a name such as 'HC1' or 'cluster'; not {cov_type!r}.")
    if not (cov_kwds is None or isinstance(cov_kwds, Mapping)):
        raise InputError(f"`cov_kwds` must be a dict such as {{'groups': firm}}; not a {type(cov_kwds).__name__}.")
    if cov_type is None or not FitSettings(cov_type).is_robust:
        if set(cov_kwds or ()) - set(_ALWAYS):
            raise InputError(
                "`cov_kwds` has no effect without a robust `cov_type`. Pass both, as in cov_type='cluster'."
            )
        return
    if cov_type.lower() not in _SPELLINGS:
        raise UnsupportedModelError(
            f"hessfix does not support cov_type={cov_type!r}, and the posterior would silently ignore it. "
            f"Use one of {', '.join(map(repr, _OPTIONS))}, {_MODEL_BASED}"
        )
    allowed = _OPTIONS[_SPELLINGS[cov_type.lower()]]
    for key in cov_kwds or ():
        if key not in (*allowed, *_ALWAYS):
            takes = listing(map(repr, (*allowed, "scaling_factor")))
            raise InputError(f"`cov_kwds` has {key!r}, which cov_type={cov_type!r} does not take. It takes {takes}.")
    if allowed and allowed[0] not in (cov_kwds or ()):
        raise InputError(f"cov_type={cov_type!r} needs `cov_kwds={{{allowed[0]!r}: ...}}`.")


def read_covariance(model: Any, settings: FitSettings) -> RobustCovariance | None:
    """Return the robust covariance that the settings ask for; None for a model-based one."""
    if not settings.is_robust:
        return None
    options = settings.cov_kwds
    check_covariance(settings.cov_type, options)
    name, factor = _SPELLINGS[settings.cov_type.lower()], options.get("scaling_factor")
    if not (factor is None or (isinstance(factor, Real) and 0 < float(factor) < np.inf)):
        raise InputError(f"`scaling_factor` must be a positive number; not {factor!r}.")
    whitened = getattr(model, "wexog", None)  # statsmodels corrects HC0 only for least squares
    frequencies = used_argument(model, "freq_weights")
    ways = _labelled_clusters(model, options["groups"]) if "groups" in _OPTIONS[name] else []
    working = _working_model(model) if len(ways) == 1 else None
    if working is None and name in ("CR2", *JACKKNIVES):
        raise _no_working_model(model, name, len(ways))
    by_default = name in ("cluster", *JACKKNIVES) or (name == "HC1" and whitened is not None)
    return RobustCovariance(
        name,
        len(model.endog),
        clusters=tuple(codes for codes, _ in ways),
        lag_weights=_lag_weights(options, len(model.endog)) if name == "HAC" else None,
        corrected=bool(options.get("use_correction", by_default)),
        leverage_power=0 if whitened is None else {"HC2": 1, "HC3": 2}.get(name, 0),
        whitened=whitened,
        frequencies=None if frequencies is None else np.asarray(frequencies, dtype=float),
        factor=1.0 if factor is None else float(factor),
        use_t=bool(options.get("use_t") and options.get("adjust_df", options.get("df_correction") is not False)),
        working=working,
        labels=ways[0][1] if ways else None,
    )


def _working_model(model: Any) -> WorkingModel | None:
    """Return the working model of least squares, or of a GLM under another name; None for any other model."""
    from statsmodels.genmod import families

    lineage, endog = lineage_of(model), np.asarray(model.endog, dtype=float)
    weights: Any = 1.0
    if "WLS" in lineage:
        family, weights = families.Gaussian(), np.asarray(model.weights, dtype=float)
    elif "GLS" in lineage:
        return WorkingModel(partial(_scoring_step, families.Gaussian(), model.wendog, 1.0), exog=model.wexog)
    elif "GLM" in lineage:
        family, weights = model.family, np.asarray(model.freq_weights * model.var_weights * model.n_trials, dtype=float)
    elif lineage & {"Logit", "Probit"}:
        family = families.Binomial(families.links.Probit() if "Probit" in lineage else None)
    elif "Poisson" in lineage:
        family = families.Poisson()
    elif getattr(model, "loglike_method", None) == "geometric":
        family = families.NegativeBinomial(alpha=1.0)
    else:
        return None
    are_unequal = "WLS" in lineage and bool(np.ptp(weights[weights > 0]))  # clubSandwich reads them in the same way
    return WorkingModel(partial(_scoring_step, family, endog, weights), are_unequal)


def _scoring_step(family: Any, endog: Array, weights: Any, rows: Indices, index: Array) -> tuple[Array, Array]:
    mean, slope = family.link.inverse(index), family.link.inverse_deriv(index)
    root = np.sqrt(np.broadcast_to(weights, endog.shape)[rows] / family.variance(mean))
    return (root * slope) ** 2, root * np.sign(slope) * (endog[rows] - mean)


def _no_working_model(model: Any, cov_type: str, ways: int) -> UnsupportedModelError:
    instead = "cov_type='cluster' with 'use_t': True in `cov_kwds`"
    if ways > 1:
        return UnsupportedModelError(
            f"cov_type={cov_type!r} takes one way of clustering. Give the one with fewer clusters, or use {instead}."
        )
    if type(model).__name__.startswith("NegativeBinomial"):
        instead += ", or a GLM with `family=NegativeBinomial(alpha=...)` at the estimated alpha"
    return UnsupportedModelError(
        f"cov_type={cov_type!r} is for least squares, GLM, Logit, Probit and Poisson, and not for this "
        f"{type(model).__name__}. Use {instead}."
    )


def no_row_scores(model: Any, cov_type: str) -> UnsupportedModelError:
    """Return the error for a model that can have no sandwich."""
    return UnsupportedModelError(
        f"hessfix has no row scores for this {type(model).__name__}, so it cannot honour cov_type={cov_type!r}, and "
        f"the posterior would silently ignore it. Model the dependence, {_MODEL_BASED}"
    )


def _lag_weights(options: Mapping[str, Any], rows: int) -> Array:
    lags, kernel = options["maxlags"], options.get("kernel", options.get("weights_func", "bartlett"))
    if lags is None:
        lags = int(4 * (rows / 100) ** (2 / 9))  # Newey and West's rule, as in statsmodels
    if not isinstance(lags, Integral) or not 0 <= int(lags) < rows:
        raise InputError(f"`maxlags` must be a whole number from 0 to {rows - 1:,}; not {lags!r}.")
    kernel = _KERNELS.get(kernel) if isinstance(kernel, str) else kernel
    if not callable(kernel):
        raise InputError("The HAC `kernel` must be 'bartlett', 'uniform' or a function of the number of lags.")
    weights = np.ravel(kernel(int(lags))).astype(float)[: int(lags) + 1]
    if len(weights) <= int(lags) or not np.isfinite(weights).all():
        raise InputError(f"The HAC `kernel` must return {int(lags) + 1} finite weights, one for each lag from 0.")
    return weights


def read_clusters(model: Any, groups: Any) -> tuple[Indices, ...]:
    """Return each row's cluster, numbered from 0, in each way of clustering."""
    return tuple(codes for codes, _ in _labelled_clusters(model, groups))


def _labelled_clusters(model: Any, groups: Any) -> list[tuple[Indices, Any]]:
    ways = _ways(groups)
    if not 1 <= len(ways) <= 2:
        raise InputError(f"`groups` has {len(ways)} columns. Give one, or two for two-way clustering.")
    clusters = [pd.factorize(_for_model_rows(model, way)) for way in ways]
    for codes, _ in clusters:
        if codes.min() < 0:
            raise InputError(
                f"`groups` is missing in {(codes < 0).sum():,} row(s), first at position {codes.argmin()}. "
                "Drop those rows or give them a cluster."
            )
        if not codes.any():
            raise InputError(
                "`groups` has only one cluster, which leaves no variance between clusters. Check it, or use "
                "cov_type='HC3' if the rows are independent."
            )
    return clusters


def _ways(groups: Any) -> list[Any]:
    """Return each way of clustering: a label for each row, or the name of a column."""
    if isinstance(groups, pd.DataFrame):
        return [column for _, column in groups.items()]
    if isinstance(groups, list | tuple):
        is_several = len(groups) <= 2 or all(np.ndim(way) == 1 and len(way) > len(groups) for way in groups)
        return list(groups) if is_several else _ways(np.array(groups, dtype=object))
    return list(np.asarray(groups).T) if np.ndim(groups) == 2 else [groups]


def _for_model_rows(model: Any, way: Any) -> Any:
    """Return the labels of the rows that the model kept."""
    way = _named_column(model.data, way) if isinstance(way, str) else way
    if np.ndim(way) != 1:
        raise InputError("`groups` must hold a cluster for each row, such as a column of the data.")
    count, given = len(model.endog), len(model.data.endog)
    values = np.asarray(way) if len(way) in (count, given) else _without_dropped(model.data, way)
    if len(values) == given != count:
        values = values[kept_rows(model)]
    if len(values) != count:
        raise InputError(
            f"`groups` has {len(values):,} values, but the model has {count:,} rows. Give one for each row, or a "
            "Series with the index of the data."
        )
    return values


def _named_column(data: Any, name: str) -> Any:
    frame: Any
    for frame in (getattr(data, "frame", None), data.orig_exog):
        if name in getattr(frame, "columns", frame if isinstance(frame, Mapping) else ()):
            return frame[name]
    raise InputError(f"`groups` names {name!r}, which is not a column of the model's data. Pass the column itself.")


def _without_dropped(data: Any, way: Any) -> Any:
    """Leave out the rows that statsmodels dropped as incomplete, or that the user left out of the data."""
    labels, missing = data.row_labels, getattr(data, "missing_row_idx", None)
    if isinstance(way, pd.Series) and way.index.is_unique and labels is not None and labels.isin(way.index).all():
        return np.asarray(way.loc[labels])
    if missing is not None and len(way) == len(data.endog) + len(missing):
        return np.delete(np.asarray(way), missing)
    return np.asarray(way)
