"""`monte_carlo`: read the arguments, run what is not yet done, and gather it."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

from hessfix.errors import HessfixWarning, InputError
from hessfix.options import read_progress
from hessfix.studies.arms import Arm
from hessfix.studies.design import Cell, cell_key, read_design
from hessfix.studies.engine import check_n_jobs
from hessfix.studies.estimators import Estimators, read_estimators
from hessfix.studies.guard import names_by_cell
from hessfix.studies.replicate import Recipe
from hessfix.studies.running import refuse_another_study, run_replicates
from hessfix.studies.settings import Settings, read_settings
from hessfix.studies.storage import second_release
from hessfix.studies.storage.checkpoint import Checkpoint, open_checkpoint
from hessfix.studies.storage.first_release import KEEPS_ITS_PRIOR
from hessfix.studies.streams import read_seed
from hessfix.studies.study import Study
from hessfix.studies.truth import read_truth, truth_by_name

MOST_REPLICATES = 10_000_000  # in all the cells together
_TO_CHOOSE = "Pass prior='minimal' to resume without this warning, or start a new checkpoint for today's default."


def monte_carlo(
    simulate: Callable[..., Any],
    *,
    replicates: int,
    design: Any = None,
    estimators: Any = None,
    truth: Any = None,
    when: str = "needed",
    rng: Any = None,
    n_jobs: int | None = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | str = "auto",
    **rescue_options: Any,
) -> Study:
    """Run a Monte Carlo study that keeps the replicates whose Hessian fails.

    Each replicate is fitted and diagnosed, and rescued if anything is found.

    Parameters
    ----------
    simulate : callable
        Takes a NumPy Generator, draws only from that, and returns a statsmodels model or its fitted result.
        Prefer the unfitted model: it is fitted with statsmodels' defaults, and can be rescued if that raises.
        With a `design`, it also takes each factor by name.
    replicates : int
        How many to run in each cell, at most 10,000,000 in all.
    design : dict or DataFrame, optional
        The levels of each factor, such as ``{"n": [20, 80]}``, which are crossed; or a row for each cell. Levels that
        have no short name, such as distributions, go in a dict from labels to values.
    estimators : dict, optional
        By name, ``"rescue"`` or a function of the model, such as `firth`. All see the same data sets. A function
        returns a result with ``params``, ``bse`` and ``conf_int()``, or just estimates by name. If it has an argument
        ``rng``, it gets a stream of its own. `when` and the rescue's options apply to ``"rescue"``.
    truth : dict, Series, sequence or callable, optional
        The true values, by name or in the order of the parameters. Bias, RMSE and coverage need them. A value may be
        the name of a factor, or a function may take factors by name and return a cell's values.
    when : {"needed", "always"}
        ``"always"`` rescues healthy fits too, so that every estimate is a posterior mean.
    rng : int or numpy.random.Generator, optional
        Each replicate gets its own spawned stream, so that nothing depends on workers, order or resuming.
        With None, a checkpoint's stored seed is used.
    n_jobs : int or None
        The number of worker processes; -1 for one on each core, None to follow ``joblib.parallel_config``.
        Under ``parallel_config("dask")`` the whole cluster is used.
    checkpoint : path, optional
        A file to which finished replicates are appended. The same call resumes from it, or extends it.
    progress : bool or "auto"
        ``"auto"`` shows a bar for a long run on a terminal or in a notebook.
    **rescue_options
        `prior`, `cov_type`, `cov_kwds`, `method`, `proposal`, `df`, `ess`, `draws` and `bounds`, as for `rescue`.
        A covariance applies to healthy fits too. For clusters that differ by replicate, name a column of the formula's
        data, or let `simulate` return the pair ``(model, {"groups": labels})``.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        If an option cannot be used, the first eight replicates all raise, or the checkpoint is not this study's.
        Any other error in a replicate or an estimator is recorded in the table.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> def simulate(rng):
    ...     x = rng.normal(size=15)
    ...     return sm.Logit(2 * x + rng.logistic(size=15) > 0, sm.add_constant(x))
    >>> study = monte_carlo(simulate, replicates=20, truth={"const": 0, "x1": 2}, rng=0)
    >>> int(study.summary().table.loc[("x1", "keep all"), "n"])
    20
    """
    if not callable(simulate):
        raise InputError(f"`simulate` must be a function that takes `rng` and returns a model; not {simulate!r}.")
    cells = {cell_key(cell.labels): cell for cell in read_design(design, simulate)}
    total, functions, show = _read_count(replicates, len(cells)), read_estimators(estimators), read_progress(progress)
    truths = {key: read_truth(truth, cell.arguments) for key, cell in cells.items()}
    check_n_jobs(n_jobs)
    settings, seed = read_settings(when, rescue_options), read_seed(rng)
    with open_checkpoint(checkpoint) as file:
        asked = settings.prior
        if file is not None:
            seed = file.seed if rng is None and file.seed is not None else seed
            settings = settings.begun_in(1) if file.version == 1 else settings
            file.adopt(seed, settings.describe() | _describe_crossing(cells, functions))
        recipes = {
            key: Recipe(partial(simulate, **cell.arguments), settings, seed, key, functions)
            for key, cell in cells.items()
        }
        if file is not None:
            refuse_another_study(file, recipes, functions, n_jobs)
            _upgrade(file, settings, functions)
        if (asked, settings.prior) == ("auto", "minimal"):
            message = f"The checkpoint was begun with hessfix 0.1. {KEEPS_ITS_PRIOR} {_TO_CHOOSE}"
            warnings.warn(message, HessfixWarning, stacklevel=2)
        ledger = run_replicates(recipes, functions, total, truths, file, n_jobs, show)
    named = {key: truth_by_name(truths[key], seen) for key, seen in names_by_cell(ledger, total).items()}
    arms = [
        Arm(cells[key].labels, name, functions[name] is None, named[key], [done[index] for index in range(total)])
        for (key, name), done in ledger.items()
    ]
    return Study(arms, recipes)


def _upgrade(file: Checkpoint, settings: Settings, estimators: Estimators) -> None:
    """Drop the outdated replicates from a checkpoint of hessfix 0.2, if it has or would get any, and warn."""
    if file.version != second_release.VERSION:
        return
    is_outdated = partial(second_release.is_outdated, prior=settings.prior)
    count = sum(is_outdated(outcome) for done in file.outcomes.values() for outcome in done.values())
    if count or (second_release.is_default(settings.prior) and None in estimators.values()):
        warnings.warn(
            f"{second_release.CHANGES} So that the table does not mix two estimators, the {count:,} rescued or "
            "clustered replicate(s) of this checkpoint are computed again from their seeds. The old file is kept as "
            f"{file.upgrade(is_outdated)}.",
            HessfixWarning,
            stacklevel=3,
        )


def _read_count(replicates: Any, cells: int) -> int:
    is_number, most = isinstance(replicates, Real) and not isinstance(replicates, bool), MOST_REPLICATES // cells
    if not (is_number and 1 <= replicates <= most and replicates == int(replicates)):
        raise InputError(f"`replicates` must be a whole number from 1 to {most:,}; not {replicates!r}.")
    return int(replicates)


def _describe_crossing(cells: dict[str, Cell], estimators: Estimators) -> dict[str, str]:
    """Return what a checkpoint must match: the factors, and whether estimators are named, but not their lists."""
    factors = ", ".join(sorted(next(iter(cells.values())).labels))
    return {"design": f"over {factors}" if factors else "None", "estimators": "None" if "" in estimators else "given"}
