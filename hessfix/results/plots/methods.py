"""The methods of a result that give figures. Each needs the ``plot`` extra."""

from typing import TYPE_CHECKING, Any

from hessfix.results.plots import checks, curves, parameters
from hessfix.results.plots.scales import read_scale
from hessfix.results.plots.selection import named
from hessfix.results.quantities.average_methods import avg_predictions, sample_of
from hessfix.results.source import Source
from hessfix.support.extras import require
from hessfix.support.quiet import quiet
from hessfix.support.tables.labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    source: Source,
    params: Any = None,
    *,
    scale: str = "coefficient",
    fold: bool = True,
    labels: Labels = None,
    ax: Any = None,
) -> "Figure":
    """Plot each marginal posterior against the fit's normal approximation.

    The pseudo-variance stands in if the fit lacks a standard error, unless it is flat or the model is a panel.

    Parameters
    ----------
    params : str or list of str, optional
        Parameters, or a factor for all its levels. By default up to 40, with the levels of factors last.
    scale : {"coefficient", "ratio"}
        Whether to show odds, rate or hazard ratios, on a log axis.
    fold : bool
        Whether a large factor has one panel, of its levels' means. If False, every parameter has a panel.
    labels : dict, optional
        The words to print for names, as in `summary`.
    ax : Axes or sequence of Axes, optional
        Where to draw, with one for each panel; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    with quiet():
        chosen = named(source.record, params)
        return parameters.marginals(source, chosen, read_scale(source, scale, chosen), fold, ax, labels)


def plot_likelihood(source: Source, params: Any = None, *, labels: Labels = None, ax: Any = None) -> "Figure":
    """Plot the log-likelihood along each problem direction, to show a ridge, a plateau or a maximum on an edge.

    It evaluates the likelihood, and so does not work on an unpickled result.

    Parameters
    ----------
    params : str or list of str, optional
        The parameters to profile. By default up to 12 panels: each ridge, and the profile of each parameter in
        another finding; for a healthy fit, the profile of each parameter.
    labels : dict, optional
        The words to print for names, as in `summary`.
    ax : Axes or sequence of Axes, optional
        Where to draw, with one for each panel; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require("matplotlib", "plot")
    with quiet():
        return checks.likelihood(source, named(source.record, params), ax, labels)


def plot_weights(source: Source, *, ax: Any = None) -> "Figure":
    """Plot the importance weights by rank, and the share of the total that the heaviest draws carry.

    Parameters
    ----------
    ax : sequence of two Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    with quiet():
        return checks.weights(source.record, ax)


def plot_coefficients(
    source: Source,
    params: Any = None,
    alpha: float = 0.05,
    *,
    scale: str = "coefficient",
    fold: bool = True,
    labels: Labels = None,
    ax: Any = None,
) -> "Figure":
    """Plot each mean with its 50% interval and a wider one. Those that the data do not determine are hollow.

    Parameters
    ----------
    params : str or list of str, optional
        Parameters, or a factor for all its levels. By default all, with the levels of factors last.
    alpha : float
        The probability outside the wider interval.
    scale : {"coefficient", "ratio"}
        Whether to show odds, rate or hazard ratios, on a log axis, with medians for means and no intercept.
    fold : bool
        Whether a large factor is only named, under the axis.
    labels : dict, optional
        The words to print for names, as in `summary`.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    with quiet():
        chosen = named(source.record, params)
        return parameters.coefficients(source, chosen, alpha, read_scale(source, scale, chosen), fold, ax, labels)


def plot_predictions(
    source: Source,
    variable: Any,
    *,
    by: Any = None,
    which: str | None = None,
    offset: Any = None,
    exposure: Any = None,
    alpha: float = 0.05,
    labels: Labels = None,
    ax: Any = None,
) -> "Figure":
    """Plot `avg_predictions` against one variable, as a curve with a band or as an interval for each level.

    Points that the data do not determine are hollow.

    Parameters
    ----------
    variable : str or dict
        A name, for the variable's whole range, or a dict such as ``{"exper": range(31)}``.
    by, which, offset, exposure
        As for `avg_slopes`. Each group has a curve, averaged over its own rows.
    alpha : float
        The probability outside the band.
    labels : dict, optional
        The words to print for names, as in `summary`.
    ax : Axes or sequence of Axes, optional
        Where to draw; by default a new figure. There is one panel, but one for each class if there are groups too.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require("matplotlib", "plot")
    with quiet():
        sample, response = sample_of(source, which, offset, exposure)
        curve = curves.plan(sample, response, variable, by, alpha)
    settings = {curve.name: curve.points}
    found = avg_predictions(source, settings, by=by, which=which, offset=offset, exposure=exposure)
    with quiet():
        return curves.draw(source.record, curve, found, which, ax, labels)
