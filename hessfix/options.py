"""Check the options that `rescue` and its relatives share."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.inference.methods import METHODS
from hessfix.sampling.target import Goal

MOST_DRAWS = 1_000_000
MOST_CELLS = 100_000_000  # draws times parameters


@dataclass(frozen=True)
class Options:
    method: str
    goal: Goal
    rng: np.random.Generator
    progress: bool | str

    def check_size(self, parameters: int) -> None:
        """Refuse a request whose draws would not fit in memory."""
        count = max(self.goal.draws, self.goal.ess)
        if count * parameters > MOST_CELLS:
            raise InputError(
                f"{count:,.0f} draws of {parameters:,} parameters are more than the {MOST_CELLS:,} values that hessfix "
                f"will hold. Set `draws` and `ess` to {MOST_CELLS // parameters:,} or less."
            )


def read_options(method: Any, proposal: Any, df: Any, ess: Any, draws: Any, rng: Any, progress: Any) -> Options:
    """Check everything that does not depend on the model."""
    _require_choice(method, "method", tuple(METHODS))
    _require_choice(proposal, "proposal", ("t", "normal"))
    if df is not None and proposal == "normal":
        raise InputError("`df` belongs to a t proposal. Leave it out, or use proposal='t'.")
    if df is not None and not (_is_number(df) and df > 2):
        raise InputError(f"`df` must be a number above 2, so that the proposal has a variance; not {df!r}.")
    if not (_is_number(ess) and 1 <= ess <= MOST_DRAWS):
        raise InputError(f"`ess` must be a number from 1 to {MOST_DRAWS:,}; not {ess!r}.")
    if not (_is_number(draws) and 1 <= draws <= MOST_DRAWS and (isinstance(draws, Integral) or draws == int(draws))):
        raise InputError(f"`draws` must be a whole number from 1 to {MOST_DRAWS:,}; not {draws!r}.")
    df = np.inf if proposal == "normal" or (df is not None and df > 1e6) else df and float(df)
    return Options(method, Goal(float(ess), int(draws), df), read_rng(rng), read_progress(progress))


def read_rng(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"`rng` must be None, a whole number from 0, or a NumPy Generator; not {rng!r}.") from None


def read_progress(progress: Any) -> bool | str:
    if isinstance(progress, bool | np.bool_):
        return bool(progress)
    if not (isinstance(progress, str) and progress == "auto"):
        raise InputError(f"`progress` must be 'auto', True or False; not {progress!r}.")
    return progress


def _require_choice(value: Any, argument: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"`{argument}` must be one of {', '.join(map(repr, choices))}; not {value!r}.")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
