"""The methods of a result that move whole variables, and average over the sample.

A variable is one of the formula's, or a column if the model has no formula.
"""

from typing import Any

from hessfix.models.prediction import Response, Sample
from hessfix.results.quantities.cautions import checked
from hessfix.results.quantities.curves import average_predictions
from hessfix.results.quantities.pooled import over_imputations
from hessfix.results.quantities.quantities import MarginalEffects, Predictions
from hessfix.results.quantities.slopes import average_slopes
from hessfix.results.source import Source
from hessfix.support.quiet import quiet


@over_imputations
def avg_slopes(
    source: Source,
    variables: Any = None,
    *,
    by: Any = None,
    which: str | None = None,
    offset: Any = None,
    exposure: Any = None,
) -> MarginalEffects:
    """Return the average effect of each variable, through all its terms: powers, splines and interactions.

    A number gets its derivative, a 0/1 variable its change from 0 to 1, and a factor the change from its reference
    level to each other level, in a row such as ``"race: b vs a"``.

    Parameters
    ----------
    variables : str or list of str, optional
        By default all, but for a factor with many levels.
    by : str, Series, array or list of these, optional
        Average within each group of rows: columns of the model's data, or a label for each row.
    which : str, optional
        As for `predict`.
    offset, exposure : array_like, optional
        By default the model's own. ``exposure=1`` gives the effect on a rate.

    Returns
    -------
    MarginalEffects
        Indexed by variable, then by group, then by class if the outcome has several.

    Examples
    --------
    >>> result.avg_slopes(["exper", "educ"], by="city")  # doctest: +SKIP
    """
    with quiet():
        sample, response = sample_of(source, which, offset, exposure)
        found = average_slopes(source.record, sample, response, variables, by)
    return checked(found, sample=sample)


@over_imputations
def avg_predictions(
    source: Source,
    variables: Any = None,
    *,
    by: Any = None,
    which: str | None = None,
    offset: Any = None,
    exposure: Any = None,
) -> Predictions:
    """Return the average prediction, with some variables set in every row and the others as they were observed.

    Parameters
    ----------
    variables : dict, str or list of str, optional
        The values of each variable, such as ``{"exper": [0, 10, 20]}``; several variables are crossed. One that is
        only named takes its levels, or its extremes and quartiles. By default nothing is set.
    by, which, offset, exposure
        As for `avg_slopes`.

    Returns
    -------
    Predictions
        Indexed by the variables' values, then by group, then by class if the outcome has several.
    """
    with quiet():
        sample, response = sample_of(source, which, offset, exposure)
        found = average_predictions(source.record, sample, response, variables, by)
    return checked(found, sample=sample)


def sample_of(source: Source, which: str | None, offset: Any, exposure: Any) -> tuple[Sample, Response]:
    regression = source.original.regression()
    response = regression.response(which)
    return Sample(regression, offset, exposure), response
