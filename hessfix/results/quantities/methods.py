"""The methods of a result that give quantities of interest."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd

from hessfix.errors import HessfixWarning, UnreliableWarning
from hessfix.models.prediction import PredictionRows, Response, read_rows, shared_terms
from hessfix.results.base import Estimates
from hessfix.results.quantities import predictions
from hessfix.results.quantities.contrasts import contrasts, ratios
from hessfix.results.quantities.custom import custom
from hessfix.results.quantities.margins import marginal_effects
from hessfix.results.quantities.quantities import Contrasts, MarginalEffects, Predictions, Quantities, without_mean
from hessfix.results.tables.cells import label_text
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet

QuantitiesT = TypeVar("QuantitiesT", bound=Quantities)
_FEWEST_DRAWS = 100


class QuantityMethods(Estimates):
    """Everything here comes from the draws, never from the delta method."""

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str | None = None,
        offset: Any = None,
        exposure: Any = None,
        exog_infl: Any = None,
        exog_precision: Any = None,
    ) -> Any:
        """The posterior mean of each prediction, which is not the prediction at the posterior mean.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New data; by default the sample. Named columns are matched by name. A row with a missing value gives NaN.
        transform : bool
            Whether `exog` goes through the model's formula, if it has one.
        which : str, optional
            As in statsmodels: ``"mean"`` or ``"linear"``, and for some models ``"prob-zero"``, ``"prob-main"``,
            ``"mean-main"``, ``"mean-nonzero"``, ``"cumprob"``, ``"precision"`` or ``"hr"``.
        offset, exposure : array_like, optional
            For new data the defaults are 0 and 1, as in statsmodels. For the sample they are the model's own.
        exog_infl, exog_precision : array_like, optional
            The second design of a zero-inflated or beta model. Not needed if it is a constant, or if `exog` has the
            columns of `exog_infl` by name.

        Returns
        -------
        Series or DataFrame
            A DataFrame, with a column for each class, for a multinomial or ordered model.

        Warns
        -----
        HessfixWarning
            If the data do not determine a prediction, or it has no mean (it is then NaN).
        """
        with quiet():
            response, rows = self._rows(which, transform, offset, exposure, exog, exog_infl, exog_precision)
            means, heavy, undetermined = predictions.mean_predictions(self._record, response, rows)
        self._warn(heavy, stacklevel=3)
        if len(undetermined):
            warnings.warn(
                f"The data do not determine {len(undetermined):,} of these {len(rows):,} predictions, so they reflect "
                f"the prior: {_named(undetermined)}. `get_prediction` marks each row.",
                HessfixWarning,
                stacklevel=2,
            )
        return means

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str | None = None,
        average: bool = False,
        offset: Any = None,
        exposure: Any = None,
        exog_infl: Any = None,
        exog_precision: Any = None,
    ) -> Predictions:
        """Predictions with their standard deviations and intervals, and whether the data determine each.

        The intervals are for the expected outcome, not for a new observation.

        Parameters
        ----------
        exog, transform, which, offset, exposure, exog_infl, exog_precision
            As for `predict`.
        average : bool
            Whether to give the average over the rows instead.

        Returns
        -------
        Predictions
            Print it, or call ``summary_frame()``.
        """
        with quiet():
            response, rows = self._rows(which, transform, offset, exposure, exog, exog_infl, exog_precision)
            found = predictions.predictions(self._record, response, rows, average)
        return self._checked(found)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = True,
        *,
        which: str | None = None,
    ) -> MarginalEffects:
        """The marginal effect of each column of the design.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average the effect over the sample, or take it at one point.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, or an elasticity or semi-elasticity.
        atexog : dict, optional
            Values at which to hold some variables.
        dummy : bool
            Whether a 0/1 column gets its discrete change, and a factor's level the change from the reference level.
            In statsmodels the default is False.
        which : str, optional
            As for `predict`.

        Returns
        -------
        MarginalEffects
            Print it, or call ``summary_frame()``.

        Warns
        -----
        HessfixWarning
            If a variable enters several terms, since each column is moved with the others held still.
        """
        with quiet():
            regression = self._regression()
            found = marginal_effects(self._record, regression, which, at, method, atexog, dummy)
            shared = shared_terms(regression)
        if shared:
            warnings.warn(
                f"Several columns depend on {listing(shared)}. As in statsmodels, each column is moved with the others "
                "held still, which is not the effect of the variable. `first_difference` gives that.",
                HessfixWarning,
                stacklevel=2,
            )
        return self._checked(found)

    def first_difference(
        self, before: Any, after: Any, *, which: str | None = None, offset: Any = None, exposure: Any = None
    ) -> Quantities:
        """The change in the prediction from one scenario to another.

        Parameters
        ----------
        before, after : dict, or DataFrame or array_like
            Two dicts, such as ``{"age": 20}`` and ``{"age": 40}``, set those variables in every row of the sample, and
            the change is averaged over it. Two tables of whole rows, as for `predict`, are compared row by row.
        which, offset, exposure
            As for `predict`, and the same in both scenarios.

        Returns
        -------
        Quantities
            The prediction `after` less the prediction `before`.
        """
        with quiet():
            regression, scenarios = self._regression(), {"before": before, "after": after}
            response = regression.response(which)
            found = predictions.first_difference(self._record, regression, response, scenarios, offset, exposure)
        return self._checked(found)

    def ratios(self) -> Quantities:
        """Odds, rate, risk or hazard ratios: the exponentials of the coefficients. Report their ``median``.

        Returns
        -------
        Quantities

        Warns
        -----
        HessfixWarning
            If a ratio has no mean, as is usual under separation. Its median and interval are sound.
        """
        with quiet():
            found = ratios(self._record, self._ratio_kinds())
        return self._checked(found, uses_draws=False)

    def t_test(self, r_matrix: Any) -> Contrasts:
        """The posterior of linear combinations of the parameters, and whether the data determine each.

        Parameters
        ----------
        r_matrix : str, list of str, array_like or tuple
            As in statsmodels: ``"a - b = 0, c = 1"``, a matrix R, or ``(R, q)`` for the hypothesis R b = q.

        Returns
        -------
        Contrasts
            The ``effect`` is R b. The ``pvalue`` is twice the posterior probability of the less likely side of q.
        """
        with quiet():
            found = contrasts(self._record, r_matrix)
        return self._checked(found, uses_draws=False)

    def quantity(self, function: Callable[[pd.Series], Any]) -> Quantities:
        """The posterior of any function of the parameters.

        Parameters
        ----------
        function : callable
            Takes one draw, as a Series like `params`, and returns a number, an array, a Series or a dict.

        Returns
        -------
        Quantities

        Warns
        -----
        HessfixWarning
            If the tail is too heavy for a mean, as it is for a ratio whose denominator may be zero.
        """
        with quiet():
            found = custom(self._record, function)
        return self._checked(found)

    def _rows(
        self, which: str | None, transform: bool, offset: Any, exposure: Any, *data: Any
    ) -> tuple[Response, PredictionRows]:
        regression = self._regression()
        response, given = (
            regression.response(which),
            dict(zip(("exog", "exog_infl", "exog_precision"), data, strict=True)),
        )
        return response, read_rows(regression, response, given, transform, offset, exposure)

    def _checked(self, found: QuantitiesT, uses_draws: bool = True) -> QuantitiesT:
        self._warn(without_mean(found), stacklevel=4, uses_draws=uses_draws)
        return found

    def _warn(self, heavy: pd.Index, stacklevel: int, uses_draws: bool = True) -> None:
        if not self.reliable:
            message = " ".join(["These quantities should not be reported.", *self.problems])
            warnings.warn(message, UnreliableWarning, stacklevel=stacklevel)
        if uses_draws and len(self._record.draws) < _FEWEST_DRAWS:
            message = f"These quantities rest on only {len(self._record.draws)} draws. Rescue again with more `draws`."
            warnings.warn(message, HessfixWarning, stacklevel=stacklevel)
        if len(heavy):
            warnings.warn(
                f"The mean does not exist, or the tail is too heavy to estimate it, for: {_named(heavy)}. The mean and "
                "sd are given as NaN; report the median and the interval.",
                HessfixWarning,
                stacklevel=stacklevel,
            )


def _named(index: pd.Index) -> str:
    return listing(map(label_text, index))
