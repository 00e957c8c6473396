"""The likelihood of a nonlinear least squares fit, from a function that gives its weighted residuals."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from hessfix.likelihood.function import FunctionLikelihood
from hessfix.support.arrays import Array

_CELLS_PER_BATCH = 1 << 17
_SECONDS_PER_CELL = 1e-8
_STEP = 1e-6  # of a parameter's size, for a central difference
_LEAST_SIZE = 1e-3  # of its start, since the optimizer's first step can land on zero to within rounding
_SAME_FIT = 1e-3  # squared distance between two sets of fitted values, in units of the noise variance
_NO_RANK = 1e-7  # a singular value of the Jacobian with unit columns, which differences cannot tell from zero
_NO_LENGTH = 1e-100  # stands for a column of zeros
_APART = 3.0  # standard errors by which some parameter differs between two peaks
_LAST_DIGITS = 2e-15  # share of the fitted values, under which residuals are rounding error


class Squares(FunctionLikelihood):
    """Normal errors with unit variance if `is_absolute`; otherwise with a variance that is integrated out.

    Under the prior 1 / sigma that leaves ``-n / 2 * log(sum of squares)``, and for a straight line the usual Student t.
    `residuals` takes parameters of shape (draws, p) and returns shape (draws, n).
    """

    def __init__(
        self,
        residuals: Callable[[Array], Array],
        names: Sequence[str],
        start: Array,
        count: int,
        is_absolute: bool,
        is_fast: bool = False,
    ) -> None:
        super().__init__(self._heights, names, [start], count, vectorized=True)
        self.residuals, self.count, self.is_absolute = residuals, count, is_absolute
        self.model_name = "least squares curve"
        self.cost = (2e-5 if is_fast else 2e-4) + _SECONDS_PER_CELL * count
        self.best: Array | None = None  # the maximum, if others that give the same curve are to be taken for it
        self.twins: list[Array] = []  # those others, as they are met

    def _heights(self, params: Array) -> Array:
        step = 1 + _CELLS_PER_BATCH // self.count
        parts = (self.tried(params[first : first + step], ArithmeticError) for first in range(0, len(params), step))
        squares = np.concatenate([np.einsum("ij,ij->i", part, part) for part in parts])
        if self.is_absolute:
            return -squares / 2
        return -self.count / 2 * np.log(np.maximum(squares, np.finfo(float).tiny) / self.count)

    def tried(self, params: Array, failure: type[Exception] = Exception) -> Array:
        """Return the residuals at each row of `params`, with NaN where the user's function raises a `failure`."""
        try:
            return self.residuals(params)
        except failure:  # a search goes where the function was never meant to
            if len(params) == 1:
                return np.full((1, self.count), np.nan)
            return np.concatenate([self.tried(one[None], failure) for one in params])

    def height(self, params: Array) -> float:
        """Return the log-likelihood of one vector; minus infinity if it cannot be evaluated."""
        return float(self.loglike(params[None])[0]) if np.isfinite(self.tried(params[None])).all() else -np.inf

    def variance(self, params: Array) -> float:
        """Return the variance of the weighted errors: 1 if it is known, or else the residual mean square."""
        return (
            1.0 if self.is_absolute else float((self.tried(params[None]) ** 2).sum()) / max(self.count - self.size, 1)
        )

    def jacobian(self, params: Array, sizes: Array | float = 0.0) -> Array:
        """Return the residuals' derivatives, shape (n, p). `sizes` sets the step for a parameter that is near zero."""
        return slopes(self.tried, params, sizes)

    def linearized(self, params: Array, held: int | None = None) -> Array:
        """Return the linearized standard errors, which are huge along a ridge. One parameter may be `held` fixed."""
        jacobian = self.jacobian(params)
        lengths = np.maximum(np.linalg.norm(jacobian, axis=0), _NO_LENGTH)
        free = 1.0 * (np.arange(self.size) != held)
        rows = np.vstack([jacobian / lengths * free, _NO_RANK * np.eye(self.size)])
        factor = np.linalg.inv(np.linalg.qr(rows, mode="r")) * (free / lengths)[:, None]
        return np.sqrt(self.variance(params) * (factor**2).sum(axis=1))

    def holding(self, j: int, value: float, start: Array) -> "Squares":
        """Return the same sum of squares in the other parameters."""

        def residuals(others: Array) -> Array:
            return self.residuals(np.insert(others, j, value, axis=1))

        rest = Squares(
            residuals, self.names[:j] + self.names[j + 1 :], np.delete(start, j), self.count, self.is_absolute
        )
        rest.lower, rest.upper = np.delete(self.lower, j), np.delete(self.upper, j)
        return rest

    def polish(self, start: Array, steps: int = 100) -> Array:
        """Return the local minimum of the sum of squares within the limits, by SciPy's trust-region method."""
        try:
            found = optimize.least_squares(
                lambda params: self.tried(params[None])[0],
                np.clip(start, self.lower, self.upper),
                lambda params: self.jacobian(params, _LEAST_SIZE * np.abs(start)),
                (self.lower, self.upper),
                x_scale="jac",
                max_nfev=steps,
                ftol=1e-10,
                xtol=1e-15,
                gtol=None,
            )
        except (ValueError, np.linalg.LinAlgError):  # the curve overflows at or beside this start
            return start
        return np.asarray(found.x)

    def is_exact(self, params: Array) -> bool:
        """Return whether the residuals are no more than the rounding error of the fitted values."""
        size = np.linalg.norm(np.abs(self.jacobian(params)) @ np.abs(params))
        return bool(np.linalg.norm(self.tried(params[None])) <= _LAST_DIGITS * size)

    def equivalents(self, params: Array) -> list[Array]:
        """Return the maximum, if `params` lies on another peak with the very same fitted values.

        One test covers the sign of a width, swapped components and a phase that has gone round once more.
        """
        if self.best is None:
            return []
        best, other = self.best, self.polish(params)
        at_best, at_other, between = self.tried(np.array([best, other, (best + other) / 2]))
        variance = self.variance(best)
        is_same_fit = ((at_best - at_other) ** 2).sum() < _SAME_FIT * variance
        if not is_same_fit or ((at_best - between) ** 2).sum() < variance:
            return []
        # Two points of one curved ridge pass those tests too, but differ only along it, and not in their signs.
        errors = np.maximum(self.linearized(best), self.linearized(other))
        if not (np.abs(other - best) > _APART * errors).any() and (best * other < 0).sum() < 2:
            return []
        self.twins.append(other)
        return [best]


def slopes(function: Callable[[Array], Array], params: Array, sizes: Array | float = 0.0) -> Array:
    """Return central differences of a batched function, (values, p): one-sided beside a limit, 0 if undefined."""
    steps = _STEP * np.maximum(np.abs(params), sizes)
    steps = np.where(steps > 0, steps, _STEP)
    values = function(params + np.vstack([np.zeros_like(steps), np.diag(steps), -np.diag(steps)]))
    forward, back = values[1 : len(steps) + 1] - values[0], values[0] - values[len(steps) + 1 :]
    change = np.where(np.isfinite(forward), np.where(np.isfinite(back), (forward + back) / 2, forward), back)
    return np.where(np.isfinite(change), change, 0.0).T / steps
