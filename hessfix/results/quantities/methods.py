"""The methods of a result that give quantities of interest. All come from the draws, never from the delta method."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from hessfix.models.prediction import PredictionModel, PredictionRows, Response, Sample, read_rows
from hessfix.models.prediction.variables import shared_terms
from hessfix.results.base import Original
from hessfix.results.estimates import pvalues
from hessfix.results.quantities import contrasts, predictions
from hessfix.results.quantities.cautions import caution, checked, named, warn
from hessfix.results.quantities.custom import custom
from hessfix.results.quantities.margins import marginal_effects
from hessfix.results.quantities.pooled import over_imputations
from hessfix.results.quantities.quantities import Contrasts, MarginalEffects, Predictions, Quantities
from hessfix.results.source import Source
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet


@over_imputations
def predict(
    source: Source,
    exog: Any = None,
    transform: bool = True,
    *,
    which: str | None = None,
    offset: Any = None,
    exposure: Any = None,
    exog_infl: Any = None,
    exog_precision: Any = None,
) -> Any:
    """Return the posterior mean of each prediction, which is not the prediction at the posterior mean.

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
        regression, response, rows = asked_rows(
            source.original, which, transform, offset, exposure, exog, exog_infl, exog_precision
        )
        means, heavy, undetermined = predictions.mean_predictions(source.record, regression, response, rows)
    caution(source.record, heavy)
    if len(undetermined):
        warn(
            f"The data do not determine {len(undetermined):,} of these {len(rows):,} predictions, so they reflect "
            f"the prior: {named(undetermined)}. `get_prediction` marks each row."
        )
    return means


@over_imputations
def get_prediction(
    source: Source,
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
    """Return predictions with their standard deviations and intervals, and whether the data determine each.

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
        asked = asked_rows(source.original, which, transform, offset, exposure, exog, exog_infl, exog_precision)
        found = predictions.predictions(source.record, *asked, average)
    return checked(found)


@over_imputations
def get_margeff(
    source: Source,
    at: str = "overall",
    method: str = "dydx",
    atexog: Any = None,
    dummy: bool = True,
    *,
    which: str | None = None,
) -> MarginalEffects:
    """Return the marginal effect of each column of the design. For that of a variable, use `avg_slopes`.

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
        regression = source.original.regression()
        found = marginal_effects(source.record, regression, which, at, method, atexog, dummy)
        shared = shared_terms(regression)
    if shared:
        warn(
            f"Several columns depend on {listing(shared)}. As in statsmodels, each column is moved with the others "
            "held still, which is not the effect of the variable. `avg_slopes` and `first_difference` give that."
        )
    return checked(found)


@over_imputations
def first_difference(
    source: Source, before: Any, after: Any, *, which: str | None = None, offset: Any = None, exposure: Any = None
) -> Quantities:
    """Return the change in the prediction from one scenario to another.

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
        record, regression, sample = source.record, source.original.regression(), None
        response = regression.response(which)
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            sample = Sample(regression, offset, exposure)
            found = predictions.first_difference(record, sample, response, before, after)
        else:
            found = predictions.row_differences(record, regression, response, (before, after), offset, exposure)
    return checked(found, sample=sample)


def ratios(source: Source) -> Quantities:
    """Return odds, rate, risk or hazard ratios: the exponentials of the coefficients. Report their ``median``.

    Returns
    -------
    Quantities

    Warns
    -----
    HessfixWarning
        If a ratio has no mean, as is usual under separation. Its median and interval are sound.
    """
    with quiet():
        found = contrasts.ratios(source.record, source.ratio_kinds())
        if len(separated := found._index[found._index.isin(source.record.separated)]):
            tests = pvalues(source, pd.Index(source.record.names).get_indexer(separated))
            found._by_ratio = dict(zip(found._index.get_indexer(separated).tolist(), tests, strict=True))
    return checked(found, uses_draws=False)


def t_test(source: Source, r_matrix: Any) -> Contrasts:
    """Return the posterior of linear combinations of the parameters, and whether the data determine each.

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
        found = contrasts.contrasts(source.record, r_matrix)
    return checked(found, uses_draws=False)


def quantity(source: Source, function: Callable[[pd.Series], Any]) -> Quantities:
    """Return the posterior of any function of the parameters.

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
        found = custom(source.record, function)
    return checked(found)


def asked_rows(
    original: Original, which: str | None, transform: bool, offset: Any, exposure: Any, *data: Any
) -> tuple[PredictionModel, Response, PredictionRows]:
    """Return the model's equations, the response and the rows. `data` are `exog` and any second designs."""
    regression = original.regression()
    response, given = (
        regression.response(which),
        dict(zip(("exog", "exog_infl", "exog_precision"), data, strict=False)),
    )
    return regression, response, read_rows(regression, response, given, transform, offset, exposure)
