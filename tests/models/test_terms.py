import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.truncated_model import HurdleCountModel

from hessfix.likelihood.terms import cells_of
from hessfix.models import likelihood_from_fit


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 120
    columns = {"y": rng.poisson(1, n), "x": rng.normal(size=n), "g": rng.choice(list("abc"), n)}
    return pd.DataFrame(columns | {"h": rng.integers(4, size=n), "home town": rng.choice(["p", "q"], n)})


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if not sm.__version__.startswith("0.14"):
        monkeypatch.setattr("statsmodels.formula.options.formula_engine", request.param)
    elif request.param == "formulaic":
        pytest.skip("statsmodels 0.14 has only patsy")
    return request.param


def named(likelihood):
    return {name: [likelihood.names[j] for j in own] for name, own in likelihood.terms.items()}


def test_terms_have_their_columns_variables_and_levels(data, engine):
    likelihood = likelihood_from_fit(smf.poisson("y ~ g + np.log(x + h + 9):C(h) + C(Q('home town'))", data))
    terms = {term.variables: term for term in likelihood.terms_of(0)}
    assert set(terms) == {(), ("g",), ("x", "h"), ("home town",)}
    assert named(likelihood)["g"] == ["g[T.b]", "g[T.c]"] and named(likelihood)["Intercept"] == ["Intercept"]
    assert terms["g",].levels == {"g": ("a", "b", "c")} and terms["home town",].levels == {"home town": ("p", "q")}
    assert len(terms["x", "h"].columns) == 4 and not terms["x", "h"].codings


@pytest.mark.parametrize("coding", ["Treatment", "Sum", "Helmert", "Poly", "Diff"])
@pytest.mark.parametrize("formula", ["{} * g", "{}:g", "g + {}:g", "0 + g:{} + x", "x + {}"])
def test_each_rows_levels_are_read_from_its_columns(data, engine, coding, formula):
    factor = f"C(h, {coding if engine == 'patsy' else 'contr.' + coding.lower()})"
    likelihood = likelihood_from_fit(smf.poisson("y ~ " + formula.format(factor), data))
    terms = likelihood.terms_of(0)
    coded = [term for term in terms if term.codings]
    assert any("h" in term.levels for term in coded)
    for term in coded:
        cells = pd.DataFrame(map(term.cell, cells_of(term, terms, likelihood.predictors[0].exog)))
        assert (cells == data[cells.columns]).all(axis=None)


def test_levels_that_a_dropped_column_merged_are_not_guessed(data):
    likelihood = likelihood_from_fit(smf.poisson("y ~ g", data, drop_cols=["g[T.b]"]))
    terms = likelihood.terms_of(0)
    assert (cells_of(terms[1], terms, likelihood.predictors[0].exog) == np.where(data.g == "c", 2, -1)).all()


def test_a_term_spans_the_equations_that_share_its_design(data):
    assert named(likelihood_from_fit(smf.mnlogit("h ~ x + g", data)))["x"] == ["1:x", "2:x", "3:x"]
    assert named(likelihood_from_fit(HurdleCountModel.from_formula("y ~ x + g", data)))["x"] == ["zm_x", "x"]
    inflated = named(likelihood_from_fit(sm.ZeroInflatedPoisson.from_formula("y ~ x", data, exog_infl=data[["x"]])))
    assert inflated == {"inflate_x": ["inflate_x"], "Intercept": ["Intercept"], "x": ["x"]}


def test_without_a_formula_a_column_is_a_term(data):
    assert named(likelihood_from_fit(sm.Poisson(data.y, data[["x", "h"]]))) == {"x": ["x"], "h": ["h"]}


def test_the_indicators_of_a_factor_are_one_term_but_two_rare_dummies_are_not(data):
    exog = pd.get_dummies(data[["x", "g"]], drop_first=True).assign(war=data.index < 3, flood=data.index > 116)
    likelihood = likelihood_from_fit(sm.Poisson(data.y, exog.astype(float)))
    assert named(likelihood) == {"x": ["x"], "g": ["g_b", "g_c"], "war": ["war"], "flood": ["flood"]}
    assert likelihood.terms_of(0)[1].levels == {"g": (None, "b", "c")}
