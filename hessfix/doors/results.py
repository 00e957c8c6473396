"""The result of a rescued curve, which predicts and draws itself. Pickles name this module."""

import pickle
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hessfix.doors.curve import Curve, as_abscissa
from hessfix.doors.squares import Squares, slopes
from hessfix.errors import InputError, UnsupportedModelError
from hessfix.results.base import interval_ends
from hessfix.results.plots.canvas import BLUE, GREY, ORANGE, PLAIN, legend, new_panels
from hessfix.results.quantities.cautions import checked, named, warn
from hessfix.results.quantities.quantities import Predictions
from hessfix.results.quantities.values import held, require_room
from hessfix.results.record import Record
from hessfix.results.results import RescueResults
from hessfix.results.storage import pickled
from hessfix.results.work import Work
from hessfix.support.arrays import Array, Mask
from hessfix.support.extras import require
from hessfix.support.quiet import quiet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = 200
_LINEARIZED = 15  # draws at which the curve is expanded, to tell which predictions rest on the prior
_WIDER = 1e4  # times the prior's width, which stands for no prior
_GROWTH = 2.0  # of a prediction's standard deviation without the prior, from which the data do not determine it


class CurveResults(RescueResults):
    """A `RescueResults` whose `predict`, `get_prediction` and `plot` take values of the curve's variable.

    It can be pickled. The curve is kept if pickle can name it, as it can a function at the top of a module.
    """

    def __init__(self, record: Record, work: Work, curve: Curve, squares: Squares) -> None:
        super().__init__(record, None, work)
        self._curve = curve
        self._expansions = _expansions(record, squares)

    def predict(self, x: Any = None) -> pd.Series:  # type: ignore[override]
        """Return the posterior mean of the curve, which is not the curve at the posterior mean.

        Parameters
        ----------
        x : array_like, optional
            In the form of ``xdata``; by default the data's own.

        Returns
        -------
        Series

        Warns
        -----
        HessfixWarning
            If the data do not determine a prediction, or it has no mean (it is then NaN).
        """
        with quiet():
            found = self._predictions(x)
        checked(found)
        if len(loose := found.mean.index[~found.determined]):
            warn(
                f"The data do not determine {len(loose):,} of these {len(found.mean):,} predictions, so they reflect "
                f"the prior: {named(loose)}. `get_prediction` marks each."
            )
        return found.mean

    def get_prediction(self, x: Any = None) -> Predictions:  # type: ignore[override]
        """Return the curve with its standard deviation and band, and whether the data determine each point.

        The band is for the curve, not for a new observation.

        Parameters
        ----------
        x : array_like, optional
            In the form of ``xdata``; by default the data's own.

        Returns
        -------
        Predictions
            Print it, or call ``summary_frame()``.
        """
        with quiet():
            found = self._predictions(x)
        return checked(found)

    def plot(self, params: Any = None, *, ax: Any = None, **options: Any) -> "Figure":
        """Plot the curve over the data, as `plot_predictions` does; or the marginal posteriors of `params`.

        Parameters
        ----------
        params : str or list of str, optional
            The parameters to show in place of the curve.
        ax : Axes or sequence of Axes, optional
            Where to draw; by default a new figure.
        **options
            Those of `plot_predictions`, or with `params` those of `RescueResults.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return self.plot_predictions(ax=ax, **options) if params is None else super().plot(params, ax=ax, **options)

    def plot_predictions(self, x: Any = None, *, alpha: float = 0.05, ax: Any = None) -> "Figure":  # type: ignore[override]
        """Plot the posterior median of the curve and its band, over the data. Needs the ``plot`` extra.

        A curve of several variables is drawn against its own fitted values.

        Parameters
        ----------
        x : array_like, optional
            Where to draw a curve of one variable; by default over the range of the data.
        alpha : float
            The probability outside the band.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        require("matplotlib", "plot")
        interval_ends(alpha)
        with quiet():
            observed, along, band, label = self._band(x, alpha)
            drawn = new_panels(self._record, ax, 6.0, 4.2)
            axes, order = drawn.axes[0], np.argsort(along)
            along, band = along[order], band.iloc[order]
            ends = along, band.mean_ci_lower, band.mean_ci_upper
            axes.fill_between(*ends, color=BLUE, alpha=0.25, linewidth=0, label=f"{100 * (1 - alpha):g}% band")
            axes.plot(along, band["median"], color=BLUE, label="curve")
            if not band.determined.all():
                loose = band["median"].mask(band.determined)
                axes.plot(along, loose, color=ORANGE, linestyle="--", label="not determined by the data")
            axes.plot(observed, self._curve.y, "o", color=GREY, markersize=3, label="data")
            axes.set_xlabel(label, **PLAIN)
            axes.set_ylabel(self._record.outcome_name or "y", **PLAIN)
            legend(drawn, entry_width=1.5)
        return drawn.figure

    def _band(self, x: Any, alpha: float) -> tuple[Array, Array, pd.DataFrame, str]:
        """Return the data's places on the horizontal axis, the band's places, the band, and the axis's label."""
        curve = self._curve
        if (observed := curve.abscissa) is None:
            if x is not None:
                raise InputError("A curve of several variables cannot be drawn along `x`. Use `get_prediction(x)`.")
            band = self._predictions(None).summary_frame(alpha)
            return band["median"].to_numpy(), band["median"].to_numpy(), band, "fitted value"
        along = np.linspace(observed.min(), observed.max(), _GRID) if x is None else np.ravel(as_abscissa(x))
        try:
            band = self._predictions(along.reshape([-1 if size > 1 else 1 for size in np.shape(curve.x)]))
        except Exception:  # the function holds other arrays as long as the data
            if x is not None:
                raise
            along, band = observed, self._predictions(None)
        return observed, along, band.summary_frame(alpha), curve.variable

    def _predictions(self, given: Any) -> Predictions:
        record, curve = self._record, self._curve
        x = curve.x if given is None else as_abscissa(given)
        count = curve.values(x, record.draws[:1]).size
        require_room(count, record, "Pass fewer values of `x` at a time.")
        values = np.ascontiguousarray(curve.values(x, record.draws).T)
        has_labels = isinstance(given, pd.Series | pd.DataFrame) and len(given) == count
        index = given.index if has_labels else pd.RangeIndex(count)
        return Predictions(record, "Predictions", index, held(values), self._determined(x, count), testable=False)

    def _determined(self, x: Any, count: int) -> Mask:
        """Return a mask of the predictions that with no prior are about as precise, or as precise as a fitted value."""
        curve, sizes, is_steady = self._curve, self._record.draws.std(axis=0), [np.ones(count, dtype=bool)]
        for params, with_prior, without in self._expansions:
            new, fitted = (slopes(partial(curve.values, one), params, sizes) for one in (x, curve.x))
            now, then, usual = (
                np.linalg.norm(one, axis=1) for one in (new @ with_prior, new @ without, fitted @ without)
            )
            is_steady.append(then <= _GROWTH * np.maximum(now, usual.max()))
        return np.asarray(np.mean(is_steady, axis=0) > 0.5)

    def __getstate__(self) -> dict[str, Any]:
        curve = self._curve
        parts = {"function": pickled(curve.function), "x": pickled(curve.x), "y": curve.y, "variable": curve.variable}
        return super().__getstate__() | {"curve": parts, "expansions": self._expansions}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        parts, self._expansions = state["curve"], state["expansions"]
        try:
            function, x = pickle.loads(parts["function"]), pickle.loads(parts["x"])
        except Exception:  # it was a lambda, or its module is gone; the estimates must still open
            function, x = _not_stored, None
        self._curve = Curve(function, x, parts["y"], variable=parts["variable"])


def _not_stored(*arguments: Any) -> Any:
    raise UnsupportedModelError(
        "The curve's function could not be stored with this result, or found again. Use "
        "`quantity(lambda params: f(x, *params))`, or run the rescue again."
    )


def _expansions(record: Record, squares: Squares) -> list[tuple[Array, Array, Array]]:
    """Return some draws, each with factors (p, p) of the linearized covariance with the prior and without it.

    Empty if the data determine every parameter.
    """
    is_loose, sizes = np.isin(record.names, record.diagnosis.unidentified), record.draws.std(axis=0)
    expansions = []
    for params in record.draws[:: 1 + len(record.draws) // _LINEARIZED] if is_loose.any() and sizes.all() else ():
        data = squares.jacobian(params, sizes) * sizes / np.sqrt(squares.variance(params))
        if np.isfinite(data).all():
            priors = (np.diag(np.where(is_loose, 1 / width, 1 / _WIDER)) for width in (1.0, _WIDER))
            factors = [np.linalg.inv(np.linalg.qr(np.vstack([data, prior]), mode="r")) for prior in priors]
            expansions.append((params, sizes[:, None] * factors[0], sizes[:, None] * factors[1]))
    return expansions
