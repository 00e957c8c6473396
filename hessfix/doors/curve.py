"""A curve and its data, read as `scipy.optimize.curve_fit` reads them."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from hessfix.doors.squares import Squares
from hessfix.errors import InputError, UnsupportedModelError
from hessfix.likelihood import Domain
from hessfix.likelihood.bounds import within_bounds
from hessfix.likelihood.observations import OptimizerRun
from hessfix.support.arrays import Array
from hessfix.support.prose import listing

OPTIMIZERS = ("lm", "trf", "dogbox")
_OPTIMIZER_OPTIONS = {"jac", "check_finite", "maxfev", "max_nfev", "ftol", "xtol", "gtol", "x_scale", "epsfcn"}
_OPTIMIZER_OPTIONS |= {"diff_step", "factor", "diag", "method", "loss", "nan_policy"}
_BOUNDS = "`bounds` must be `(lower, upper)` as for `curve_fit`: each a number, or one number for each parameter"


@dataclass(frozen=True, eq=False)
class Curve:
    """``function(x, *params)`` is the expected `y`. `sigma` holds the errors' sizes, or their covariance's factor."""

    function: Callable[..., Any]
    x: Any
    y: Array
    sigma: Array | None = None
    variable: str = "x"
    broadcasts: bool = False  # whether the function takes a column of values for each parameter

    @property
    def abscissa(self) -> Array | None:
        """`x` as one number for each point; None if it is anything else."""
        with suppress(TypeError, ValueError):
            if np.size(self.x) == self.y.size:
                return np.asarray(self.x, dtype=float).ravel()
        return None

    def values(self, x: Any, params: Array) -> Array:
        """Return the curve at `x` for each row of `params`, shape (draws, points)."""
        if self.broadcasts and x is self.x:
            with suppress(Exception):  # the calls one by one will say which values were the cause
                return self._at_once(params)
        return np.array([self._once(x, one) for one in params]).reshape(len(params), -1)

    def _once(self, x: Any, params: Array) -> Array:
        values = np.asarray(self.function(x, *params))
        if values.dtype.kind not in "fiub":
            raise InputError(f"The curve must return real numbers, but returned {values.dtype}.")
        return values.astype(float, copy=False)

    def _at_once(self, params: Array) -> Array:
        values = self.function(self.x, *params.T.copy()[:, :, None])
        return np.asarray(values, dtype=float).reshape(len(params), len(self.y))

    def residuals(self, params: Array) -> Array:
        """Return the whitened residuals for each row of `params`, shape (draws, points)."""
        raw = self.values(self.x, params) - self.y
        if self.sigma is None or self.sigma.ndim == 1:
            return raw if self.sigma is None else raw / self.sigma
        return np.asarray(linalg.solve_triangular(self.sigma, raw.T, lower=True, check_finite=False).T)

    def checked_for_broadcasting(self, start: Array) -> "Curve":
        """Return a copy that evaluates whole batches at once, if that gives the same values at starts of many sizes."""
        rng = np.random.default_rng(0)
        points = (start + (start == 0)) * rng.choice([1, 1, 1, -1, 0.01, 0.1, 10], (23, len(start)))
        points *= rng.uniform(0.5, 1.5, points.shape)
        with suppress(Exception):
            together, singly = self._at_once(points), self.values(self.x, points)
            if np.isfinite(singly).any() and np.allclose(together, singly, rtol=1e-10, atol=0, equal_nan=True):
                return replace(self, broadcasts=True)
        return self


def read_curve(
    f: Any, xdata: Any, ydata: Any, p0: Any, sigma: Any, is_absolute: Any, bounds: Any, settings: dict[str, Any]
) -> tuple[Squares, Curve]:
    """Check the arguments of `rescue_curve`. The likelihood's estimate is what `curve_fit` makes of them."""
    if not callable(f):
        raise InputError("`f` must be a function such as `lambda x, a, b: a * x + b`, as for `curve_fit`.")
    if unknown := sorted(set(settings) - _OPTIMIZER_OPTIONS):
        raise InputError(f"`rescue_curve` does not take {listing(f'`{name}`' for name in unknown)}. Leave it out.")
    if settings.get("loss", "linear") != "linear":
        raise robust_loss(settings["loss"])
    curve = _read_data(f, xdata, ydata, sigma, settings.pop("nan_policy", None))
    variable, names, start = _read_start(f, p0)
    lower, upper = _read_bounds(bounds, names)
    if start is None:
        start = np.where(np.isfinite(lower), lower + 1, np.where(np.isfinite(upper), upper - 1, 1.0))
        start = np.where(np.isfinite(upper - lower), (lower + upper) / 2, start)
    if (outside := (start < lower) | (start > upper)).any():
        raise InputError(f"`p0` puts {listing(np.array(names)[outside])} outside `bounds`. Start within them.")
    with suppress(ArithmeticError):  # then the search finds another start
        if (size := curve.values(curve.x, start[None]).size) not in (1, len(curve.y)):
            raise InputError(f"`f` returns {size:,} values, but `ydata` has {len(curve.y):,}. They must match.")
    curve = replace(curve.checked_for_broadcasting(start), variable=variable)
    squares = Squares(curve.residuals, names, start, len(curve.y), bool(is_absolute), curve.broadcasts)
    squares.lower, squares.upper = lower, upper
    squares.outcome_name = str(ydata.name or "") if isinstance(ydata, pd.Series) else ""
    if dropped := np.size(ydata) - len(curve.y):
        squares.notes.append(f"Points with missing values were left out: {dropped:,}.")
    _try_curve_fit(squares, curve, settings)
    return squares, curve


def robust_loss(loss: Any) -> UnsupportedModelError:
    """Return the refusal of a fit that minimized something other than a sum of squares."""
    return UnsupportedModelError(
        f"This fit uses the loss {getattr(loss, '__name__', loss)!r}, which is no likelihood. Fit plain least squares, "
        "or write a likelihood with heavy tails, such as Student's t, for `hessfix.rescue_loglike`."
    )


def as_abscissa(x: Any) -> Any:
    """Return a private copy as floats, if `x` is a sequence or a Series. Anything else goes to the curve as it is."""
    is_numeric_series = isinstance(x, pd.Series | pd.Index) and pd.api.types.is_numeric_dtype(x)
    if is_numeric_series or isinstance(x, list | tuple | range | np.ndarray | int | float | np.number):
        return np.atleast_1d(_floats(x, "xdata"))
    return x.copy() if isinstance(x, pd.DataFrame) else x


def _floats(values: Any, argument: str) -> Array:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex; stack their real and imaginary parts")
        if isinstance(values, np.ma.MaskedArray):
            return np.array(np.ma.filled(values.astype(float), np.nan))
        return np.array(values.astype(float) if isinstance(values, pd.Series) else values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{argument}` must hold real numbers ({error}).") from error


def _read_data(f: Any, xdata: Any, ydata: Any, sigma: Any, nan_policy: Any) -> Curve:
    if nan_policy not in (None, "raise", "omit"):
        raise InputError(f"`nan_policy` must be None, 'raise' or 'omit'; not {nan_policy!r}.")
    x, y = as_abscissa(xdata), _floats(ydata, "ydata").ravel()
    count, kept = len(y), np.ones(len(y), dtype=bool)
    if nan_policy == "omit":
        if not (isinstance(x, np.ndarray) and x.shape[-1] == count):
            raise InputError("nan_policy='omit' needs `xdata` of shape (points,) or (variables, points).")
        kept = ~(np.isnan(y) | np.isnan(x).reshape(-1, count).any(axis=0))
        x, y = x[..., kept], y[kept]
    for name, values in ("xdata", x), ("ydata", y):
        if isinstance(values, np.ndarray) and not np.isfinite(values).all():
            where = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"`{name}` is {values[tuple(where)]} at position {', '.join(map(str, where))}. Correct it, or leave "
                "out missing values with nan_policy='omit'."
            )
    if not len(y):
        raise InputError("`ydata` has no values.")
    if sigma is None:
        return Curve(f, x, y)
    sigma = _floats(sigma, "sigma")
    if sigma.size == 1 or sigma.shape in ((count,), np.shape(ydata)):
        sigma = np.resize(sigma, count)[kept]
        if (bad := ~(np.isfinite(sigma) & (sigma > 0))).any():
            where = np.flatnonzero(kept)[bad.argmax()]
            raise InputError(f"`sigma` is {sigma[bad][0]} at position {where}. Each must be positive and finite.")
        return Curve(f, x, y, sigma)
    if sigma.shape != (count, count):
        raise InputError(
            f"`sigma` has shape {sigma.shape}. Give {count} standard deviations, or their covariance matrix."
        )
    try:
        return Curve(f, x, y, linalg.cholesky(sigma[np.ix_(kept, kept)], lower=True))
    except (ValueError, np.linalg.LinAlgError):
        raise InputError("`sigma` is not finite and positive definite. See `hessfix.repair_cov`.") from None


def _read_start(f: Any, p0: Any) -> tuple[str, list[str], Array | None]:
    """Return the names of the variable and the parameters, from the signature of `f`, and the start if one is given."""
    try:
        arguments = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):  # as for a compiled function
        arguments = [inspect.Parameter("p", inspect.Parameter.VAR_POSITIONAL)]
    named = [one for one in arguments if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)]
    variable, *names = [one.name for one in named] or ["x"]
    rest = next((one.name for one in arguments if one.kind is one.VAR_POSITIONAL), None)
    if p0 is None:
        if not names:
            raise InputError("The signature of `f` does not say how many parameters it has. Give `p0`.")
        return variable, names, None
    if isinstance(p0, Mapping | pd.Series) and set(p0.keys()) == set(names[: len(p0)]):
        p0 = [p0[name] for name in names[: len(p0)]]
    elif isinstance(p0, Mapping):
        raise InputError(f"`p0` names {listing(p0)}, but the parameters of `f` are {listing(names)}.")
    start = np.atleast_1d(_floats(p0, "p0"))
    if start.ndim != 1 or not start.size or not np.isfinite(start).all():
        raise InputError("`p0` must be a flat sequence of finite numbers, one for each parameter.")
    if len(start) < sum(one.default is one.empty for one in named[1:]) or (len(start) > len(names) and rest is None):
        raise InputError(f"`p0` has {len(start)} values, but the parameters of `f` are {listing(names) or 'none'}.")
    return variable, [*names, *(f"{rest}{j}" for j in range(len(start) - len(names)))][: len(start)], start


def _read_bounds(bounds: Any, names: list[str]) -> tuple[Array, Array]:
    if not (bounds is None or isinstance(bounds, Mapping)):
        try:
            ends = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
            lower, upper = (np.broadcast_to(np.array(end, dtype=object), len(names)) for end in ends)
        except (TypeError, ValueError):
            raise InputError(f"{_BOUNDS}, here {listing(names)}. Or give a dict of name: (lower, upper).") from None
        bounds = dict(zip(names, zip(lower, upper, strict=True), strict=True))
    domain = within_bounds(Domain(tuple(names), np.full(len(names), -np.inf), np.full(len(names), np.inf)), bounds)
    return domain.lower, domain.upper


def _try_curve_fit(squares: Squares, curve: Curve, settings: dict[str, Any]) -> None:
    """Record where SciPy ends from this start, so that the diagnosis can say whether the start was the trouble."""
    sigma = curve.sigma if curve.sigma is None or curve.sigma.ndim == 1 else curve.sigma @ curve.sigma.T
    try:
        squares.estimate = optimize.curve_fit(
            lambda x, *params: np.ravel(curve.function(x, *params)),
            curve.x,
            curve.y,
            squares.starts[0],
            sigma,
            bounds=(squares.lower, squares.upper),
            **settings,
        )[0]
    except Exception as error:
        failure = f"`curve_fit` raises {str(error).rstrip('.')!r}"
        squares.optimizer = OptimizerRun(trial=lambda: failure)
