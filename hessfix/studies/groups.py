"""`rescue_groups`: one model for each country or subgroup."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from hessfix.errors import InputError, UnreliableWarning
from hessfix.options import read_progress
from hessfix.studies.analysis import Analysis, analyse
from hessfix.studies.covariance import clusters_as_columns, with_clusters
from hessfix.studies.engine import check_n_jobs, finishing, progress_bar
from hessfix.studies.group_results import GroupResults
from hessfix.studies.guard import check_names
from hessfix.studies.outcome import Outcome
from hessfix.studies.settings import Settings, read_settings
from hessfix.studies.storage.optional_pickle import OptionalPickle
from hessfix.studies.streams import group_stream, read_seed
from hessfix.support.prose import listing


def rescue_groups(
    data: pd.DataFrame,
    by: Any,
    build: Callable[[pd.DataFrame], Any],
    *,
    when: str = "needed",
    rng: Any = None,
    n_jobs: int | None = 1,
    progress: bool | str = "auto",
    **rescue_options: Any,
) -> GroupResults:
    """Fit a model to each group, and keep the groups whose Hessian fails.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    by : label or list of labels
        Columns or index levels. Rows with a missing value there form a group of their own.
    build : callable
        Takes a copy of one group's rows and returns a statsmodels model or its fitted result. Prefer the unfitted
        model: it is fitted with statsmodels' defaults, and can be rescued if that raises.
    when, n_jobs, progress, **rescue_options
        As for `monte_carlo`. ``groups`` in `cov_kwds` names columns of `data`, or has a label for each of its rows.
    rng : int or numpy.random.Generator, optional
        A group's stream depends on the seed and its own label, not on which other groups there are.

    Returns
    -------
    GroupResults
        ``table`` has a row for each group and parameter, and ``groups[label]`` is one group's result.

    Raises
    ------
    InputError
        If an option cannot be used or every group raises. Any other error in a group is recorded in the table.

    Warns
    -----
    UnreliableWarning
        Once, naming the groups whose results failed their checks.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> data = pd.DataFrame({"site": [*"aaaabbbb"], "x": [1, 2, 3, 4] * 2, "y": [0, 1, 0, 1, 0, 0, 1, 1]})
    >>> rescue_groups(data, "site", lambda rows: smf.logit("y ~ x", rows), rng=0)["b"].diagnosis.kinds
    ['separation']
    """
    labels = _read_by(data, by)
    if not callable(build):
        raise InputError(f"`build` must be a function that takes a group's rows and returns a model; not {build!r}.")
    check_n_jobs(n_jobs)
    settings, show, seed = read_settings(when, rescue_options), read_progress(progress), read_seed(rng)
    keys, tasks = [], []
    grouped, options = data.groupby(labels, dropna=False, observed=True), dict(settings.cov_kwds or {})
    ways = clusters_as_columns(options.pop("groups"), data) if "groups" in options else []
    settings, numbers = replace(settings, cov_kwds=options), grouped.ngroup().to_numpy()
    for number, (key, rows) in enumerate(grouped):
        own = [way if isinstance(way, str) else way[numbers == number] for way in ways]
        keys.append(key)
        tasks.append(partial(_analyse_group, partial(_build, build, rows, own), key, settings, seed))
    finished = {}
    with (
        progress_bar(show, len(tasks), 0, "groups") as advance,
        finishing((partial(_run_group, *numbered) for numbered in enumerate(tasks)), n_jobs) as results,
    ):
        for position, outcome, stored in results:
            finished[position] = outcome, stored
            advance()
    outcomes, pickles = zip(*(finished[position] for position in range(len(tasks))), strict=True)
    if all(outcome.status == "failed" for outcome in outcomes):
        raise outcomes[0].as_error("Every group raised an error. The first was:")
    check_names(settings.named, (outcome.names for outcome in outcomes), "any group")
    _warn_if_unreliable(keys, outcomes)
    return GroupResults(pd.DataFrame(keys, columns=labels), list(outcomes), list(pickles), tasks)


def _read_by(data: Any, by: Any) -> list[Any]:
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"`data` must be a pandas DataFrame; not a {type(data).__name__}.")
    if not len(data):
        raise InputError("`data` has no rows, so there are no groups. Check how it was filtered.")
    labels = list(by) if isinstance(by, list) else [by]
    known = [*data.columns, *(name for name in data.index.names if name is not None)]
    for label in labels or [None]:
        if not pd.api.types.is_hashable(label) or label not in known:
            shown = repr(label) if pd.api.types.is_hashable(label) else f"a {type(label).__name__}"
            raise InputError(f"`by` must name columns of `data`, which are {listing(known)}; not {shown}.")
        if known.count(label) > 1 or labels.count(label) > 1:
            raise InputError(f"{label!r} appears twice in `by`, or among the columns and index of `data`. Drop one.")
    return labels


def _build(build: Callable[[pd.DataFrame], Any], rows: pd.DataFrame, clusters: list[pd.Series | str]) -> Any:
    made = build(rows.copy())
    return with_clusters(made, clusters, rows) if clusters else made


def _analyse_group(make: Callable[[], Any], key: tuple[Any, ...], settings: Settings, seed: int) -> Analysis:
    return analyse(make, settings, group_stream(seed, key))


def _run_group(position: int, task: Callable[[], Analysis]) -> tuple[int, Outcome, OptionalPickle]:
    analysis = task()
    return position, analysis.outcome, OptionalPickle(analysis.result)


def _warn_if_unreliable(keys: list[tuple[Any, ...]], outcomes: Sequence[Outcome]) -> None:
    doubtful = ["/".join(map(str, key)) for key, outcome in zip(keys, outcomes, strict=True) if outcome.problems]
    if doubtful:
        message = f"The estimates for {listing(doubtful)} should not be reported. The table's `problems` say why."
        warnings.warn(message, UnreliableWarning, stacklevel=3)
