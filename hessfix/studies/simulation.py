"""`monte_carlo`: run the replicates that are not yet done."""

import os
import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from hessfix.errors import HessfixWarning, InputError
from hessfix.options import read_progress
from hessfix.studies.engine import check_n_jobs, finishing, progress_bar
from hessfix.studies.guard import Guard
from hessfix.studies.outcome import Outcome
from hessfix.studies.replicate import Recipe
from hessfix.studies.settings import read_settings
from hessfix.studies.storage.checkpoint import Checkpoint, open_checkpoint
from hessfix.studies.storage.fingerprint import difference
from hessfix.studies.storage.first_release import KEEPS_ITS_PRIOR
from hessfix.studies.streams import read_seed
from hessfix.studies.study import Study
from hessfix.studies.truth import Truth, read_truth, truth_by_name

MOST_REPLICATES = 10_000_000
# A small change in a discrete model can leave one replicate's data as they were.
_REPLICATES_COMPARED = 5
_TO_CHOOSE = "Pass prior='minimal' to resume without this warning, or start a new checkpoint for today's default."


def monte_carlo(
    simulate: Callable[[np.random.Generator], Any],
    *,
    replicates: int,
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
    replicates : int
        How many to run, at most 10,000,000.
    truth : dict, Series or sequence, optional
        The true values, by name or in the order of the parameters. Bias, RMSE and coverage need them.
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
        `prior`, `method`, `proposal`, `df`, `ess`, `draws` and `bounds`, as for `rescue`.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        If an option cannot be used, the first eight replicates all raise, or the checkpoint is not this study's.
        Any other error in a replicate is recorded in the table.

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
    total, values, show = _read_count(replicates), read_truth(truth), read_progress(progress)
    check_n_jobs(n_jobs)
    settings, seed = read_settings(when, rescue_options), read_seed(rng)
    with open_checkpoint(checkpoint) as file:
        if file is not None and rng is None and file.seed is not None:
            seed = file.seed
        recipe = Recipe(simulate, settings if file is None else settings.begun_in(file.version), seed)
        if file is not None:
            file.adopt(seed, recipe.settings.describe())
            _refuse_another_simulation(file, recipe, n_jobs)
            if settings.prior == "auto" and recipe.settings.prior == "minimal":
                message = f"The checkpoint was begun with hessfix 0.1. {KEEPS_ITS_PRIOR} {_TO_CHOOSE}"
                warnings.warn(message, HessfixWarning, stacklevel=2)
        outcomes = _run(recipe, total, values, file, n_jobs, show)
    return Study(outcomes, truth_by_name(values, (outcome.names for outcome in outcomes)), recipe)


def _read_count(replicates: Any) -> int:
    is_number = isinstance(replicates, Real) and not isinstance(replicates, bool)
    if not (is_number and 1 <= replicates <= MOST_REPLICATES and replicates == int(replicates)):
        raise InputError(f"`replicates` must be a whole number from 1 to {MOST_REPLICATES:,}; not {replicates!r}.")
    return int(replicates)


def _refuse_another_simulation(file: Checkpoint, recipe: Recipe, n_jobs: int | None) -> None:
    sample = sorted(index for index, outcome in file.outcomes.items() if outcome.names)[:_REPLICATES_COMPARED]
    if not sample:
        return
    with finishing((recipe.job(index, fit_only=True) for index in sample), n_jobs) as results:
        again = dict(results)
    for index in sample:
        if change := difference(file.outcomes[index], again[index]):
            raise file.refusal(
                f"is from a different study: replicate {index} was simulated again, and {change}",
                "If `simulate` has changed, give `checkpoint=` another path. If not, make it draw only from the `rng` "
                "that it is given.",
            )


def _run(
    recipe: Recipe, total: int, truth: Truth, file: Checkpoint | None, n_jobs: int | None, show: bool | str
) -> list[Outcome]:
    outcomes = {} if file is None else {index: stored for index, stored in file.outcomes.items() if index < total}
    guard = Guard(outcomes, total, recipe.settings.named, truth)
    guard.check()
    missing = [index for index in range(total) if index not in outcomes]
    held: list[int] = []
    if missing:
        with (
            progress_bar(show, total, len(outcomes), "replicates") as advance,
            finishing(map(recipe.job, missing), n_jobs) as results,
        ):
            for index, outcome in results:
                outcomes[index] = outcome
                guard.check()
                if file is not None:
                    # Failures wait for a success, so that a faulty `simulate` leaves nothing to spoil the next try.
                    held.append(index)
                    while held and (guard.has_success or outcomes[held[-1]].status != "failed"):
                        latest = held.pop()
                        file.append(latest, outcomes[latest])
                advance()
    return [outcomes[index] for index in range(total)]
