"""The methods of a result that give figures."""

from typing import TYPE_CHECKING, Any

from hessfix.errors import InputError
from hessfix.results.base import Estimates
from hessfix.results.plots import checks, parameters
from hessfix.support.extras import require
from hessfix.support.prose import unknown_name
from hessfix.support.quiet import quiet

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlotMethods(Estimates):
    """Each needs the ``plot`` extra, and returns a figure that a notebook or ``plt.show()`` shows."""

    def plot(self, params: Any = None, *, ax: Any = None) -> "Figure":
        """Each marginal posterior against the fit's normal approximation.

        The pseudo-variance stands in if the fit lacks a standard error.

        Parameters
        ----------
        params : str or list of str, optional
            By default up to 40, with preference for those that the data do not determine.
        ax : Axes or sequence of Axes, optional
            Where to draw, with one for each panel; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with quiet():
            return parameters.marginals(self, self._chosen(params), ax)

    def plot_likelihood(self, params: Any = None, *, ax: Any = None) -> "Figure":
        """The log-likelihood along each problem direction, which shows a ridge, a plateau or a maximum on an edge.

        It evaluates the likelihood, and so does not work on an unpickled result.

        Parameters
        ----------
        params : str or list of str, optional
            The parameters to profile. By default up to 12 panels: each ridge, and the profile of each parameter in
            another finding; for a healthy fit, the profile of each parameter.
        ax : Axes or sequence of Axes, optional
            Where to draw, with one for each panel; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        require("matplotlib", "plot")
        with quiet():
            return checks.likelihood(self, self._chosen(params), ax)

    def plot_weights(self, *, ax: Any = None) -> "Figure":
        """The importance weights by rank, and the share of the total that the heaviest draws carry.

        Parameters
        ----------
        ax : sequence of two Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with quiet():
            return checks.weights(self._record, ax)

    def plot_coefficients(self, params: Any = None, alpha: float = 0.05, *, ax: Any = None) -> "Figure":
        """Each mean with its 50% interval and a wider one. Those that the data do not determine are hollow.

        Parameters
        ----------
        params : str or list of str, optional
            By default all.
        alpha : float
            The probability outside the wider interval.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with quiet():
            return parameters.coefficients(self, self._chosen(params), alpha, ax)

    def _chosen(self, params: Any) -> list[int] | None:
        if params is None:
            return None
        names = self._record.names
        wanted = [params] if isinstance(params, str) or not hasattr(params, "__iter__") else list(params)
        for name in wanted:
            if name not in names:
                raise InputError(unknown_name(name, "params", names))
        if not wanted:
            raise InputError("`params` is empty. Name at least one parameter, or leave it out.")
        return [names.index(name) for name in wanted]
