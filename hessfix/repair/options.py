"""Checking the options of the repair methods, whether or not the matrix turns out to need them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.linalg.square import Square
from hessfix.repair.inputs import ROUNDING, aligned, as_count, check_variances, is_number
from hessfix.repair.problem import Problem
from hessfix.repair.spectrum import exceeds, noise, plus_diagonal
from hessfix.support.arrays import Array

# A smaller step would take the nonlinear shrinking more than 100,000 factorizations.
_LEAST_FRACTION = 1e-5


def checked_option(name: str, value: Any, problem: Problem) -> Any:
    return _CHECKS[name](value, name, problem)


def _one_of(*choices: Any) -> Callable[[Any, str, Problem], Any]:
    def check(value: Any, name: str, problem: Problem) -> Any:
        if not np.isscalar(value) or value not in choices:
            raise InputError(f"`{name}` must be {' or '.join(map(repr, choices))}, not {value!r}.")
        return value

    return check


def _fraction(value: Any, name: str, problem: Problem) -> float:
    if not is_number(value) or not _LEAST_FRACTION <= value < 1:
        raise InputError(f"`{name}` must be a number that is at least 0.00001 and less than 1, not {value!r}.")
    return float(value)


def _definite(value: Any, name: str, problem: Problem) -> Square:
    square = aligned(value, name, problem.square).symmetrized(ROUNDING)
    check_variances(square)
    if not exceeds(square.values, noise(len(square)) * np.diag(square.values)):
        raise InputError(f"`{name}` must be positive definite. Repair it first.")
    return square


def _target(value: Any, name: str, problem: Problem) -> Array:
    square = _definite(value, name, problem)
    target = square.values
    if problem.correlation:
        square.reject(np.diag(np.abs(np.diag(target) - 1) > ROUNDING), "It must be a correlation matrix too.")
        target = plus_diagonal(target, 1 - np.diag(target))
    if not (problem.automatic or exceeds(target, problem.floor)):
        raise InputError(f"The smallest eigenvalue of `{name}` must be larger than `min_eigenvalue`.")
    return target


_CHECKS: dict[str, Callable[[Any, str, Problem], Any]] = {
    "absolute": _one_of(True, False),
    "delta": _fraction,
    "function": _one_of("tanh", "arctan"),
    "k": _fraction,
    "max_iter": lambda value, name, problem: as_count(value, name),
    "phenotypic": lambda value, name, problem: _definite(value, name, problem).values,
    "rule": _one_of("prose", "listing"),
    "target": _target,
}
