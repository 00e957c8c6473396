"""`rescue`, `rescue_loglike`, `rescue_curve` and `diagnose`: their arguments and documentation."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hessfix.diagnosis import Diagnosis
from hessfix.doors.curve import OPTIMIZERS, read_curve
from hessfix.doors.fitted import read_fitted
from hessfix.doors.hessian import diagnose_hessian, is_matrix
from hessfix.doors.run import diagnose_function, rescue_function
from hessfix.errors import InputError, UnreliableWarning
from hessfix.likelihood import likelihood_from_function
from hessfix.models.covariance import check_covariance
from hessfix.options import read_options
from hessfix.pipeline import diagnose_fit, rescue_fit
from hessfix.results import RescueResults
from hessfix.results.snapshot import snapshot
from hessfix.support.quiet import quiet


def rescue(
    fit: Any,
    *,
    prior: Any = "auto",
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    method: str = "auto",
    proposal: str = "t",
    df: float | None = None,
    ess: float = 2000,
    draws: int = 4000,
    bounds: Any = None,
    rng: Any = None,
    progress: bool | str = "auto",
) -> RescueResults:
    """Explain why a fit's Hessian failed, and give the posterior mean and variance of its parameters.

    Parameters
    ----------
    fit : statsmodels result or model
        An unfitted model serves where ``fit()`` raises. Neither is changed. It may also be lmfit's ``ModelResult`` or
        ``Minimizer``, or iminuit's ``Minuit``, whose limits, fixed parameters and expressions are kept.
    prior : {"auto", "minimal", "flat", "jeffreys"}, dict, callable or Prior
        ``"auto"`` is weak and centred on no effect for each term, offsets the inflation of slopes, and leaves the
        total alone. ``"minimal"`` is flat wherever that gives a mean and a variance, and weak elsewhere. A dict maps
        names to the standard deviation of a zero-mean normal or to a frozen SciPy distribution, and leaves the rest
        flat. A function takes the parameters, indexed by position or name, and returns the log prior. An earlier
        ``result.prior`` can be passed back.
    cov_type : {"nonrobust", "HC0" to "HC3", "cluster", "CR2", "cluster-crv3", "cluster-jk", "HAC"}, optional
        The covariance that the draws are to carry, and with them every interval, test and prediction. By default,
        the fit's own. With few or unequal clusters use "CR2", which gives each interval its own t.
    cov_kwds : dict, optional
        As in statsmodels, such as ``{"groups": firm}`` or ``{"maxlags": 4}``. ``groups`` may also name columns of a
        formula's data.
    method : {"auto", "adaptive", "mcmc", "sir"}
        ``"auto"`` is adaptive importance sampling, then MCMC if its checks fail. ``"sir"`` is Gill and King's
        method as printed, which seldom works on a failed fit.
    proposal : {"t", "normal"}
        The family of the importance sampler's proposal.
    df : float, optional
        The t proposal's degrees of freedom, above 2. By default they are adapted; 5 for ``"sir"``.
    ess : float
        The effective sample size to reach, at most 1,000,000.
    draws : int
        The number of equally weighted draws returned, at most 1,000,000. Moments use all the weighted draws.
    bounds : dict or sequence, optional
        ``{name: (lower, upper)}``, or one pair for each parameter, with None for no limit. The standard models'
        own limits are known.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same answer.
    progress : bool or "auto"
        ``"auto"`` shows progress for a long run on a terminal or in a notebook.

    Returns
    -------
    RescueResults

    Raises
    ------
    UnsupportedModelError
        If the model has no likelihood, or the fit is penalized, constrained or has another kind of covariance.
    ImproperPosteriorError
        If the posterior has no mean under the given prior.
    InputError
        If the data or an option cannot be used.

    Warns
    -----
    UnreliableWarning
        If the result fails its checks; ``result.reliable`` is then False.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> model = sm.Logit([0, 0, 0, 1, 1, 1], sm.add_constant([1.0, 2, 3, 4, 5, 6]))
    >>> result = rescue(model, rng=0)
    >>> result.diagnosis.kinds, result.reliable
    (['separation'], True)
    """
    options = read_options(method, proposal, df, ess, draws, rng, progress)
    check_covariance(cov_type, cov_kwds)
    with quiet():
        if (reading := read_fitted(fit, cov_type, cov_kwds)) is not None:
            result = rescue_function(*reading, bounds, prior, options, fit)
        else:
            result = rescue_fit(snapshot(fit), cov_type, cov_kwds, bounds, prior, options)
            result._original.given = fit
    return _warn_if_unreliable(result)


def rescue_loglike(
    loglike: Callable[..., Any],
    start: Any,
    *,
    names: Sequence[str] | None = None,
    vectorized: bool = False,
    prior: Any = "auto",
    method: str = "auto",
    proposal: str = "t",
    df: float | None = None,
    ess: float = 2000,
    draws: int = 4000,
    bounds: Any = None,
    rng: Any = None,
    progress: bool | str = "auto",
) -> RescueResults:
    """Do what `rescue` does for a log-likelihood written by hand.

    Parameters
    ----------
    loglike : callable
        Takes a vector of parameters and returns the log-likelihood (not its negative), or minus infinity or NaN
        where they are invalid. An exception that it raises near the posterior reaches you, with a note of the values.
    start : array_like, dict, Series or scipy.optimize.OptimizeResult
        Parameters at which `loglike` is finite. An optimizer's result is also checked for being the maximum.
    names : sequence of str, optional
        By default the keys of `start`, or ``x0``, ``x1``, and so on.
    vectorized : bool
        Whether `loglike` takes an array of shape (draws, parameters) and returns one value per row.
    prior, method, proposal, df, ess, draws, bounds, rng, progress
        As for `rescue`.

    Returns
    -------
    RescueResults

    Examples
    --------
    >>> result = rescue_loglike(lambda p: -3 * p[0], [1.0], names=["rate"], bounds={"rate": (0, None)}, rng=0)
    >>> result.diagnosis.kinds, round(float(result.params["rate"]), 1)
    (['boundary'], 0.3)
    """
    options = read_options(method, proposal, df, ess, draws, rng, progress)
    with quiet():
        likelihood = likelihood_from_function(loglike, start, names, vectorized)
        result = rescue_function(likelihood, None, bounds, prior, options)
    return _warn_if_unreliable(result)


def rescue_curve(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    *,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = None,
    prior: Any = "auto",
    method: str | None = "auto",
    proposal: str = "t",
    df: float | None = None,
    ess: float = 2000,
    draws: int = 4000,
    rng: Any = None,
    progress: bool | str = "auto",
    **settings: Any,
) -> RescueResults:
    """Do what `rescue` does for a curve, given the arguments of `scipy.optimize.curve_fit`.

    Parameters
    ----------
    f : callable
        ``f(xdata, *params)`` is the expected `ydata`. Its signature names the parameters.
    xdata, ydata : array_like
        As for ``curve_fit``.
    p0 : array_like or dict, optional
        The start; by default ones, moved within `bounds`. Many other starts are tried too.
    sigma : float or array_like, optional
        The standard deviations of `ydata`, or their covariance matrix.
    absolute_sigma : bool
        Whether `sigma` gives the size of the errors. If not, it gives only their relative sizes, and the noise level
        is integrated out.
    bounds : pair of array_like, scipy.optimize.Bounds or dict, optional
        ``(lower, upper)`` as for ``curve_fit``, each a number or one for each parameter; or ``{name: (lower, upper)}``.
    prior, method, proposal, df, ess, draws, rng, progress
        As for `rescue`.
    **settings
        ``nan_policy``, and ``curve_fit``'s settings of its optimizer, such as ``jac``, ``maxfev`` or ``method="trf"``.
        Those are used only to see where ``curve_fit`` ends.

    Returns
    -------
    RescueResults
        Its ``predict(x)`` and ``get_prediction(x)`` give the curve and its band, and ``plot()`` draws them.

    Raises
    ------
    InputError
        If an argument cannot be used, or the curve passes through every point and the noise level is unknown.

    Examples
    --------
    >>> result = rescue_curve(lambda x, a, b: (a + b) * x, range(8), [0.2, 1.9, 4.1, 5.8, 8.2, 9.9, 12.1, 14], rng=0)
    >>> result.diagnosis.unidentified, round(result.predict([10]).item())
    (['a', 'b'], 20)
    """
    if method is None or method in OPTIMIZERS:
        method, settings = "auto", settings | {"method": method}
    options = read_options(method, proposal, df, ess, draws, rng, progress)
    with quiet():
        reading = read_curve(f, xdata, ydata, p0, sigma, absolute_sigma, bounds, settings)
        result = rescue_function(*reading, None, prior, options)
    return _warn_if_unreliable(result)


def diagnose(
    fit: Any, *, cov_type: str | None = None, cov_kwds: Mapping[str, Any] | None = None, bounds: Any = None
) -> Diagnosis:
    """Say why a fit's Hessian failed, without sampling.

    Parameters
    ----------
    fit : statsmodels result or model, or a Hessian
        Whatever `rescue` takes; or a square array or DataFrame, the Hessian of a log-likelihood or of its negative.
    cov_type, cov_kwds, bounds
        As for `rescue`.

    Returns
    -------
    Diagnosis
        For a regression that `rescue` refuses, such as a GEE or a penalized fit, that of its design. For a Hessian,
        ``unidentified`` lists the parameters that have no valid standard error.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> diagnose(sm.Logit([0, 1, 0, 1], [[1, 1, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1]])).findings[0].message
    'const = x1 + x2 in every row.'
    """
    check_covariance(cov_type, cov_kwds)
    with quiet():
        if is_matrix(fit):
            if not (cov_type is None and cov_kwds is None and bounds is None):
                raise InputError("A Hessian alone takes no `cov_type`, `cov_kwds` or `bounds`. Pass the fit instead.")
            return diagnose_hessian(fit)
        if (reading := read_fitted(fit, cov_type, cov_kwds)) is not None:
            return diagnose_function(*reading, bounds)
        return diagnose_fit(fit, cov_type, cov_kwds, bounds)


def _warn_if_unreliable(result: RescueResults) -> RescueResults:
    if not result.reliable:
        message = " ".join(["These estimates should not be reported.", *result.problems])
        warnings.warn(message, UnreliableWarning, stacklevel=3)
    return result
