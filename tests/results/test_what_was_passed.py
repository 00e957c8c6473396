"""A result describes the data that were analysed. The oracle is the same call on data that nobody touched."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.imputation.mice import MICE, MICEData

import hessfix

pytestmark = pytest.mark.filterwarnings("ignore")
F = sm.families
needs_formulaic = pytest.mark.skipif(sm.__version__.startswith("0.14"), reason="it has only patsy")


def rescue(fit):
    return hessfix.rescue(fit, rng=0, ess=200, draws=200)


def assert_same_statistics(
    result, expected, names=("scale", "rsquared_adj", "llf", "llnull", "aic", "bic", "df_resid")
):
    for name in filter(lambda name: hasattr(expected, name), names):
        assert getattr(result, name) == pytest.approx(
            getattr(expected, "bic_llf" if name == "bic" and hasattr(expected, "bic_llf") else name), rel=1e-4
        ), name


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: smf.wls("y ~ x", d, weights=d.weight).fit(),
        lambda d: smf.glm("y ~ x", d, var_weights=d.weight).fit(),
        lambda d: smf.glm("time ~ x", d, family=F.Gamma(F.links.Log()), var_weights=d.weight).fit(),
        lambda d: smf.glm("c ~ x", d, family=F.Poisson(), var_weights=d.weight, exposure=d.share).fit(scale="X2"),
    ],
)
def test_rows_of_no_weight_count_in_no_statistic(survey, fit):
    data = survey.assign(weight=survey.share * (survey.z > -0.5))
    result = rescue(fit(data))
    assert_same_statistics(result, fit(data[data.weight > 0]))
    assert len(result.fittedvalues) == len(data)


@pytest.mark.parametrize(("rule", "statistic"), [("X2", "pearson_chi2"), ("dev", "deviance")])
def test_the_scale_of_binomial_counts_takes_the_trials_once(survey, rule, statistic):
    data = survey.assign(trials=survey.c + survey.k + 1)
    result = rescue(smf.glm("c + I(k + 1) ~ x", data, family=F.Binomial()).fit(scale=rule))
    shares = smf.glm("I(c / trials) ~ x", data, family=F.Binomial(), var_weights=data.trials).fit(scale=rule)
    assert result.scale == pytest.approx(getattr(shares, statistic) / shares.df_resid, rel=1e-4)
    assert_allclose(result.bse, shares.bse, rtol=0.15)


def test_the_scale_is_that_of_the_rows_that_are_not_separated_and_of_amounts(survey):
    kept = smf.glm("c0 ~ x", survey[survey.rare == 0], family=F.Poisson()).fit(scale="X2")
    result = rescue(smf.glm("c0 ~ x + rare", survey, family=F.Poisson()).fit(scale="X2"))
    assert_same_statistics(result, kept, ("scale", "llf"))
    amounts = smf.glm("time ~ x", survey, family=F.Poisson())
    assert_same_statistics(rescue(amounts.fit()), amounts.fit(scale="X2"), ["scale"])


@pytest.mark.parametrize("has_formula", [True, False])
def test_data_that_change_after_the_rescue_change_nothing(survey, has_formula):
    def fit(data, outcome, design, weights):
        return (
            smf.wls("y ~ np.exp(x) + g", data, weights=weights) if has_formula else sm.WLS(outcome, design, weights)
        ).fit()

    given = [
        survey.copy(),
        survey.y.to_numpy(copy=True),
        sm.add_constant(survey.x.to_numpy()),
        survey.share.to_numpy(copy=True),
    ]
    original = fit(*given)
    result, expected = rescue(original), rescue(fit(*(part.copy() for part in given)))
    given[0].loc[:, ["y", "x"]] *= 3
    for array in given[1:]:
        array **= 2
    assert result.original is original
    for one in (result, pickle.loads(pickle.dumps(result))):
        assert_same_statistics(one, expected)
        assert_allclose(one.avg_slopes().mean, expected.avg_slopes().mean)


@pytest.mark.parametrize("is_rescued_at_once", [True, False])
def test_the_samples_of_mice_share_a_frame_and_each_keeps_its_data(survey, is_rescued_at_once):
    data = survey[["b", "x", "k", "z"]].assign(x=survey.x.where(survey.w < 1), k=survey.k.where(survey.w > -1))
    imputer, formula, results, expected = MICEData(data), "b ~ x * C(k) + I(x ** 2)", [], []
    for _ in range(3):
        sample = imputer.next_sample()
        results.append((rescue if is_rescued_at_once else lambda model: model)(smf.logit(formula, sample)))
        expected.append(rescue(smf.logit(formula, sample.copy())))
    pooled, expected = (
        hessfix.combine(results if is_rescued_at_once else map(rescue, results)),
        hessfix.combine(expected),
    )
    assert_allclose(pooled.avg_slopes("x").mean, expected.avg_slopes("x").mean)
    assert_allclose(pooled.avg_predictions(by="k").mean, expected.avg_predictions(by="k").mean)


def test_a_column_that_the_design_cannot_vouch_for_is_not_read_from_a_changed_frame(survey):
    data = survey.reset_index(drop=True)
    model = smf.logit("b ~ x", data)
    data.loc[:, ["x", "h"]] = data[["x", "h"]][::-1].set_axis(data.index)
    with pytest.raises(hessfix.InputError):
        rescue(model).avg_predictions(by="h")


@pytest.mark.parametrize("call", [hessfix.rescue, hessfix.diagnose, hessfix.refit, hessfix.firth])
def test_a_pooled_fit_is_refused(survey, call):
    pooled = MICE("y ~ x", sm.OLS, MICEData(survey[["y", "x"]].assign(x=survey.x.where(survey.w < 1)))).fit(1, 2)
    with pytest.raises(hessfix.UnsupportedModelError, match="combine"):
        call(pooled)


@needs_formulaic
@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_formulaic_has_the_callers_names_and_strings(survey, kind, monkeypatch):
    def analyse(engine, kind, cut=0.3):
        def square(values):
            return values**2

        monkeypatch.setattr("statsmodels.formula.options.formula_engine", engine)
        return rescue(smf.ols("y ~ square(x) + I(1.0 * (z > cut)) + h", survey.astype({"h": kind})))

    result, new = analyse("formulaic", kind), survey.astype({"h": kind})[:5]
    const, square, step, male = (
        result.params.filter(like=part).item() for part in ("Intercept", "square", "cut", "h[")
    )
    assert_allclose(
        result.predict(new), const + square * new.x**2 + step * (new.z > 0.3) + male * (survey.h[:5] == "m"), atol=0.05
    )
    assert result.avg_slopes("h").mean.iloc[0] == pytest.approx(male, abs=0.05)
    assert result.avg_slopes("x").mean.iloc[0] == pytest.approx(2 * square * survey.x.mean(), abs=0.01)


@needs_formulaic
def test_a_name_that_has_changed_since_the_fit_is_not_used(survey, monkeypatch):
    monkeypatch.setattr("statsmodels.formula.options.formula_engine", "formulaic")
    cut = 0.3
    model = smf.ols("y ~ I(1.0 * (z > cut))", survey)
    cut += 1
    with pytest.raises(hessfix.InputError, match="uses `cut`"):
        rescue(model).predict(pd.DataFrame({"z": np.ones(1)}))
