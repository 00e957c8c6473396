import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import hessfix
from hessfix.inference.likelihood_ratio.pooled import pooled_ratio
from hessfix.inference.likelihood_ratio.statistics import Ratio


def imputed(k):
    """A third of x is imputed. `rare` is separated unless k is 0."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=120), "rare": 1.0 * (np.arange(120) < 8)})
    data["y"] = (data.x + rng.logistic(size=120) > 0) * (1 - data.rare)
    data.loc[::3, "x"] = np.random.default_rng(k + 1).normal(size=40)
    data.loc[data.y.idxmax(), "rare"] = float(k == 0)
    return data


@pytest.fixture(scope="module")
def parts():
    return [hessfix.rescue(smf.logit("y ~ x + rare", imputed(k)), rng=k) for k in range(4)]


def test_moments_follow_rubins_rules(parts):
    pooled, means = hessfix.combine(parts), pd.DataFrame([part.params for part in parts])
    between, within = 1.25 * means.var(), np.mean([part.bse**2 for part in parts], axis=0)
    assert isinstance(pooled, hessfix.RescueResults)
    assert_allclose(pooled.params, means.mean())
    assert_allclose(pooled.bse**2, between + within)
    assert_allclose(pooled.between_share, between / (between + within))
    assert_allclose(pooled.sensitivity["shift"], np.mean([part.sensitivity["shift"] for part in parts], axis=0))
    assert_allclose(pooled.draws.std(), np.sqrt(within + means.var(ddof=0)), rtol=0.08)
    assert pooled.modes.index.to_numpy().sum() == pytest.approx(1)


def test_a_term_that_is_separated_in_some_imputations_is_marked_and_tested(parts):
    pooled = hessfix.combine(parts)
    roots = [-np.sqrt(part.lr_test_terms().statistic["rare"]) for part in parts]
    between = 1.25 * np.var(roots, ddof=1)
    expected = 2 * stats.t.cdf(np.mean(roots) / np.sqrt(1 + between), 3 * (1 + 1 / between) ** 2)
    assert pooled.pvalues["rare"] == pytest.approx(expected)
    for part in ("rare (s)", "3 of the 4 have this problem", "between_share"):
        assert part in " ".join(str(pooled.summary()).split())
    assert "4 imputed data sets" in pooled.methods_paragraph()
    assert "rare" in summary_col([pooled], stars=True).as_text()
    assert pooled.wald_test("x = 0").statistic == pytest.approx(pooled.tvalues["x"] ** 2)
    assert "posterior sd" in str(pooled.comparison())
    with pytest.raises(AttributeError, match="`imputations`"):
        _ = pooled.aic


@pytest.mark.parametrize(("rows", "count", "shift"), [(25, 5, 0.2), (200, 3, 0.1), (200, 5, 0.0)])
def test_least_squares_gets_the_interval_of_barnard_and_rubin(rows, count, shift):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=rows), "e": rng.normal(size=rows)})
    models = [smf.ols("y ~ x", data.assign(y=data.e + (0.2 + shift * k) * data.x)) for k in range(count)]
    means, errors = np.array([(fit.params.x, fit.bse.x) for fit in (model.fit() for model in models)]).T
    between = (1 + 1 / count) * means.var(ddof=1)
    total = np.mean(errors**2) + between
    df = 1 / ((between / total) ** 2 / (count - 1) + (rows + 1) / (rows - 1) / (rows - 2) / (1 - between / total))
    pooled = pickle.loads(pickle.dumps(hessfix.combine(hessfix.rescue(one, rng=0, ess=8000) for one in models)))
    for found in (pooled.conf_int().loc["x"], pooled.t_test("x").conf_int(), pooled.avg_slopes().conf_int()):
        assert np.ptp(found) / 2 == pytest.approx(np.sqrt(total) * stats.t.isf(0.025, df), rel=0.05)
    assert pooled.df["x"] == pytest.approx(df, rel=0.05)
    assert stats.t.isf(pooled.pvalues["x"] / 2, df) == pytest.approx(abs(means.mean()) / np.sqrt(total), rel=0.05)


def test_a_separated_term_keeps_its_skew(parts):
    pooled = hessfix.combine(parts[1:])
    (low, high), median = pooled.conf_int().loc["rare"], pooled.draws["rare"].median()
    assert median - low > 1.3 * (high - median)
    assert_allclose([low, high], pooled.draws["rare"].quantile([0.025, 0.975]), atol=0.15 * pooled.bse["rare"])


def test_identical_imputations_under_cr2_claim_no_more_than_one_does():
    options = {"cov_type": "CR2", "cov_kwds": {"groups": np.arange(120) % 6}, "rng": 0}
    one = hessfix.rescue(smf.logit("y ~ x + rare", imputed(1)), **options)
    pooled = hessfix.combine([one] * 3)
    assert 0.6 * one.df["x"] < pooled.df["x"] <= one.df["x"]
    assert pooled.pvalues["rare"] == pytest.approx(one.pvalues["rare"])


def test_pooled_tests_are_the_imputations_own_where_they_agree_and_null_where_their_signs_cancel():
    with np.errstate(divide="ignore"):
        assert pooled_ratio([Ratio(7.0, 0.0, 3.0)] * 5)[:2] == pytest.approx((7, stats.chi2.sf(7, 3)))
    assert pooled_ratio([Ratio(9.0, 0.0, 1.0, sign) for sign in (1, -1)]).pvalue == 1
    assert np.isnan(pooled_ratio([Ratio(9.0, 0.0, df) for df in (2.0, 3.0)]).pvalue)


def test_pooled_joint_tests_hold_their_level():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(1500):  # each of three estimates has a quarter of its information missing
        estimates = rng.normal(size=3) * np.sqrt(4 / 3) + rng.normal(size=(20, 3)) * np.sqrt(1 / 3)
        pvalues.append(pooled_ratio([Ratio(value, 0.0, 3.0) for value in np.sum(estimates**2, axis=1)]).pvalue)
    assert 0.03 < np.mean(np.array(pvalues) < 0.05) < 0.08


def test_each_imputations_draws_go_with_its_own_rows(parts):
    pooled, own = hessfix.combine(parts), [part.first_difference({"x": 0}, {"x": 1}) for part in parts]
    found = pooled.first_difference({"x": 0}, {"x": 1})
    assert_allclose(found.draws[1::4], own[1].draws[:1000])
    assert_allclose(found.mean, np.mean([one.mean for one in own]), atol=0.003)
    assert_allclose(pooled.avg_slopes("x").draws[2::4], parts[2].avg_slopes("x").draws[:1000])
    curve = pooled.plot_predictions({"x": [0, 1]}).axes[0].lines[0].get_ydata()
    assert_allclose(curve, pooled.avg_predictions({"x": [0, 1]}).mean)
    with pytest.raises(hessfix.InputError, match="different rows"):
        pooled.avg_predictions("x")
    rows = pd.DataFrame({"x": [0.0, 1.0], "rare": 0.0})
    assert_allclose(pooled.predict(rows), np.mean([part.predict(rows) for part in parts], axis=0))


def test_one_unreliable_part_makes_the_whole_unreliable(parts):
    with pytest.warns(hessfix.UnreliableWarning):
        bad = hessfix.rescue(parts[1].original, method="sir", prior="flat", rng=0, ess=200, draws=200)
    pooled = hessfix.combine([parts[0], bad])
    assert hessfix.combine(parts).reliable
    assert not pooled.reliable
    assert pooled.pvalues.isna().all()
    assert "Imputation 1 is not reliable" in str(pooled.summary())


def test_mismatches_are_refused_by_name(parts):
    def other(formula, model=smf.logit):
        return [parts[0], hessfix.rescue(model(formula, imputed(1)), rng=0, ess=200)]

    for results, message in (
        (other("y ~ x + I(x**2)"), r"result 1 lacks rare and also has I\(x \*\* 2\)"),
        (other("y ~ rare + x"), "rare and x in another order"),
        (other("y ~ x + rare", smf.probit), "is Probit"),
        (parts[:1], "two or more"),
        (parts[0], "two or more"),
        ([parts[0], parts[0].original], "item 1 is a Logit"),
        ([hessfix.combine(parts), parts[0]], "already combined"),
    ):
        with pytest.raises(hessfix.InputError, match=message):
            hessfix.combine(results)


def test_it_says_the_same_after_pickling(parts):
    pooled = hessfix.combine(parts)
    stored = pickle.loads(pickle.dumps(pooled))
    assert str(stored.summary()) == str(pooled.summary())
    assert_allclose(stored.lr_test_terms(), pooled.lr_test_terms(), atol=1e-4)


def test_format_1_opens_whole():
    """Two imputations without their models. The file is never written again."""
    stored = pickle.loads((Path(__file__).parent / "stored" / "combined_format_1.pickle").read_bytes())
    found = [stored.params["rare"], stored.pvalues["rare"], stored.between_share["x"]]
    assert_allclose(found, [-3.286024, 0.03318298, 0.08367282], rtol=1e-5)
    assert "rare (s)" in str(stored.summary())
