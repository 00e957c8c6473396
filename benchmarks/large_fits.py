"""Large models that fail in statsmodels, from simulated data. Each takes its number of rows."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel


def _design(rows, columns):
    """A generator, a constant with normal columns, and an index of modest spread."""
    rng = np.random.default_rng(rows + columns)
    exog = rng.normal(size=(rows, columns))
    exog[:, 0] = 1
    return rng, exog, exog @ rng.uniform(-0.7, 0.7, columns) / np.sqrt(columns)


def _dummy(rng, allowed, count):
    """1 in `count` of the allowed rows."""
    column = np.zeros(len(allowed))
    column[rng.choice(np.flatnonzero(allowed), count, replace=False)] = 1
    return column


def healthy_logit(rows=1_000_000):
    rng, exog, index = _design(rows, 20)
    return sm.Logit(rng.binomial(1, special.expit(index)), exog)


def redundant_logit(rows=1_000_000):
    model = healthy_logit(rows)
    return sm.Logit(model.endog, np.column_stack([model.exog, model.exog[:, 3] - model.exog[:, 4]]))


def separated_logit(rows=1_000_000):
    rng, exog, index = _design(rows, 20)
    endog = rng.binomial(1, special.expit(index))
    return sm.Logit(endog, np.column_stack([exog, _dummy(rng, endog == 1, 40)]))


def rare_events_on_dummies(rows=20_000):
    """Full sets of dummies for four factors with uneven levels, of which many have no event."""
    rng = np.random.default_rng(1)
    levels = {"device": 3, "hour": 12, "page": 25, "region": 50}
    shares = {name: 1 / np.arange(1, count + 1) ** 1.4 for name, count in levels.items()}
    frame = pd.DataFrame({name: rng.choice(len(p), rows, p=p / p.sum()) for name, p in shares.items()})
    endog = rng.binomial(1, special.expit(-3.8 + 0.4 * (frame.device == 1) - 0.3 * (frame.page == 0)))
    return sm.Logit(endog, sm.add_constant(pd.get_dummies(frame.astype(str), dtype=float)))


def multinomial(rows=160_000):
    """Three classes on skewed amounts that are mostly zero. One amount occurs only in the first class."""
    rng = np.random.default_rng(2)
    size = rng.normal(size=(rows, 1))
    is_held = rng.random((rows, 28)) < special.expit(size - np.linspace(-0.5, 3.5, 28))
    amounts = is_held * np.exp(7 + 0.7 * size + 1.4 * rng.normal(size=(rows, 28)))
    endog = (rng.random(rows) < special.expit(1.3 * size[:, 0] - 1.2)) * rng.integers(1, 3, rows)
    only = _dummy(rng, endog == 0, rows // 50) * np.exp(5 + 1.4 * rng.normal(size=rows))
    return sm.MNLogit(endog, np.column_stack([np.ones(rows), rng.poisson(1.0, (rows, 4)), amounts, only]))


def conditional_logit(rows=434_000):
    """One choice from each set of 10 to 50, with ten columns that are constant within the sets."""
    rng = np.random.default_rng(3)
    group = np.repeat(np.arange(rows // 10), rng.integers(10, 51, rows // 10))[:rows]
    varying = np.column_stack([rng.normal(size=(rows, 6)), rng.random((rows, 3)) < 0.25])
    utility = pd.Series(varying @ rng.uniform(-0.7, 0.7, 9) + rng.gumbel(size=rows))
    endog = (utility == utility.groupby(group).transform("max")).to_numpy(dtype=float)
    return ConditionalLogit(endog, np.column_stack([varying, rng.normal(size=(rows, 10))[group]]), groups=group)


def _inflated(rows, model, counts):
    rng, exog, index = _design(rows, 8)
    endog = counts(rng, np.exp(0.5 + index)) * (rng.random(rows) > special.expit(0.6 * exog[:, 1] - 0.8))
    return model(endog, np.column_stack([exog, exog[:, 1] + exog[:, 2]]), exog_infl=exog[:, :3])


def zero_inflated_poisson(rows=500_000):
    return _inflated(rows, sm.ZeroInflatedPoisson, lambda rng, mean: rng.poisson(mean))


def zero_inflated_negative_binomial(rows=500_000):
    return _inflated(rows, sm.ZeroInflatedNegativeBinomialP, lambda rng, mean: rng.negative_binomial(2, 2 / (2 + mean)))


def needless_inflation(rows=500_000):
    """Plain Poisson counts, slightly short of zeros."""
    rng, exog, index = _design(rows, 8)
    endog = rng.poisson(np.exp(0.5 + index))
    return sm.ZeroInflatedPoisson(np.maximum(endog, rng.random(rows) < 0.01), exog)


def probit_with_rare_dummies(rows=1_000_000):
    """Two dummies are separated, and three are only rare."""
    rng, exog, index = _design(rows, 15)
    endog = (index + rng.normal(size=rows) > 0.5) * 1
    rare = [_dummy(rng, endog >= 0, count) for count in (15, 80, 400)]
    return sm.Probit(endog, np.column_stack([exog, *rare, _dummy(rng, endog == 0, 30), _dummy(rng, endog == 1, 8)]))


def poisson_with_zero_cell(rows=1_000_000):
    rng, exog, index = _design(rows, 20)
    exposure = rng.uniform(0.2, 2, rows)
    endog = rng.poisson(exposure * np.exp(index - 1))
    return sm.Poisson(endog, np.column_stack([exog, _dummy(rng, endog == 0, 50)]), exposure=exposure)


def negative_binomial(rows=500_000):
    rng, exog, index = _design(rows, 12)
    endog = rng.negative_binomial(1.5, 1.5 / (1.5 + np.exp(index)))
    return sm.NegativeBinomial(endog, np.column_stack([exog, _dummy(rng, endog == 0, 25)]))


def negative_binomial_at_boundary(rows=500_000):
    rng, exog, index = _design(rows, 12)
    return sm.NegativeBinomial(rng.binomial(60, np.exp(index) / 60), exog)


def ordered(rows=500_000):
    rng, exog, index = _design(rows, 12)
    endog = np.digitize(index + rng.logistic(size=rows), [-1.5, -0.3, 0.6, 2])
    return OrderedModel(endog, np.column_stack([exog[:, 1:], _dummy(rng, endog == 4, 20)]), distr="logit")


def cox(rows=200_000):
    rng, exog, index = _design(rows, 10)
    time, end = rng.exponential(np.exp(-index)), rng.uniform(0, 1.5, rows)
    exog = np.column_stack([exog[:, 1:], _dummy(rng, time > end, 30)])
    return sm.PHReg(np.ceil(1000 * np.minimum(time, end)), exog, status=time <= end)


def weighted_binomial(rows=1_000_000):
    rng, exog, index = _design(rows, 12)
    endog = rng.binomial(1, special.expit(index - 2))
    exog = np.column_stack([exog, _dummy(rng, endog == 0, 30)])
    return sm.GLM(endog, exog, sm.families.Binomial(), freq_weights=rng.integers(1, 5, rows))


def gamma(rows=1_000_000):
    rng, exog, index = _design(rows, 12)
    family = sm.families.Gamma(sm.families.links.Log())
    return sm.GLM(rng.gamma(2, np.exp(index)), np.column_stack([exog, exog[:, 1] - exog[:, 2]]), family)


BROKEN = [
    redundant_logit,
    separated_logit,
    rare_events_on_dummies,
    multinomial,
    conditional_logit,
    zero_inflated_poisson,
    zero_inflated_negative_binomial,
    needless_inflation,
    probit_with_rare_dummies,
    poisson_with_zero_cell,
    negative_binomial,
    negative_binomial_at_boundary,
    ordered,
    cox,
    weighted_binomial,
    gamma,
]
