"""One replicate of one cell, from its number alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hessfix.models.fitting import model_of
from hessfix.studies.analysis import Analysis, Stage, analyse, made_by
from hessfix.studies.blas import one_blas_thread
from hessfix.studies.covariance import unpack
from hessfix.studies.estimators import ONLY_THE_RESCUE, Attempt, Estimators
from hessfix.studies.guard import FIRST_FAILURES
from hessfix.studies.outcome import Outcome
from hessfix.studies.settings import Settings
from hessfix.studies.streams import replicate_stream
from hessfix.support.quiet import quiet

Finished = tuple[str, int, dict[str, Outcome]]  # the cell, the replicate, and each estimator's outcome


@dataclass(frozen=True, eq=False)
class Recipe:
    simulate: Callable[[np.random.Generator], Any]  # with the cell's conditions bound
    settings: Settings
    seed: int
    cell: str = ""
    estimators: Estimators | None = None

    def analyse(self, index: int, names: list[str], stage: Stage = Stage.ESTIMATE) -> dict[str, Analysis]:
        """Simulate one data set and apply these estimators to it. `stage` is how far the rescue goes."""
        rng = replicate_stream(self.seed, index, self.cell)
        estimators = self.estimators or ONLY_THE_RESCUE
        functions = {name: function for name in names if (function := estimators[name]) is not None}
        if not functions:
            return dict.fromkeys(names, analyse(partial(self.simulate, rng), self.settings, rng, stage))
        with quiet(), one_blas_thread():
            try:
                made = made_by(partial(self.simulate, rng))
            except Exception as error:
                (outcome := Outcome()).fail(error)
                return dict.fromkeys(names, Analysis(outcome, error=error))
            attempts = {
                name: Attempt(function, model_of(unpack(made)[0]), replicate_stream(self.seed, index, self.cell, name))
                for name, function in functions.items()
            }
            stage = stage if len(functions) < len(names) else min(stage, Stage.DIAGNOSIS)
            shared = analyse(lambda: made, self.settings, rng, stage)
            return {name: attempts[name].read(shared.outcome) if name in attempts else shared for name in names}

    def job(self, index: int, names: list[str], stage: Stage = Stage.ESTIMATE) -> Callable[[], Finished]:
        """Run one replicate in a worker, and return its outcomes without the full results."""
        return partial(_run_replicate, self, index, names, stage)


def _run_replicate(recipe: Recipe, index: int, names: list[str], stage: Stage) -> Finished:
    outcomes = {name: analysis.outcome for name, analysis in recipe.analyse(index, names, stage).items()}
    if index >= FIRST_FAILURES:
        for outcome in outcomes.values():
            outcome.traceback = ""
    return recipe.cell, index, outcomes
