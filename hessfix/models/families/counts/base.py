"""What every count regression has in common: its start, its zero cells and its dispersion parameter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.design import Margins, Predictor
from hessfix.likelihood.domain import Edge, HeavyTail
from hessfix.likelihood.information import RowInformation
from hessfix.likelihood.weights import FisherWeight
from hessfix.models.families.counts.distributions import (
    CountFamily,
    GeneralizedPoisson,
    NegativeBinomial,
    Poisson,
    count_data,
)
from hessfix.models.families.counts.underdispersion import LimitedLikelihood
from hessfix.models.inputs import RegressionData
from hessfix.models.kernels.family import Family
from hessfix.models.kernels.index import IndexLikelihood
from hessfix.models.kernels.power_link import PowerLink
from hessfix.models.observations import lineage_of
from hessfix.support.arrays import Array

ZERO_CELL = "have a count of zero that is predicted perfectly"
_WEAK_SCALE = 2.5  # of the prior on a dispersion, in the units of NB2's, of which real counts seldom have more than 5


class CountLikelihood(IndexLikelihood):
    """A count regression whose only parameters are the coefficients. A `link_power` of 0 is the log link."""

    def __init__(self, rows: RegressionData, family: Family, link_power: float = 0.0) -> None:
        self._rows, self._log_family, self._link_power = rows, family, link_power
        if link_power == 0:
            predictor = rows.predictor()
            start, margins = log_mean_start(rows, predictor), [zero_margins(rows.endog, predictor)]
        else:
            level = mean_count(rows) ** link_power
            predictor, family = rows.predictor(outcome_scale=level), PowerLink(family, link_power)
            start, margins = predictor.level(level - (0.0 if rows.offset is None else rows.offset.min())), []
            if link_power < 0:  # the mean falls to 0 as the index grows
                margins = [Margins(rows.exog, predictor.columns, (rows.endog == 0) * 1.0, what=ZERO_CELL)]
        super().__init__(rows.labels, [start], family, count_data(rows.endog), [predictor])
        self.margins, self.has_barrier = margins, link_power > 0
        self.set_regular(concave=link_power == 0)
        if link_power == 0:
            self.information = [count_information(rows.endog, predictor, self._log_family, None)]
        # A negative binomial's likelihood falls only like a power of its mean.
        self.may_plateau[:] = link_power > 0 and isinstance(self._log_family, NegativeBinomial)

    def with_barrier(self, weight: float) -> Likelihood:
        return CountLikelihood(replace(self._rows, endog=self._rows.endog + weight), self._log_family, self._link_power)


def count_family(model: Any) -> CountFamily:
    """Return the family of a Poisson, NegativeBinomialP or GeneralizedPoisson model."""
    lineage = lineage_of(model)
    if "GeneralizedPoisson" in lineage:
        return GeneralizedPoisson(model.parameterization + 1)
    return NegativeBinomial(model.parameterization) if "NegativeBinomialP" in lineage else Poisson()


def count_likelihood(
    rows: RegressionData,
    counts: CountFamily,
    family: Family | None = None,
    *,
    before: Sequence[tuple[Predictor, Array]] = (),
    simpler: str = "Poisson",
) -> IndexLikelihood:
    """Return a regression for the log mean of `counts`, with its dispersion last and the zero cells as its margins.

    `family` modifies `counts`, as truncation does. Its other predictors come `before`, each with its start.
    `simpler` names the model that is left at a dispersion of zero.
    """
    names = [label for predictor, _ in before for label in predictor.labels]
    mean = rows.predictor(first_column=len(names))
    start = np.concatenate([*(start for _, start in before), log_mean_start(rows, mean)])
    names, predictors = [*names, *rows.labels], [*(predictor for predictor, _ in before), mean]
    if isinstance(counts, NegativeBinomial | GeneralizedPoisson):
        poisson_like = 2 if isinstance(counts, NegativeBinomial) else 1
        names, start = [*names, "alpha"], np.append(start, 0.5 * mean_count(rows) ** (poisson_like - counts.power))
    arguments = (names, [start], family or counts, count_data(rows.endog), predictors)
    likelihood = (
        LimitedLikelihood(counts, *arguments) if isinstance(counts, GeneralizedPoisson) else IndexLikelihood(*arguments)
    )
    likelihood.margins = [zero_margins(rows.endog, mean)]
    likelihood.set_regular(concave=False)
    dispersion = likelihood.size - 1 if counts.has_alpha else None
    likelihood.information = [count_information(rows.endog, mean, counts, dispersion, is_modified=family is not None)]
    if isinstance(counts, NegativeBinomial):
        _describe_negative_binomial(likelihood, rows.endog, mean, counts.power, simpler)
    if isinstance(counts, GeneralizedPoisson):
        # The distribution has a limit as its mean grows with the excess, so the likelihood levels off there.
        likelihood.may_plateau[-1] = True
        likelihood.may_plateau[mean.columns] = counts.power != 1
        scale = _WEAK_SCALE * max(float(rows.endog.mean()), 1.0) ** (1 - counts.power)
        likelihood.weak_priors.append(HeavyTail(likelihood.size - 1, scale, ""))
    return likelihood


def count_information(
    endog: Array, mean: Predictor, counts: Family, dispersion: int | None, is_modified: bool = False
) -> RowInformation:
    """Return the information about a log mean. That of the plain counts stands in for truncated or inflated ones."""
    if isinstance(counts, Poisson) and not is_modified:
        return RowInformation(mean.columns, mean, FisherWeight("log"), outcome=endog)
    weight = FisherWeight("log", getattr(counts, "alpha", None) or 0.0, getattr(counts, "power", 2.0))
    is_exact = isinstance(counts, NegativeBinomial) and not is_modified
    return RowInformation(mean.columns, mean, weight, "count", endog, dispersion, is_exact)


def mean_count(rows: RegressionData) -> float:
    """Return the mean count, kept away from zero."""
    return (rows.total(rows.endog) + 0.5) / rows.total(np.ones(len(rows.endog)))


def log_mean_start(rows: RegressionData, predictor: Predictor) -> Array:
    """Return the coefficients that give every row the overall rate."""
    if rows.offset is None:
        return predictor.level(np.log(mean_count(rows)))
    peak = rows.offset.max()
    return predictor.level(np.log((rows.total(rows.endog) + 0.5) / rows.total(np.exp(rows.offset - peak))) - peak)


def zero_margins(endog: Array, predictor: Predictor) -> Margins:
    """Return the margins of counts: a zero is fitted ever better as its log mean falls, and others have a best mean."""
    return Margins(predictor.exog, predictor.columns, -1.0 * (endog == 0), what=ZERO_CELL)


def _describe_negative_binomial(
    likelihood: Likelihood, endog: Array, mean: Predictor, power: float, simpler: str
) -> None:
    j = likelihood.size - 1
    likelihood.lower[j] = 0.0
    likelihood.edges.append(
        Edge(
            j,
            -1,
            f"The likelihood is highest at {likelihood.names[j]} = 0: the counts vary no more than Poisson counts.",
            f"A {simpler} model fits as well with one parameter fewer. If the counts vary much less than "
            "Poisson counts, consider GeneralizedPoisson.",
        )
    )
    # Above power 2, a zero is also fitted ever better as its mean grows.
    likelihood.may_plateau[mean.columns] = power > 2
    # For power 2 the flat posterior falls like alpha ** -spare. For a lower power the mean can grow with alpha,
    # and the likelihood falls only like log(alpha) ** -spare, which is negligible from about 15.
    positives = int((endog > 0).sum())
    spare = positives - mean.rank
    unit = max(float(endog.mean()), 1.0) ** (2 - power)
    likelihood.weak_priors.append(HeavyTail.on_root(j, unit**0.5))
    if spare <= (3 if power >= 2 else 15):
        reason = "no count is above zero" if not positives else f"only {positives} of the counts are above zero"
        likelihood.heavy_tails.append(HeavyTail(j, _WEAK_SCALE * unit, reason, improper=spare <= 1))
