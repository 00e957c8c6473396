"""Poisson and negative binomial rows, and what every count regression has in common."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hessfix.arrays import Array
from hessfix.models.design import Margins, Predictor
from hessfix.models.family import Data, Family, sum_rows
from hessfix.models.index import IndexLikelihood
from hessfix.models.inputs import Regression
from hessfix.models.likelihood import Edge, HeavyTail, Likelihood
from hessfix.models.special import log_factorial, log_rising_ratio, softplus

ZERO_CELL = "have a count of zero that is predicted perfectly"


def count_data(endog: Array) -> list[Array]:
    """The data that the count families take: the counts and their log factorials."""
    return [endog, log_factorial(endog)]


def negative_binomial_logpmf(count: Array, log_mean: Array, log_excess: Array) -> Array:
    """The log probability plus log(count!), where the variance is ``mean * (1 + exp(log_excess))``."""
    size = np.exp(np.minimum(log_mean - log_excess, 690))
    spread = softplus(log_excess)
    # size * spread tends to the mean as the excess vanishes, even after `size` has overflowed.
    zero_term = np.where(log_excess < -40, np.exp(log_mean), size * spread)
    return log_rising_ratio(count, size) + count * (log_mean - spread) - zero_term


class Poisson(Family):
    """Log link."""

    seconds_per_cell = 2e-9

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        return data[0] * indices[0] - np.exp(indices[0]) - data[1]

    def total(self, data: Data, indices: Sequence[Array], weights: Array | None) -> Array:
        linear = _weighted(data[0], weights) @ indices[0] - sum_rows(data[1], weights)
        return np.asarray(linear - sum_rows(np.exp(indices[0], out=indices[0]), weights))

    def slopes(self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]) -> list[Array]:
        return [data[0] - np.exp(indices[0])]

    def curvatures(
        self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]
    ) -> dict[tuple[int, int], Array]:
        return {(0, 0): -np.exp(indices[0])}


class NegativeBinomial(Family):
    """Log link and variance ``mean + alpha * mean**power``. Unless it is given here, alpha is the second index."""

    def __init__(self, power: float, alpha: float | None = None) -> None:
        self.power, self.alpha = power, alpha
        self.seconds_per_cell = 5e-9 if power == 2 else 4e-8

    def _alpha(self, indices: Sequence[Array]) -> Array:
        return indices[1] if self.alpha is None else np.full((1, 1), self.alpha)

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        log_excess = np.log(self._alpha(indices))
        if self.power != 1:
            log_excess = log_excess + (self.power - 1) * indices[0]
        return negative_binomial_logpmf(data[0], indices[0], log_excess) - data[1]

    def total(self, data: Data, indices: Sequence[Array], weights: Array | None) -> Array:
        if self.power != 2 or indices[0].shape[1] < 16:
            return super().total(data, indices, weights)
        alpha, weighted_counts = self._alpha(indices), _weighted(data[0], weights)
        # The gamma functions depend on the row only through its count.
        counts, group = np.unique(data[0][:, 0], return_inverse=True)
        gammas = np.bincount(group, weights) @ log_rising_ratio(counts[:, None], 1 / alpha)
        spread = np.exp(indices[0])
        spread *= alpha
        np.log1p(spread, out=spread)
        values = gammas + weighted_counts @ indices[0] - weighted_counts @ spread
        values -= sum_rows(spread, weights) / alpha[0] + sum_rows(data[1], weights)
        extreme = ~np.isfinite(values) | (alpha[0] < 1e-200)
        if extreme.any():
            values[extreme] = super().total(data, [index[:, extreme] for index in indices], weights)
        return np.asarray(values)


class PowerLink(Family):
    """A count family whose mean is ``index ** (1 / power)``, for a positive index."""

    def __init__(self, family: Family, power: float) -> None:
        self.family, self.power = family, power
        self.seconds_per_cell = family.seconds_per_cell + 5e-9

    def _log_mean(self, indices: Sequence[Array]) -> list[Array]:
        return [np.log(indices[0]) / self.power]

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        return self.family.loglike(data, self._log_mean(indices))

    def slopes(self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]) -> list[Array]:
        return [self.family.slopes(data, self._log_mean(indices), [1.0])[0] / (self.power * indices[0])]

    def curvatures(
        self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]
    ) -> dict[tuple[int, int], Array]:
        inner = self.family.curvatures(data, self._log_mean(indices), [1.0])[0, 0]
        return {(0, 0): inner / (self.power * indices[0]) ** 2 - self.slopes(data, indices, units)[0] / indices[0]}


class CountLikelihood(IndexLikelihood):
    """A count regression whose only parameters are the coefficients. A `link_power` of 0 is the log link."""

    def __init__(self, rows: Regression, family: Family, link_power: float = 0.0) -> None:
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
        self.margins = margins
        self.set_regular(concave=link_power == 0)

    def information_weights(self) -> Callable[[Array], Array] | None:
        return np.exp if isinstance(self.family, Poisson) else None

    def softened(self, weight: float) -> Likelihood | None:
        if self._link_power <= 0:
            return None
        return CountLikelihood(replace(self._rows, endog=self._rows.endog + weight), self._log_family, self._link_power)


def mean_count(rows: Regression) -> float:
    """The mean count, kept away from zero."""
    return (rows.total(rows.endog) + 0.5) / rows.total(np.ones(len(rows.endog)))


def log_mean_start(rows: Regression, predictor: Predictor) -> Array:
    """Coefficients that give every row the overall rate."""
    if rows.offset is None:
        return predictor.level(np.log(mean_count(rows)))
    peak = rows.offset.max()
    return predictor.level(np.log((rows.total(rows.endog) + 0.5) / rows.total(np.exp(rows.offset - peak))) - peak)


def zero_margins(endog: Array, predictor: Predictor) -> Margins:
    """A zero count is fitted ever better as its log mean falls; any other count has a best mean."""
    return Margins(predictor.exog, predictor.columns, -1.0 * (endog == 0), what=ZERO_CELL)


def describe_dispersion(
    likelihood: Likelihood, j: int, endog: Array, predictor: Predictor, power: float, simpler: str = "Poisson"
) -> None:
    """Record the range, the edge and the tail of a negative binomial's alpha, which is parameter j."""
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
    # For power 2 the flat posterior falls like alpha ** -spare. For a lower power the mean can grow with alpha,
    # and the likelihood falls only like log(alpha) ** -spare, which is negligible from about 15.
    positives = int((endog > 0).sum())
    spare = positives - predictor.rank
    if spare <= (3 if power >= 2 else 15):
        scale = 2.5 * max(float(endog.mean()), 1.0) ** (2 - power)
        reason = f"only {positives} counts are above zero"
        likelihood.heavy_tails.append(HeavyTail(j, scale, reason, improper=spare <= 1))


def _weighted(column: Array, weights: Array | None) -> Array:
    return column[:, 0] if weights is None else column[:, 0] * weights
