"""What `firth` refuses, and how its result prints, joins tables and is stored."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.iolib.summary2 import summary_col
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hessfix
from hessfix.support.quiet import quiet

LINKS = sm.families.links


class OwnLogit(sm.Logit):
    def loglike(self, params):
        return 2 * super().loglike(params)


class PenalizedLogit(PenalizedMixin, sm.Logit):
    pass


REFUSED = {
    "OLS": lambda y, x: sm.OLS(y, x),
    "NegativeBinomial": lambda y, x: sm.NegativeBinomial(y, x),
    "ZeroInflatedPoisson": lambda y, x: sm.ZeroInflatedPoisson(y, x),
    "OrderedModel": lambda y, x: OrderedModel(y, x[["age"]]),
    "GEE": lambda y, x: sm.GEE(y, x, np.arange(120) % 9, family=sm.families.Binomial()),
    "family Gaussian": lambda y, x: sm.GLM(y, x),
    "Log link for a Binomial": lambda y, x: sm.GLM(y, x, sm.families.Binomial(LINKS.Log())),
    "Sqrt link for a Poisson": lambda y, x: sm.GLM(y, x, sm.families.Poisson(LINKS.Sqrt())),
    "OwnLogit": OwnLogit,
    "penalized already. Pass": PenalizedLogit,
    "penalized already": lambda y, x: sm.Logit(y, x).fit_regularized(alpha=1, disp=0),
    "constrained": lambda y, x: sm.GLM(y, x, sm.families.Poisson()).fit_constrained("age = 0"),
    "cov_type='HC1'": lambda y, x: sm.Logit(y, x).fit(disp=0, cov_type="HC1"),
    "cov_type='cluster'": lambda y, x: sm.PHReg(x.age, x[["smoke"]], status=y).fit(groups=np.arange(120) % 9),
    "quasi-likelihood": lambda y, x: sm.GLM(y, x, sm.families.Poisson()).fit(scale="X2"),
    "amounts": lambda y, x: sm.Poisson(y * x.age, x),
}


@pytest.mark.parametrize("words", REFUSED)
def test_anything_else_is_refused_by_name(words, logit_rows):
    with quiet():
        fit = REFUSED[words](*logit_rows)
    with pytest.raises(hessfix.UnsupportedModelError, match=f"`firth` does not support .*{words}"):
        hessfix.firth(fit)


def test_bad_input_is_named(logit_rows):
    result = hessfix.firth(sm.Logit(*logit_rows))
    for words, call in {
        "got a DataFrame": lambda: hessfix.firth(logit_rows[1]),
        "result.original": lambda: hessfix.firth(result),
        "No column varies": lambda: hessfix.firth(sm.PHReg(np.arange(1.0, 6), np.ones((5, 1)))),
        "`alpha`": lambda: result.conf_int(95),
        "Did you mean 'smoke'": lambda: result.conf_int(cols="smoker"),
        "`method`": lambda: result.conf_int(method="pl"),
    }.items():
        with pytest.raises(hessfix.InputError, match=words):
            call()


def test_a_fit_is_not_changed_and_answers_as_its_model(logit_rows):
    fit = sm.GLM(*logit_rows, sm.families.Binomial()).fit()
    assert (
        fit.model.endog_names and fit.model.exog_names and fit.model.data.row_labels is not None
    )  # cached on first use
    before = pickle.dumps(fit)
    result = hessfix.firth(fit)
    assert result.summary().cells == hessfix.firth(sm.Logit(*logit_rows)).summary().cells
    assert pickle.dumps(fit) == before and result.original is fit and result.nobs == 120


def test_data_that_change_afterwards_are_not_profiled(logit_rows):
    model = sm.MNLogit(logit_rows[0], logit_rows[1].to_numpy(copy=True))
    result = hessfix.firth(model)
    model.exog[:, 1] += 5
    with pytest.raises(hessfix.InputError, match="data have changed"):
        result.conf_int()


def test_intervals_can_be_chosen_and_of_walds_kind(separated_rows):
    result = hessfix.firth(sm.Logit(*separated_rows))
    some = result.conf_int(0.1, cols=["rare", "age"])
    pd.testing.assert_frame_equal(some, hessfix.firth(sm.Logit(*separated_rows)).conf_int(0.1).loc[["rare", "age"]])
    assert_allclose(result.conf_int(method="wald")[1], result.params + 1.959964 * result.bse, rtol=1e-6)


def test_the_summary_names_the_penalty_and_folds_a_large_factor(logit_rows):
    data = logit_rows[1].assign(low=logit_rows[0], ward=np.arange(120) % 24)
    result = hessfix.firth(smf.probit("low ~ age + C(ward)", data))
    table = result.summary()
    assert table.labels == ["Intercept", "age"] and len(result.summary(fold=False).labels) == 25
    assert "24 levels" in str(table) and "probit link's expected information" in str(table)


def test_the_summary_says_that_weights_were_ignored(logit_rows):
    with quiet():
        model = sm.Logit(*logit_rows, freq_weights=1 + np.arange(120) % 3)
    assert "`freq_weights` but ignores it" in " ".join(hessfix.firth(model).summary().sections["Notes"])


def test_it_stands_beside_a_rescued_fit(separated_rows):
    stargazer = pytest.importorskip("stargazer.stargazer").Stargazer
    model = sm.Logit(*separated_rows)
    results = [hessfix.rescue(model, rng=0, ess=100, draws=100), hessfix.firth(model)]
    age, error = results[1].params["age"], results[1].bse["rare"]
    text = summary_col(results, stars=True).as_text()
    assert f"{age:.4f}***" in text and f"({error:.4f})" in text
    assert f"({error:.3f})" in stargazer(results).render_latex()


def test_a_pickle_gives_the_same_figures_and_new_ones(separated_rows):
    result = hessfix.firth(smf.logit("low ~ age + rare", separated_rows[1].assign(low=separated_rows[0])))
    opened = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    assert str(opened.summary()) == str(result.summary())
    assert_allclose(opened.conf_int(0.2), result.conf_int(0.2))


def test_a_pickle_whose_model_is_lost_keeps_its_table(separated_rows):
    model = sm.Logit(*separated_rows)
    model.note = lambda: None
    result = hessfix.firth(model)
    opened = pickle.loads(pickle.dumps(result))
    assert str(opened.summary()) == str(result.summary())
    with pytest.raises(hessfix.HessfixError, match="was not stored"):
        opened.conf_int(0.2)


def test_a_newer_format_is_refused(logit_rows):
    result = hessfix.firth(sm.Logit(*logit_rows))
    with pytest.raises(hessfix.InputError, match="newer hessfix"):
        result.__setstate__(result.__getstate__() | {"format": 99})
