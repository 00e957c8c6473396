"""The `cov_type` and `cov_kwds` of a refit, which are checked here since statsmodels ignores many."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.models.abilities import why_no_covariance
from hessfix.models.covariance import read_clusters
from hessfix.models.observations import lineage_of
from hessfix.models.settings import read_fit_settings
from hessfix.refitting.options import Recipe
from hessfix.refitting.rebuild import Reduction
from hessfix.support.prose import listing

_LAGS = ("kernel", "weights_func", "use_correction")
# For each type, the keywords that it needs, and the others that it takes.
_KEYWORDS = {
    **dict.fromkeys(("cluster", "cluster-crv3", "cluster-jk"), (("groups",), ("use_correction", "df_correction"))),
    "hac": (("maxlags",), _LAGS),
    "hac-panel": (("maxlags",), ("groups", "time", "df_correction", *_LAGS)),
    "hac-groupsum": (("maxlags", "time"), ("df_correction", *_LAGS)),
    **dict.fromkeys(("fixed scale", "fixed_scale"), ((), ("scale",))),
}
_RECORDS = ("description", "adjust_df", "use_t", "cov_type")  # which a result adds to the keywords that it was given


def add_covariance(recipe: Recipe, model: Any, result: Any, cov_type: Any, cov_kwds: Any) -> None:
    """Put the fit's own covariance in the recipe, or the one that is asked for in its place."""
    if not isinstance(cov_type, str | None) or not isinstance(cov_kwds, Mapping | None):
        raise InputError("`cov_type` must be a name such as 'cluster', and `cov_kwds` a dict such as {'groups': firm}.")
    settings, lineage = read_fit_settings(result, cov_type, cov_kwds), lineage_of(model)
    if cov_type and (reason := why_no_covariance(model, cov_type)):
        raise UnsupportedModelError(f"`refit` cannot give cov_type={cov_type!r}: {reason}.")
    name, given = settings.cov_type.lower(), settings.cov_kwds
    needed, optional = _KEYWORDS.get(name, ((), ()))
    if "PHReg" in lineage:
        optional, given = (), {key: value for key, value in given.items() if key != "use_correction" or value}
    elif "MLEModel" in lineage:
        optional = ("approx_complex_step", "approx_centered")
    elif settings.is_robust and not lineage & {"RegressionModel", "GEE", "MarkovSwitching"}:
        optional = (*optional, "scaling_factor")
    kept = {
        key: value for key, value in given.items() if key not in _RECORDS and (value is not None or key == "maxlags")
    }
    if unknown := [key for key in kept if key not in (*needed, *optional)]:
        takes = listing(map(repr, (*needed, *optional))) or "none. Pass the `cov_type` that it belongs to"
        raise InputError(f"`cov_kwds` has {unknown[0]!r}, but here cov_type={settings.cov_type!r} takes {takes}.")
    if name == "hac-panel" and "time" not in kept:
        needed = (*needed, "groups")
    if missing := [key for key in needed if key not in kept]:
        raise InputError(f"cov_type={settings.cov_type!r} needs `cov_kwds={{{missing[0]!r}: ...}}`.")
    if "df_correction" in optional and "adjust_df" in given:
        kept.setdefault("df_correction", given["adjust_df"])
    if cov_kwds and "use_t" in cov_kwds:
        recipe.use_t = bool(cov_kwds["use_t"])
    if cov_type:
        recipe.options.pop("cov_type", None)
    if name != "nonrobust":
        recipe.options["cov_type"] = settings.cov_type
    if kept:
        recipe.options["cov_kwds"] = kept


def for_kept_rows(options: Mapping[str, Any], reduction: Reduction) -> dict[str, Any]:
    """Return the same options of `fit`, with the clusters and times of the rows that are kept."""
    if "cov_kwds" not in options:
        return dict(options)
    kept, model = dict(options["cov_kwds"]), reduction.model
    if "groups" in kept:
        ways = [pd.factorize(way[reduction.rows])[0] for way in read_clusters(model, kept["groups"])]
        kept["groups"] = ways[0] if len(ways) == 1 else np.column_stack(ways)
    if "time" in kept:
        if np.shape(kept["time"]) != (len(model.endog),):
            raise InputError(f"`time` in `cov_kwds` must hold a period for each of the {len(model.endog):,} rows.")
        kept["time"] = np.asarray(kept["time"])[reduction.rows]
    if "PHReg" in lineage_of(model):
        return {"groups": kept["groups"]}
    return {**options, "cov_kwds": kept}
