"""The designs of the truth study. Each draws a model from known parameters, of which the coefficient of x is judged."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel

CORRELATION = 0.3  # between any two continuous columns
# A binary outcome is whether the index plus this noise is positive.
NOISE = {"logit": "logistic", "probit": "normal", "cloglog": "gumbel"}


@dataclass(frozen=True)
class Design:
    description: str
    simulate: Callable  # from a generator and the slopes to an unfitted model
    slopes: tuple[float, ...]  # the first is that of x
    target: str = "x"
    cluster_size: int = 0  # of consecutive rows
    too_slow: tuple[str, ...] = ()  # estimators that are left out

    def options(self, model):
        if not self.cluster_size:
            return {}
        return {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(len(model.endog)) // self.cluster_size}}


def columns(rng, rows, slopes, treated=0):
    """Standard normal columns, and their index. x is instead a dummy if some rows are `treated`."""
    shared, own = rng.normal(size=(rows, 1)), rng.normal(size=(rows, len(slopes)))
    values = CORRELATION**0.5 * shared + (1 - CORRELATION) ** 0.5 * own
    if treated:
        values[:, 0] = np.arange(rows) < treated
    return pd.DataFrame(values, columns=["x", *(f"z{k}" for k in range(1, len(slopes)))]), values @ slopes


def outcome_model(rng, link, exog, index):
    exog = exog.assign(const=1.0)
    if link == "log":
        return sm.Poisson(rng.poisson(np.exp(index)), exog)
    y = 1 * (index + getattr(rng, NOISE[link])(size=len(index)) > 0)
    if link == "cloglog":
        return sm.GLM(y, exog, sm.families.Binomial(sm.families.links.CLogLog()))
    return (sm.Logit if link == "logit" else sm.Probit)(y, exog)


def regression(rng, slopes, *, rows, level, link="logit", treated=0):
    exog, index = columns(rng, rows, slopes, treated)
    return outcome_model(rng, link, exog, level + index)


def panel(rng, slopes, *, units, periods, level, link, spread):
    """A dummy for each unit. Units with a high x have a high effect, so that shrinking the effects would bias x."""
    exog, _ = columns(rng, units * periods, slopes)
    unit = np.repeat(np.arange(units), periods)
    habit = rng.normal(size=units)
    exog["x"] += 0.6 * habit[unit]
    effects = spread * (0.6 * habit + 0.8 * rng.normal(size=units))
    index = level + effects[unit] + exog.to_numpy() @ slopes
    return outcome_model(rng, link, exog.join(pd.get_dummies(unit, "unit", drop_first=True, dtype=float)), index)


def multinomial(rng, slopes, *, rows):
    exog, index = columns(rng, rows, slopes)
    utilities = np.c_[np.zeros(rows), index - 0.3, 0.8 * exog.z1 - 0.5, exog.z2 - 0.5 * exog.x - 1.5]
    return sm.MNLogit((utilities + rng.gumbel(size=utilities.shape)).argmax(axis=1), exog.assign(const=1.0))


def ordered(rng, slopes, *, rows):
    exog, index = columns(rng, rows, slopes)
    return OrderedModel(np.searchsorted([-2, -0.7, 0.5, 2], index + rng.logistic(size=rows)), exog, distr="logit")


def cox(rng, slopes, *, rows, treated):
    """Weibull times, censored at random."""
    exog, index = columns(rng, rows, slopes, treated)
    time, follow_up = (rng.exponential(size=rows) / np.exp(index)) ** (1 / 1.5), rng.uniform(0.2, 1.0, rows)
    return sm.PHReg(np.minimum(time, follow_up), exog, status=1 * (time < follow_up))


def matched(rng, slopes, *, sets, size):
    exog, index = columns(rng, sets * size, slopes)
    utilities = (index + rng.gumbel(size=len(index))).reshape(sets, size)
    is_case = utilities == utilities.max(axis=1, keepdims=True)
    return ConditionalLogit(1 * is_case.ravel(), exog, groups=np.repeat(np.arange(sets), size))


def negative_binomial(rng, slopes, *, rows, alpha):
    exog, index = columns(rng, rows, slopes)
    y = rng.poisson(np.exp(0.3 + index) * rng.gamma(1 / alpha, alpha, rows))
    return sm.NegativeBinomial(y, exog.assign(const=1.0))


def zero_inflated(rng, slopes, *, rows):
    exog, index = columns(rng, rows, slopes)
    exog = exog.assign(const=1.0)
    y = rng.poisson(np.exp(0.4 + index)) * (rng.random(rows) > special.expit(0.8 * exog.z1.to_numpy() - 1))
    return sm.ZeroInflatedPoisson(y, exog, exog_infl=exog[["z1", "const"]])


def hurdle(rng, slopes, *, rows):
    exog, index = columns(rng, rows, slopes)
    means = np.exp(0.2 + index)
    # After the first event of a Poisson process that has one, the rest of the period is an ordinary one.
    first = -np.log1p(rng.random(rows) * np.expm1(-means))
    crosses = rng.poisson(np.exp(0.5 * exog.x - 0.6 * exog.z1 - 0.4)) > 0
    return HurdleCountModel(crosses * (1 + rng.poisson(means - first)), exog.assign(const=1.0))


def clustered(rng, slopes, *, clusters, size, link):
    """x is a trait of the cluster. The model is right for each row, but a cluster's rows rise and fall together."""
    exog, _ = columns(rng, clusters * size, slopes)
    exog["x"] = np.repeat(rng.normal(size=clusters), size)
    index, shared = exog.to_numpy() @ slopes - 0.5, np.repeat(rng.normal(size=clusters), size)
    if link == "log":
        return sm.Poisson(rng.poisson(np.exp(index + 0.5 * shared - 0.125)), exog.assign(const=1.0))
    uniform = special.ndtr(0.6 * shared + 0.8 * rng.normal(size=len(index)))
    return sm.Logit(1 * (uniform < special.expit(index)), exog.assign(const=1.0))


DESIGNS = {
    "small_logit": Design("Logit, 25 rows, 3 slopes", partial(regression, rows=25, level=0.3), (1.2, -1, 0.5)),
    "strong_logit": Design("Logit, 60 rows, one strong slope", partial(regression, rows=60, level=0), (3.0,)),
    "rare_exposure": Design(
        "Logit, 8 of 80 rows exposed", partial(regression, rows=80, level=-0.3, treated=8), (2.0, 0.7, -0.4)
    ),
    "wide_logit": Design(
        "Logit, 150 rows, 25 slopes", partial(regression, rows=150, level=-0.4), (0.9, -0.9) * 3 + (0,) * 19
    ),
    "rare_events": Design(
        "Logit, about 15 events in 1,000 rows, 8 slopes",
        partial(regression, rows=1000, level=-4.7),
        (0.8, 0.5, -0.5, 0.3, 0, 0, 0, 0),
    ),
    "probit": Design(
        "Probit, 40 rows, 4 slopes", partial(regression, rows=40, level=-0.3, link="probit"), (0.9, -0.6, 0.4, 0)
    ),
    "cloglog": Design(
        "Cloglog, 15 of 50 rows exposed",
        partial(regression, rows=50, level=-1, link="cloglog", treated=15),
        (1.3, 0.6, -0.4),
    ),
    "poisson": Design(
        "Poisson, 12 of 40 rows exposed, mostly zeros",
        partial(regression, rows=40, level=-0.7, link="log", treated=12),
        (-1.0, 0.5, -0.3),
    ),
    "multinomial": Design(
        "Multinomial, 90 rows, 4 classes, 4 columns", partial(multinomial, rows=90), (1.1, -0.6, 0, 0.4), "1:x"
    ),
    "ordered": Design(
        "Ordered logit, 45 rows, 5 levels, 6 slopes", partial(ordered, rows=45), (1.2, -0.8, 0.6, 0, 0, 0)
    ),
    "cox": Design(
        "Cox, about 18 failures in 60 rows, 4 slopes", partial(cox, rows=60, treated=24), (-1.2, 0.7, -0.5, 0)
    ),
    "conditional": Design(
        "Conditional logit, 25 sets of 4, 4 slopes", partial(matched, sets=25, size=4), (1.2, -0.8, 0.5, 0)
    ),
    "negative_binomial": Design(
        "Negative binomial, 40 rows, 4 slopes", partial(negative_binomial, rows=40, alpha=0.8), (0.6, -0.4, 0.2, 0)
    ),
    "zero_inflated": Design("Zero-inflated Poisson, 80 rows", partial(zero_inflated, rows=80), (0.5, -0.3, 0)),
    "hurdle": Design("Poisson hurdle, 70 rows", partial(hurdle, rows=70), (0.6, -0.3, 0)),
    "clustered_logit": Design(
        "Logit, 40 clusters of 10", partial(clustered, clusters=40, size=10, link="logit"), (0.6, -0.4), cluster_size=10
    ),
    "clustered_poisson": Design(
        "Poisson, 60 clusters of 6", partial(clustered, clusters=60, size=6, link="log"), (0.4, -0.3), cluster_size=6
    ),
    "panel_logit": Design(
        "Logit, 40 units, 5 periods",
        partial(panel, units=40, periods=5, level=-0.5, link="logit", spread=1.0),
        (1, -0.5),
    ),
    "panel_rare_events": Design(
        "Logit, 200 units, 6 periods, 75% of the units with no event",
        partial(panel, units=200, periods=6, level=-4.0, link="logit", spread=1.0),
        (1, -0.5),
        too_slow=("Minimal",),
    ),
    "panel_probit": Design(
        "Probit, 25 units, 8 periods",
        partial(panel, units=25, periods=8, level=-0.3, link="probit", spread=0.7),
        (0.6, -0.3),
    ),
    "panel_poisson": Design(
        "Poisson, 40 units, 4 periods",
        partial(panel, units=40, periods=4, level=-1.2, link="log", spread=0.8),
        (0.4, -0.3),
    ),
}
