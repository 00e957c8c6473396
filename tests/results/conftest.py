import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

import hessfix

ODD_NAMES = ["a<b> & 5%_x", "C(x)[T.a|b]", "=1+1", "[$x$] \\ {#~^} --", '*"q",\'s']


def fit_quietly(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if isinstance(model, sm.OLS | sm.GLM | sm.MixedLM):
            return model.fit(**options)
        return model.fit(disp=False, **options)


def make_people(count, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=count), "w": rng.uniform(1, 3, count), "d": rng.integers(2, size=count)})
    data["g"], data["time"] = rng.choice(["a", "b", "c"], count), rng.uniform(0.5, 2, count)
    index = 0.5 * data.x - 0.3 * data.w + 0.6 * data.d + 0.4 * (data.g == "b") + 0.3
    data["y"] = rng.binomial(1, special.expit(index))
    data["n"] = rng.negative_binomial(3, 3 / (3 + 2 * data.time * np.exp(index)))
    data["zn"] = data.n * rng.binomial(1, special.expit(0.7 + 0.6 * data.x))
    data["level"] = np.digitize(index + rng.logistic(size=count), [-0.5, 0.5, 1.5])
    data["size"] = rng.gamma(4, np.exp(index / 2) / 4)
    data["share"] = rng.beta(8 * special.expit(index), 8 * special.expit(-index))
    data["group"] = np.arange(count) % 30
    data["z"] = index + rng.normal(size=30)[data.group] + rng.normal(size=count)
    return data.set_axis(pd.Index(np.arange(count) * 2 + 7, name="id"))


@pytest.fixture(scope="session")
def fit():
    return fit_quietly


@pytest.fixture(scope="session")
def people():
    return make_people(300)


@pytest.fixture(scope="session")
def crowd():
    return make_people(8000, seed=1)


@pytest.fixture(scope="session")
def healthy(people):
    return hessfix.rescue(
        fit_quietly(smf.logit("y ~ x + np.log(w) + d + g", people)), prior="minimal", rng=0, draws=1000
    )


@pytest.fixture(scope="session")
def trap(people):
    """Every level of g has a dummy, beside the constant."""
    exog = sm.add_constant(people[["x"]].join(pd.get_dummies(people.g, prefix="g", dtype=float)))
    return hessfix.rescue(fit_quietly(sm.GLM(people.y, exog, sm.families.Binomial())), rng=0, draws=1000)


@pytest.fixture(scope="session")
def separated(people):
    """`rare` is 1 only for eight successes."""
    data = people.assign(rare=people.y * (people.y.cumsum() <= 8))
    return hessfix.rescue(fit_quietly(smf.logit("y ~ x + rare", data)), prior="minimal", rng=0)


@pytest.fixture(scope="session")
def unreliable(separated):
    with pytest.warns(hessfix.UnreliableWarning):
        return hessfix.rescue(separated.original, method="sir", prior="flat", rng=0, ess=200, draws=200)


@pytest.fixture(scope="session")
def odd(people):
    """Names that mean something in HTML, LaTeX, Markdown or a spreadsheet, two of them collinear."""
    values = np.random.default_rng(0).normal(size=(len(people), len(ODD_NAMES)))
    values[:, 1] = 2 * values[:, 0]
    exog = pd.DataFrame(values, people.index, ODD_NAMES)
    return hessfix.rescue(fit_quietly(sm.OLS(people.z.rename("<y> & $"), exog)), rng=0, draws=200)


@pytest.fixture(scope="session")
def wide():
    rng = np.random.default_rng(0)
    exog = pd.DataFrame(rng.normal(size=(400, 29)), columns=[f"a_rather_long_name_{j}" for j in range(29)])
    exog["C(a_very_long_factor_name, Treatment(reference='the usual one'))[T.another level]"] = exog.iloc[:, 0] * 1e6
    return hessfix.rescue(fit_quietly(sm.OLS(rng.normal(size=400), exog)), rng=0, ess=500, draws=200)
