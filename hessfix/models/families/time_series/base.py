"""What the time-series models share: a private ``loglike`` that is called only inside its valid region."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood.charts import StationaryChart, add_chart, partial_autocorrelations
from hessfix.likelihood.domain import Edge
from hessfix.likelihood.function import FunctionLikelihood
from hessfix.models.inputs import unsupported
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.prose import listing

AUTOREGRESSIVE, MOVING_AVERAGE = 1, -1
SCALE_NOTE = "The error variance is not among the parameters. It is integrated out under a flat prior on its logarithm."
_AGREEMENT = 1e-6  # log units, and share of a change; a kernel for another model would be off by far more


class SeriesLikelihood(FunctionLikelihood):
    """A model's own ``loglike``, which is not trusted outside the box, the chart's region or the `walls`.

    Attributes
    ----------
    walls : list of callable
        Each maps a batch to whether its rows are valid, for a region that no chart describes.
    kernel : callable or None
        A batched equivalent of the model's ``loglike``; see `adopt`.
    """

    def __init__(self, function: Callable[[Array], float], names: Sequence[str], nobs: int) -> None:
        # The Kalman filter raises NotImplementedError at a singular forecast variance that it cannot work round.
        super().__init__(function, names, [], nobs, failures=(np.linalg.LinAlgError, NotImplementedError))
        self.walls: list[Callable[[Array], Mask]] = []
        self.kernel: Callable[[Array], Array] | None = None
        self._kernel_constant, self._smallest_batch = 0.0, 1
        self.reference = function

    def is_valid(self, params: Array) -> Mask:
        """Return whether each row is in the valid region, its edges included."""
        with np.errstate(all="ignore"):
            working = params if self.chart is None else self.chart.to_working(params)
        slack = np.zeros(self.size)
        if self.chart is not None:
            slack[self.chart.columns] = 1e-13  # the chart's own rounding
        valid = np.asarray(((working >= self.lower - slack) & (working <= self.upper + slack)).all(axis=1))
        for wall in self.walls:
            valid[valid] = wall(params[valid])
        return valid

    def _loglike(self, params: Array) -> Array:
        valid, values = self.is_valid(params), np.full(len(params), -np.inf)
        with np.errstate(all="ignore"):
            if self.kernel is not None and valid.sum() >= self._smallest_batch:
                values[valid] = self.kernel(params[valid]) + self._kernel_constant
            else:
                values[valid] = super()._loglike(params[valid])
        return values

    def start_from(self, candidates: Iterable[Any], advice: str) -> None:
        """Keep the candidates at which the likelihood can be evaluated, or failing that the estimate."""
        points = [np.array(point, dtype=float) for point in candidates if np.shape(point) == (self.size,)]
        self.starts = [point for point in points if np.isfinite(self.loglike(point[None, :])[0])]
        if not self.starts and self.estimate is not None and np.isfinite(self.loglike(self.estimate[None, :])[0]):
            self.starts = [self.estimate.copy()]
        if not self.starts:
            raise InputError(f"The model's log-likelihood cannot be evaluated at any starting point. {advice}")

    def adopt(
        self, kernel: Callable[[Array], Array], cost: float, *, smallest_batch: int = 1, rounding: float = 0.0
    ) -> None:
        """Use `kernel` from now on if it agrees with the model's ``loglike``, up to a constant, around the starts.

        `rounding` is the error that the model's own ``loglike`` is expected to have.
        """
        working = np.array(self.starts) if self.chart is None else self.chart.to_working(np.array(self.starts))
        room = np.minimum(working - self.lower, self.upper - working)
        steps = np.where(np.isfinite(room), 0.3 * room, 0.01 * np.abs(working)) * np.cos(np.arange(self.size))
        working = np.vstack([working, working + steps, working - steps])
        points = working if self.chart is None else self.chart.to_params(working)
        own = self.loglike(points)
        points, own = points[np.isfinite(own)], own[np.isfinite(own)]
        with np.errstate(all="ignore"):
            gaps = kernel(points) - own
        if len(points) > 1 and (np.abs(gaps - gaps[0]) <= rounding + _AGREEMENT * (1 + np.abs(own - own[0]))).all():
            self.kernel, self.cost = kernel, cost
            self._kernel_constant, self._smallest_batch = -float(gaps[0]), smallest_batch


def new_likelihood(function: Callable[[Array], float], model: Any, result: Any) -> SeriesLikelihood:
    """Return an unrestricted likelihood with the model's names and the fit's estimates."""
    if getattr(model, "_has_fixed_params", False):
        raise unsupported("a model inside `fix_params`", "Call hessfix after leaving that block.")
    if not len(model.param_names):
        raise InputError("The model has no parameters to estimate. A custom model needs `start_params`.")
    likelihood = SeriesLikelihood(function, model.param_names, int(model.nobs))
    if result is not None:
        likelihood.estimate = np.array(result.params, dtype=float)
    return likelihood


def own_start(model: Any) -> Any:
    """Return the model's starting values, or None: their regressions can fail where the likelihood does not."""
    try:
        return model.start_params
    except (ValueError, IndexError, NotImplementedError):
        return None


def restrict_variance(likelihood: SeriesLikelihood, j: int, meaning: str, advice: str) -> None:
    """Keep parameter j positive. `meaning` is a clause that says what 0 would mean."""
    likelihood.lower[j] = 0.0
    likelihood.edges.append(
        Edge(int(j), -1, f"The likelihood is highest at {likelihood.names[j]} = 0: {meaning}.", advice)
    )


@dataclass(frozen=True, eq=False)
class StableRoots:
    """Whether a lag polynomial with gaps has all its roots outside the unit circle."""

    columns: Indices
    lags: Indices
    sign: int

    def __call__(self, params: Array) -> Mask:
        coefficients = np.zeros((len(params), self.lags.max()))
        coefficients[:, self.lags - 1] = self.sign * params[:, self.columns]
        return np.abs(partial_autocorrelations(coefficients)).max(axis=1) < 1


@dataclass(frozen=True, eq=False)
class StableMatrices:
    """Whether a vector autoregression is stationary. `columns` has one row for each equation."""

    columns: Indices

    def __call__(self, params: Array) -> Mask:
        equations, states = self.columns.shape
        companion = np.tile(np.eye(states, k=-equations), (len(params), 1, 1))
        companion[:, :equations] = params[:, self.columns]
        return (np.abs(np.linalg.eigvals(companion)) < 1).all(axis=1)


def restrict_polynomial(likelihood: SeriesLikelihood, columns: Any, sign: int, lags: Any = None) -> None:
    """Keep lag coefficients stationary (AUTOREGRESSIVE) or invertible (MOVING_AVERAGE)."""
    columns = np.array(columns, dtype=np.intp)
    if not len(columns):
        return
    consecutive = np.arange(1, len(columns) + 1)
    lags = consecutive if lags is None else np.array(lags, dtype=np.intp) // np.gcd.reduce(lags)
    if not np.array_equal(lags, consecutive):
        likelihood.upper[columns] = [comb(int(lags.max()), int(lag)) for lag in lags]
        likelihood.lower[columns] = -likelihood.upper[columns]
        likelihood.walls.append(StableRoots(columns, lags, sign))
        return
    likelihood.lower[columns], likelihood.upper[columns] = -1.0, 1.0
    if len(columns) > 1:
        add_chart(likelihood, StationaryChart(columns, sign))
    terms = listing(likelihood.names[j] for j in columns)
    if sign == AUTOREGRESSIVE:
        meaning = f"the autoregressive polynomial ({terms}) has a root on the unit circle, the limit of stationarity"
        advice = "Difference the series, or lower the orders if a moving-average root cancels this one."
    else:
        meaning = f"the moving-average polynomial ({terms}) has a root on the unit circle, the limit of invertibility"
        advice = "This is usual after one difference too many, or with more terms than the data need. Remove one."
    for j in columns:
        likelihood.edges += [
            Edge(int(j), side, f"The likelihood is highest where {meaning}.", advice) for side in (-1, 1)
        ]
