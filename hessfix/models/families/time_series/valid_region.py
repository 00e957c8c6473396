"""Find the valid region of a state space model of unknown form, by probing it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.domain import Edge
from hessfix.models.arguments import is_from_statsmodels
from hessfix.models.families.time_series.base import (
    AUTOREGRESSIVE,
    MOVING_AVERAGE,
    SeriesLikelihood,
    own_start,
    restrict_polynomial,
    restrict_variance,
)
from hessfix.models.families.time_series.kalman import NO_START, KalmanLoglike, kalman_likelihood
from hessfix.models.inputs import require_finite, unsupported
from hessfix.models.registry import Build, adapts
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet

_DEFINING = ("update", "loglike", "transform_params", "param_names")
_NEAR = np.r_[np.linspace(0, 10, 41), 30, 100, 700, 1e4, 1e6]
_FAR = 1e12
_ROUNDING = 1e-12  # share of a value that is no change
_SEMIDEFINITE = 1e-10  # eigenvalue of a correlation matrix below zero that rounding can explain
_SATURATED = 1e-4  # share that a parameter still moves from _NEAR to _FAR, under which it has reached a limit
_COMES_BACK = 1e-6  # relative error of a transform and its inverse


def adapts_state_space(*class_names: str) -> Callable[[Build], Build]:
    """Register an adapter as `adapts` does, but have a subclass that redefines the model probed instead."""

    def register(build: Build) -> Build:
        @adapts(*class_names, open_ended=True)
        @wraps(build)
        def choose(model: Any, result: Any) -> Likelihood:
            owners = [model, *(cls for cls in type(model).__mro__ if not is_from_statsmodels(cls))]
            redefined = any(name in vars(owner) for owner in owners for name in _DEFINING)
            with quiet():
                return (probe_model if redefined and hasattr(model, "ssm") else build)(model, result)

        return choose

    return register


def probe_model(model: Any, result: Any) -> Likelihood:
    """Return the likelihood on the range of ``transform_params``, where the system's matrices describe a process."""
    require_finite(np.where(np.isnan(model.endog), 0.0, model.endog), "the series")
    if result is not None and not len(model.param_names):
        raise unsupported("a custom state space model with no `param_names`", "Give it those, or `start_params`.")
    likelihood, private = kalman_likelihood(model, result)
    assert isinstance(likelihood.function, KalmanLoglike)
    likelihood.function.check = _is_a_process
    likelihood.cost += 5e-5
    given = (getattr(result, "mle_settings", None) or {}).get("start_params")
    candidates = [own_start(private), None if given is None else private.transform_params(np.array(given, dtype=float))]
    candidates.append(private.transform_params(np.full(likelihood.size, 0.3)))
    _restrict_to_range(likelihood, private)
    likelihood.start_from(candidates, NO_START)
    _restrict_raw_variances(likelihood, private)
    likelihood.start_from([*likelihood.starts], NO_START)
    return likelihood


def _is_a_process(ssm: Any) -> bool:
    """Return whether the covariances are semidefinite, and the states that start as stationary are so."""
    for covariance in (ssm.obs_cov, ssm.state_cov):
        matrices = np.real(covariance).T
        variances = np.diagonal(matrices, axis1=1, axis2=2)
        if not (variances >= 0).all():
            return False
        if np.count_nonzero(matrices) > np.count_nonzero(variances):
            spread = np.sqrt(np.maximum(variances, 1e-300))
            if not np.linalg.eigvalsh(matrices / spread[:, :, None] / spread[:, None, :]).min() > -_SEMIDEFINITE:
                return False
    start = ssm.initialization
    for states, block in (start.blocks or {tuple(range(ssm.k_states)): start}).items():
        if block.initialization_type == "stationary":
            transition = np.real(ssm.transition[:, :, 0])[np.ix_(states, states)]
            if not np.abs(np.linalg.eigvals(transition)).max() < 1:
                return False
    return True


def _transformed(model: Any, unconstrained: Array) -> Array:
    try:
        return np.array(model.transform_params(unconstrained.copy()), dtype=float)
    except (ArithmeticError, ValueError):
        return np.full(len(unconstrained), np.nan)


def _moved(point: Array, j: int, value: float) -> Array:
    moved = point.copy()
    moved[j] = value
    return moved


def _restrict_to_range(likelihood: SeriesLikelihood, model: Any) -> None:
    base = 0.5 + 0.3 * np.cos(np.arange(likelihood.size))
    centre = _transformed(model, base)
    moves = np.array([_transformed(model, _moved(base, j, base[j] + 0.37)) - centre for j in range(len(base))])
    count, block_of = connected_components(np.abs(moves) > _ROUNDING * np.abs(centre), directed=False)
    tangled: list[int] = []
    for columns in (np.flatnonzero(block_of == block) for block in range(count)):
        if len(columns) == 1:
            _restrict_one(likelihood, model, base, int(columns[0]))
        elif sign := _polynomial_sign(base[columns], centre[columns]):
            restrict_polynomial(likelihood, columns, sign)
        else:
            tangled.extend(columns)
    if tangled:
        wall = _RoundTrip(model, np.array(tangled))
        if not wall(centre[None, :])[0]:
            raise unsupported(
                f"this model: `transform_params` ties {listing(likelihood.names[j] for j in tangled)} together, and "
                "`untransform_params` does not undo it, so their valid region is unknown",
                "Correct `untransform_params`, or pass `loglike` to `hessfix.rescue_loglike`.",
            )
        likelihood.walls.append(wall)
        likelihood.cost += 1e-4


def _restrict_one(likelihood: SeriesLikelihood, model: Any, base: Array, j: int) -> None:
    values = np.array([_transformed(model, _moved(base, j, u))[j] for u in np.r_[_NEAR, -_NEAR, _FAR, -_FAR]])
    if not np.nanmax(values) > np.nanmin(values):
        raise unsupported(
            f"this model: `transform_params` holds {likelihood.names[j]} fixed", "Take it out of the parameters."
        )
    for side, ends in ((-1, likelihood.lower), (1, likelihood.upper)):
        near, far = np.nanmax(side * values[:-2]), np.nanmax(side * values)
        if np.isfinite(far) and far - near <= _SATURATED * max(abs(near), abs(side * values[4] - near)):
            ends[j] = 0.0 if abs(far) < 10 * _ROUNDING * abs(values[4]) else float(f"{side * far:.11g}")
            likelihood.edges.append(
                Edge(
                    j,
                    side,
                    f"The likelihood is highest at {likelihood.names[j]} = {ends[j]:g}, the end of the range that "
                    "`transform_params` gives it.",
                    "The model with this parameter fixed there fits as well.",
                )
            )


def _polynomial_sign(unconstrained: Array, constrained: Array) -> int:
    from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

    for flip in (1, -1):
        for sign in (AUTOREGRESSIVE, MOVING_AVERAGE):
            if np.allclose(constrained, sign * constrain_stationary_univariate(flip * unconstrained), rtol=1e-9):
                return sign
    return 0


@dataclass(frozen=True, eq=False)
class _RoundTrip:
    """A point is in the range of ``transform_params`` if it comes back from ``untransform_params``."""

    model: Any
    columns: Indices

    def __call__(self, params: Array) -> Mask:
        return np.array([self._comes_back(point) for point in params], dtype=bool)

    def _comes_back(self, point: Array) -> bool:
        try:
            with np.errstate(all="ignore"):
                back = _transformed(self.model, np.array(self.model.untransform_params(point.copy()), dtype=float))
        except (ArithmeticError, ValueError):
            return False
        wanted = point[self.columns]
        return bool(
            (
                np.abs(back[self.columns] - wanted) <= _COMES_BACK * np.abs(wanted) + _ROUNDING * np.abs(wanted).max()
            ).all()
        )


def _restrict_raw_variances(likelihood: SeriesLikelihood, model: Any) -> None:
    """Bound the variances and standard deviations that ``transform_params`` leaves free."""

    def system(point: Array) -> tuple[Array, Array]:
        model.update(point.copy())
        ssm = model.ssm
        variances = np.concatenate([np.diagonal(np.real(matrix)).ravel() for matrix in (ssm.obs_cov, ssm.state_cov)])
        return variances, np.concatenate([np.ravel(getattr(ssm, name)) for name in ssm.shapes if name != "obs"])

    start = likelihood.starts[0]
    start = np.where(start == 0, 0.01, start) * (1 - 0.01 * np.cos(np.arange(len(start))) ** 2)
    variances, matrices = system(start)
    for j in np.flatnonzero(np.isinf(likelihood.lower)).tolist():
        smaller, changed = system(_moved(start, j, 0.9 * start[j]))
        is_variance = ((variances == start[j]) & (smaller == 0.9 * start[j])).any()
        if not is_variance:
            # Only its square matters, as with a standard deviation, so the negative half is a mirror image.
            mirrored = system(_moved(start, j, -start[j]))[1]
            if np.array_equal(changed, matrices, equal_nan=True) or not np.array_equal(
                mirrored, matrices, equal_nan=True
            ):
                continue
            for point in likelihood.starts + ([] if likelihood.estimate is None else [likelihood.estimate]):
                point[j] = abs(point[j])
            likelihood.notes.append(f"The sign of {likelihood.names[j]} has no effect, so it is kept positive.")
        restrict_variance(likelihood, j, "the data show no such variation", "The model without it fits as well.")
