"""One replicate, from its number alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hessfix.studies.analysis import Analysis, analyse
from hessfix.studies.guard import FIRST_FAILURES
from hessfix.studies.outcome import Outcome
from hessfix.studies.settings import Settings
from hessfix.studies.streams import replicate_stream


@dataclass(frozen=True, eq=False)
class Recipe:
    simulate: Callable[[np.random.Generator], Any]
    settings: Settings
    seed: int

    def analyse(self, index: int, fit_only: bool = False, status: str = "") -> Analysis:
        rng = replicate_stream(self.seed, index)
        return analyse(partial(self.simulate, rng), self.settings, rng, fit_only, status)

    def job(self, index: int, fit_only: bool = False) -> Callable[[], tuple[int, Outcome]]:
        """What a worker runs. Only the outcome comes back."""
        return partial(_run_replicate, self, index, fit_only)


def _run_replicate(recipe: Recipe, index: int, fit_only: bool) -> tuple[int, Outcome]:
    outcome = recipe.analyse(index, fit_only).outcome
    if index >= FIRST_FAILURES:
        outcome.traceback = ""
    return index, outcome
