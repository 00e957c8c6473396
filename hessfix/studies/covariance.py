"""Robust covariances in a study, where the clusters differ from one replicate or group to the next."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.models.covariance import check_covariance
from hessfix.models.fitting import model_of
from hessfix.models.settings import CLUSTERED


def read_covariance_options(cov_type: Any, cov_kwds: Any) -> tuple[str | None, dict[str, Any] | None]:
    """Check what can be checked before there is a model, which may bring its own clusters or lags."""
    kind = str(cov_type).lower()
    stand_in = {"groups": None} if kind in CLUSTERED else {"maxlags": None} if kind == "hac" else {}
    check_covariance(cov_type, {**stand_in, **(cov_kwds or {})} if isinstance(cov_kwds, Mapping | None) else cov_kwds)
    return cov_type, dict(cov_kwds) if cov_kwds else None


def unpack(made: Any) -> tuple[Any, Mapping[str, Any]]:
    """Split what the user's function returned into a model or fit and its own `cov_kwds`."""
    is_pair = isinstance(made, tuple) and len(made) == 2 and isinstance(made[1], Mapping)
    return made if is_pair and hasattr(model_of(made[0]), "endog") else (made, {})


def clusters_as_columns(groups: Any, data: pd.DataFrame) -> list[pd.Series | str]:
    """Return one entry for each clustering of the whole data: the name of a column, or a label for each row."""
    if isinstance(groups, pd.DataFrame):
        ways = [column for _, column in groups.items()]
    elif isinstance(groups, list | tuple) and len(groups) <= 2:
        ways = list(groups)
    else:
        ways = list(np.asarray(groups).T) if np.ndim(groups) == 2 else [groups]
    return [way if isinstance(way, str) else _for_data(way, data) for way in ways]


def _for_data(way: Any, data: pd.DataFrame) -> pd.Series:
    if isinstance(way, pd.Series) and way.index.is_unique and data.index.isin(way.index).all():
        return way.loc[data.index]
    if np.shape(way) != (len(data),):
        raise InputError(
            f"`groups` in `cov_kwds` must name a column of `data`, or have a label for each of its {len(data):,} rows."
        )
    return pd.Series(np.asarray(way), index=data.index)


def with_clusters(made: Any, ways: list[pd.Series | str], rows: pd.DataFrame) -> tuple[Any, dict[str, Any]]:
    """Pair what `build` made of a group's rows with the `cov_kwds` that hold the clusters of those rows."""
    fit, own = unpack(made)
    data = getattr(model_of(fit), "data", None)
    return fit, {"groups": [_for_model(way, rows, data) for way in ways], **own}


def _for_model(way: pd.Series | str, rows: pd.DataFrame, data: Any) -> Any:
    """Return the cluster labels of the model's rows. `build` may drop or sort rows, so position is the last resort."""
    if isinstance(way, str):
        if way in getattr(getattr(data, "frame", None), "columns", ()) or way not in (*rows, *rows.index.names):
            return way
        way = rows[way] if way in rows else rows.index.get_level_values(way).to_series(index=rows.index)
    labels = getattr(data, "row_labels", None)
    return way.loc[labels] if labels is not None and way.index.is_unique and labels.isin(way.index).all() else way
