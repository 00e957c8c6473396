"""Check what `Study.plot` is asked for, and choose the figure."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hessfix.errors import InputError
from hessfix.studies.arms import Arm, tabulate
from hessfix.studies.performance import MEASURES
from hessfix.studies.reporting.interval_plot import interval_plot
from hessfix.studies.reporting.performance_plot import performance_plot
from hessfix.studies.reporting.text import NEED_THE_TRUTH
from hessfix.studies.summary import StudySummary
from hessfix.studies.table import every_name
from hessfix.support.prose import listing, unknown_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 24


def plot_arms(arms: list[Arm], parameters: Any, measures: Any, ax: Any) -> "Figure":
    known = every_name([outcome for arm in arms for outcome in arm.outcomes])
    if not known:
        raise InputError("Every one of these replicates failed, so there is nothing to draw. `error` says why.")
    names = known if parameters is None else _as_list(parameters)
    for name in names:
        if name not in known:
            raise InputError(unknown_name(name, "parameters", known))
    if len(arms) == 1 and measures is None:
        _check_panels(len(names))
        return interval_plot(tabulate(arms)[0], names, arms[0].truth, ax)
    with_truth = [name for name in names if any(np.isfinite(arm.truth.get(name, np.nan)) for arm in arms)]
    names = (with_truth or names) if parameters is None else names
    usual = list(NEED_THE_TRUTH) if with_truth else ["mean", "empirical_se", "power"]
    chosen = usual if measures is None else _as_list(measures)
    if not set(chosen) <= set(MEASURES):
        raise InputError(f"`measures` must be among {listing(MEASURES)}; not {measures!r}.")
    _check_panels(len(names) * len(chosen))
    rows = StudySummary(arms, False, "").table.xs("keep all", level="analysis").reset_index()
    return performance_plot(rows, [name for name in arms[0].keys if name != "estimator"], names, chosen, ax)


def _as_list(given: Any) -> list[str]:
    return list(map(str, given)) if np.ndim(given) else [str(given)]


def _check_panels(count: int) -> None:
    if not 1 <= count <= _MOST_PANELS:
        raise InputError(f"A plot has 1 to {_MOST_PANELS} panels, not {count}. Choose with `parameters=`.")
