"""The likelihood of a fit by lmfit or iminuit, neither of which is imported. The fit is not changed."""

import copy
import inspect
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from hessfix.doors.curve import Curve, robust_loss
from hessfix.doors.squares import Squares
from hessfix.errors import InputError, UnsupportedModelError
from hessfix.likelihood import Likelihood
from hessfix.likelihood.function import FunctionLikelihood
from hessfix.likelihood.observations import OptimizerRun
from hessfix.support.arrays import Array
from hessfix.support.foreign import classes_of
from hessfix.support.prose import listing

Reading = tuple[Likelihood, Curve | None]

_ERRORDEFS = {0.5: "minus a log-likelihood", 1.0: "a chi-square, or minus twice a log-likelihood"}


def read_fitted(fit: Any, cov_type: Any, cov_kwds: Any) -> Reading | None:
    """Return the likelihood, and the curve if the fit has one. None if `fit` comes from neither package."""
    is_minuit = "Minuit" in classes_of(fit, "iminuit")
    if not (is_minuit or classes_of(fit, "lmfit")):
        return None
    if cov_type not in (None, "nonrobust") or cov_kwds:
        raise UnsupportedModelError("A fit by lmfit or iminuit can have no robust covariance. Leave out `cov_type`.")
    return _read_minuit(fit) if is_minuit else _read_lmfit(fit)


def _read_lmfit(fit: Any) -> Reading:
    """Return a ModelResult is a Minimizer too, whose `userfcn` gives the weighted residuals."""
    if "Minimizer" not in classes_of(fit, "lmfit"):
        raise InputError(
            f"lmfit's {type(fit).__name__} does not keep both the function and the data. Pass what `model.fit(...)` "
            "returns, or `lmfit.Minimizer(residual, params, fcn_args=...)`, before or after its `minimize()`."
        )
    model = fit.model if "ModelResult" in classes_of(fit, "lmfit") else None
    run = fit if model is not None else getattr(fit, "result", None)
    _refuse_other_objectives(fit, run)
    params = copy.deepcopy((run or fit).params)
    names = [name for name, one in params.items() if one.vary and not one.expr]
    estimate = np.array([params[name].value for name in names], dtype=float)
    notes = _held({name: one.value for name, one in params.items() if not (one.vary or one.expr)})
    if tied := [name for name, one in params.items() if one.expr]:
        notes.append(f"Set by an expression, and so not listed: {listing(tied)}. `quantity` gives such posteriors.")
    if model is not None:
        _drop_unused_expressions(params, model)
    arguments, keywords = fit.userargs, dict(fit.userkws)

    def at(values: Any) -> Any:
        for name, value in zip(names, values, strict=True):
            params[name].value = float(value)
        params.update_constraints()
        return params

    def every_residual(values: Array) -> Array:
        found = np.asarray(fit.userfcn(at(values), *arguments, **keywords))
        return found.astype(complex).ravel().view(float) if np.iscomplexobj(found) else found.astype(float).ravel()

    first = every_residual(estimate)
    if first.size == 1:
        raise UnsupportedModelError(
            "The objective returns one number, and lmfit does not record what that means. Have it return the "
            "residuals, or pass the log-likelihood to `hessfix.rescue_loglike`."
        )
    used = np.isfinite(first) | (fit.nan_policy != "omit")
    if model is not None and fit.weights is not None and np.size(fit.weights) == len(used):
        used &= np.ravel(fit.weights) != 0

    def residuals(batch: Array) -> Array:
        return np.array([_unless_not_finite(every_residual, values, len(used))[used] for values in batch])

    start = np.array([getattr(run, "init_values", {}).get(name, params[name].value) for name in names], dtype=float)
    squares = Squares(residuals, names, start, int(used.sum()), is_absolute=not fit.scale_covar)
    squares.lower, squares.upper = (np.array([getattr(params[n], end) for n in names], float) for end in ("min", "max"))
    squares.model_name, squares.notes = "lmfit model", notes
    squares.estimate = estimate if getattr(run, "nfev", 0) else None
    variables = [] if model is None else [name for name in model.independent_vars if np.ndim(keywords.get(name, 0))]
    if model is None or not variables or np.iscomplexobj(fit.data) or np.size(fit.data) != len(used):
        return squares, None

    def function(x: Any, *values: float) -> Any:
        return model.eval(at(values), **keywords | dict(zip(variables, [x] if len(variables) == 1 else x, strict=True)))

    x = np.array([keywords[name] for name in variables]) if len(variables) > 1 else np.array(keywords[variables[0]])
    sigma = None if fit.weights is None else 1 / np.resize(fit.weights, len(used))
    return squares, Curve(function, x, np.array(fit.data, dtype=float).ravel(), sigma, variables[0])


def _unless_not_finite(function: Callable[[Array], Array], values: Array, count: int) -> Array:
    """Return the function's values, or NaN where lmfit raises over a NaN, which here only means invalid values."""
    try:
        return function(values)
    except ValueError as error:
        if "generated NaN" not in str(error):
            raise
        return np.full(count, np.nan)


def _refuse_other_objectives(fit: Any, run: Any) -> None:
    method = str(getattr(run, "method", "")).lower()
    if method == "emcee":
        raise UnsupportedModelError("This is already a sample from a posterior. Pass the least squares fit.")
    if (loss := {**fit.kws, **(getattr(run, "call_kws", None) or {})}.get("loss", "linear")) != "linear":
        raise robust_loss(loss)
    reduction = getattr(fit.reduce_fcn, "__name__", fit.reduce_fcn)
    if reduction not in (None, "reduce_chisquare") and not method.startswith("least"):  # those two ignore it
        raise robust_loss(reduction)


def _drop_unused_expressions(params: Any, model: Any) -> None:
    """Delete the parameters that only describe the fit, such as a peak's height, which would take most of the time."""
    needed = set()
    for part in model.components:
        arguments = inspect.signature(part.func).parameters
        if type(part).eval.__qualname__ != "Model.eval" or any(a.kind is a.VAR_KEYWORD for a in arguments.values()):
            return
        needed |= {prefix + name for name in arguments for prefix in ("", part.prefix)}
    for _ in params:
        needed |= {word for name in needed & set(params) for word in re.findall(r"\w+", params[name].expr or "")}
    for name in [name for name, one in params.items() if one.expr and name not in needed]:
        del params[name]


def _read_minuit(fit: Any) -> Reading:
    """Read a Minuit fit. A rise of `errordef` is one standard deviation, where a log-likelihood falls by a half."""
    # A call of `fit.fcn` itself would add to the fit's count of calls.
    cost, takes_array, errordef = fit.fcn._fcn, fit.fcn._array_call, fit.errordef
    for part in cost if "CostSum" in classes_of(cost, "iminuit") else [cost]:
        if "LeastSquares" in classes_of(part, "iminuit") and part.loss != "linear":
            raise robust_loss(part.loss)
    everything, (lower, upper) = np.array(fit.values, dtype=float), np.array(list(fit.limits), dtype=float).T
    free = ~np.array(fit.fixed, dtype=bool) & (lower < upper)
    names = np.array(fit.parameters)[free].tolist()
    start = np.array([one.value for one in fit.init_params])[free] if fit.fmin is not None else everything[free]

    def filled(values: Any) -> list[Any]:
        rest = iter(values)
        return [next(rest) if is_free else value for value, is_free in zip(everything, free, strict=True)]

    def loglike(values: Array) -> Any:
        return -(cost(np.array(filled(values))) if takes_array else cost(*filled(values))) / (2 * errordef)

    start, curve = np.clip(start, lower[free], upper[free]), None
    if type(cost).__name__ == "LeastSquares" and classes_of(cost, "iminuit") and not takes_array:
        used, model = slice(None) if cost.mask is None else cost.mask, cost.model
        x, y, sigma = (np.array(one)[..., used] for one in (cost.x, cost.y, cost.yerror * np.sqrt(errordef)))
        curve = Curve(lambda x, *values: model(x, *filled(values)), x, y, sigma).checked_for_broadcasting(start)
        likelihood: Likelihood = Squares(curve.residuals, names, start, len(y), True, curve.broadcasts)
    else:
        likelihood = FunctionLikelihood(loglike, names, [start], failures=(ArithmeticError,))
    likelihood.lower, likelihood.upper, likelihood.model_name = lower[free], upper[free], "iminuit cost function"
    likelihood.notes = _held(dict(zip(np.array(fit.parameters)[~free], everything[~free], strict=True)))
    if errordef != getattr(cost, "errordef", None):
        meaning = _ERRORDEFS.get(errordef, f"minus {2 * errordef:g} times a log-likelihood")
        likelihood.remarks.append(
            f"`errordef` is {errordef:g}, so the function was taken as {meaning}. The standard errors depend on that: "
            "it must be 0.5 for minus a log-likelihood, and 1 for a chi-square."
        )
    if fit.fmin is not None:
        likelihood.estimate, likelihood.optimizer = everything[free], OptimizerRun(converged=bool(fit.valid))
    return likelihood, curve


def _held(values: dict[str, float]) -> list[str]:
    return [f"Held fixed: {listing(f'{name} = {value:g}' for name, value in values.items())}."] if values else []
