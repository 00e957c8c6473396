"""Run the replicates that are not yet done, after checking those that are."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from hessfix.studies.analysis import Stage
from hessfix.studies.blas import one_blas_thread
from hessfix.studies.engine import finishing, progress_bar
from hessfix.studies.estimators import Estimators
from hessfix.studies.guard import Guard
from hessfix.studies.outcome import Ledger
from hessfix.studies.replicate import Finished, Recipe
from hessfix.studies.settings import VERSION
from hessfix.studies.storage.checkpoint import Checkpoint
from hessfix.studies.storage.fingerprint import difference
from hessfix.studies.truth import Truth

# A small change in a discrete model can leave one replicate's data as they were.
_REPLICATES_COMPARED = 5


def refuse_another_study(
    file: Checkpoint, recipes: dict[str, Recipe], estimators: Estimators, n_jobs: int | None
) -> None:
    """Repeat the first stored replicates of each cell and estimator, short of the rescue, and compare."""
    sample = defaultdict(list)
    for cell in recipes:
        for name in estimators:
            done = file.outcomes[cell, name]
            stored = sorted(index for index, outcome in done.items() if outcome.names)
            # A function may call `rescue` only where the fit fails, and return bare numbers from an older default.
            failing = [index for index in stored if done[index].by_function and done[index].kinds]
            for index in sorted({*stored[:_REPLICATES_COMPARED], *failing[: file.version < VERSION]}):
                sample[cell, index].append(name)
    if not sample:
        return
    jobs = (recipes[cell].job(index, names, Stage.FIT) for (cell, index), names in sample.items())
    with finishing(jobs, n_jobs) as results:
        again = {(cell, index): outcomes for cell, index, outcomes in results}
    for cell, index in sample:
        for name, outcome in again[cell, index].items():
            if change := difference(file.outcomes[cell, name][index], outcome, file.version):
                where = f" of {cell}" * bool(cell) + f" for {name!r}" * bool(name)
                raise file.refusal(
                    f"is from a different study: replicate {index}{where} was simulated again, and {change}",
                    f"If `simulate`{' or the estimator' * bool(name)} has changed, give `checkpoint=` another path. If "
                    "not, make it draw only from the `rng` that it is given.",
                )


def run_replicates(
    recipes: dict[str, Recipe],
    estimators: Estimators,
    total: int,
    truths: dict[str, Truth],
    file: Checkpoint | None,
    n_jobs: int | None,
    show: bool | str,
) -> Ledger:
    """Run the missing replicates, and return all outcomes, with any beyond `total` that the checkpoint holds."""
    arms = [(cell, name) for cell in recipes for name in estimators]
    ledger: Ledger = {arm: {} if file is None else dict(file.outcomes[arm]) for arm in arms}
    guard = Guard(ledger, total, next(iter(recipes.values())).settings.named, truths)
    guard.check()

    def jobs() -> Iterator[Callable[[], Finished]]:
        # Across the cells first, so that a fault in any of them shows early, and a stopped study is balanced.
        for index in range(total):
            for cell, recipe in recipes.items():
                if names := [name for name in estimators if index not in ledger[cell, name]]:
                    yield recipe.job(index, names)

    stored = (set.intersection(*(set(ledger[cell, name]) for name in estimators)) for cell in recipes)
    done = sum(index < total for indices in stored for index in indices)
    if done < total * len(recipes):
        with (
            one_blas_thread(),  # set once here, and not again for each replicate that runs in this process
            progress_bar(show, total * len(recipes), done, "replicates") as advance,
            finishing(jobs(), n_jobs) as results,
        ):
            for cell, index, outcomes in results:
                for name, outcome in outcomes.items():
                    ledger[cell, name][index] = outcome
                guard.check()
                if file is not None:
                    file.add(cell, index, outcomes)
                advance()
    return ledger
