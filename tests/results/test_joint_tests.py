import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import hessfix
from hessfix import HessfixWarning, InputError


def test_terms_match_refits_without_them(healthy, people, fit):
    table, terms = healthy.lr_test_terms(), ["x", "np.log(w)", "d", "g"]
    for term in terms:
        without = fit(smf.logit("y ~ " + " + ".join(other for other in terms if other != term), people))
        statistic, df = 2 * (healthy.original.llf - without.llf), 1 + (term == "g")
        assert_allclose(table.loc[term], [statistic, stats.chi2.sf(statistic, df), df], atol=1e-4)
    with pytest.raises(InputError, match=r"not a term.*The terms are Intercept"):
        healthy.lr_test_terms("z")


def test_a_multinomial_term_is_tested_in_every_class(people, fit):
    full, null = (fit(smf.mnlogit(formula, people)) for formula in ("level ~ x + g", "level ~ x"))
    row = hessfix.rescue(full, rng=0, ess=200).lr_test_terms("g").loc["g"]
    assert (row.statistic, row.df_constraint) == (pytest.approx(2 * (full.llf - null.llf), abs=1e-4), 6)


def test_wald_tests_are_near_those_of_statsmodels(healthy, trap, people, fit):
    theirs = healthy.original.wald_test_terms(scalar=True).table
    assert_allclose(
        np.sqrt(healthy.wald_test_terms().table.statistic), np.sqrt(theirs.statistic.astype(float)), atol=0.15
    )
    ours, expected = (one.wald_test("x = 0.5, d = 0", scalar=True) for one in (healthy, healthy.original))
    assert (ours.statistic, ours.df_denom) == (pytest.approx(expected.statistic, rel=0.15), 2)
    assert healthy.wald_test("x = 0, 2 * x = 0").statistic == pytest.approx(healthy.tvalues["x"] ** 2)
    reduced = fit(smf.logit("y ~ x + g", people)).wald_test_terms(scalar=True).table.loc["g"]
    assert_allclose(
        trap.wald_test_terms().table.loc["g", ["statistic", "df_constraint"]], [reduced.statistic, 2], atol=0.5
    )


def test_wald_tests_are_withheld_where_they_would_mislead(separated, unreliable, wide):
    with pytest.raises(InputError, match="lr_test_terms"):
        separated.wald_test("rare = 0")
    with pytest.warns(HessfixWarning, match="no Wald test of rare"):
        assert separated.wald_test_terms().table.pvalue.isna().tolist() == [False, False, True]
    with pytest.warns(hessfix.UnreliableWarning):
        assert np.isnan(unreliable.wald_test("x = 0").pvalue)
    few = hessfix.rescue(wide.original, rng=0, ess=50)
    object.__setattr__(few._record, "ess", 100.0)
    with pytest.raises(InputError, match="ess=700"):
        few.wald_test(np.eye(30)[1:29])


def test_a_separated_term_has_a_p_value_and_a_one_sided_interval(separated, fit):
    data = separated.original.model.data.frame
    best, (low, high) = (
        fit(smf.logit("y ~ x", data[data.rare == 0])).llf,
        separated.conf_int(0.1, method="profile").loc["rare"],
    )
    null, at_bound = (fit(smf.logit("y ~ x", data, offset=value * data.rare)).llf for value in (0, low))
    assert separated.pvalues["rare"] == pytest.approx(stats.chi2.sf(2 * (best - null), 1), rel=1e-3)
    assert (2 * (best - at_bound), high) == (pytest.approx(stats.chi2.isf(0.1, 1), abs=0.002), np.inf)
    with pytest.warns(HessfixWarning):
        assert_allclose(separated.ratios().pvalues, separated.pvalues)
    assert list(separated.conf_int(method="profile", cols="x").index) == ["x"]
    with pytest.raises(InputError, match="`method`"):
        separated.conf_int(method="wald")


def test_no_p_value_is_below_what_the_draws_resolve(crowd):
    result = hessfix.rescue(smf.logit("y ~ x", crowd), rng=0, draws=500)
    floor = 2 / (result.ess + 1)
    assert result.pvalues["x"] == result.t_test("x = 0").pvalue.item() == result.wald_test("x = 0").pvalue == floor
    assert result.get_margeff().pvalues["x"] == 2 / 501
    assert (result.summary().cells["p"][1], result.get_margeff().summary().cells["p"]) == ("<0.001", ["<0.004"])


def test_tests_that_were_not_stored_come_from_the_stored_model(separated):
    bounded = hessfix.rescue(separated.original, bounds={"x": (0.45, None)}, rng=0, ess=200)
    stored = pickle.loads(pickle.dumps(bounded))
    assert_allclose(stored.conf_int(method="profile"), bounded.conf_int(method="profile"), atol=1e-3)
    assert stored.conf_int(method="profile").loc["x", 0] == 0.45


def test_without_a_model_the_stored_tests_remain_and_the_others_are_refused(separated):
    def twice(x):
        return 2 * x

    result = hessfix.rescue(smf.logit("y ~ twice(x) + rare", separated.original.model.data.frame), rng=0, ess=200)
    stored = pickle.loads(pickle.dumps(result))
    assert (stored.pvalues["rare"], stored.aic) == pytest.approx((separated.pvalues["rare"], separated.aic), rel=1e-3)
    for call in (stored.lr_test_terms, lambda: stored.conf_int(method="profile")):
        with pytest.raises(hessfix.UnsupportedModelError, match="Run `rescue` again"):
            call()


def test_a_quasi_likelihood_divides_the_statistic_by_its_scale(people, fit):
    full = fit(smf.glm("n ~ x + g", people, family=sm.families.Poisson()), scale="X2")
    null = fit(smf.glm("n ~ x", people, family=sm.families.Poisson()))
    result = hessfix.rescue(full, rng=0, ess=200)
    for one in (pickle.loads(pickle.dumps(result)), result):
        assert one.lr_test_terms().statistic["g"] == pytest.approx(
            (null.deviance - full.deviance) / full.scale, rel=1e-3
        )


def test_copies_of_rows_in_a_cluster_add_no_evidence(separated):
    data = separated.original.model.data.frame
    copies = pd.concat([data] * 5).reset_index()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": copies.id}}
    result = hessfix.rescue(smf.logit("y ~ x + rare + g", copies), rng=0, ess=200, **options)
    with pytest.warns(HessfixWarning, match="no likelihood-ratio test of g: it would ignore"):
        table = pickle.loads(pickle.dumps(result)).lr_test_terms()
    once = hessfix.rescue(smf.logit("y ~ x + rare + g", data), rng=0, ess=200).lr_test_terms()
    assert_allclose(table.statistic[["x", "rare"]], once.statistic[["x", "rare"]], rtol=0.15)


def test_a_run_of_zeros_has_no_test_under_a_sandwich_that_shows_overdispersion(people):
    data = people.assign(rare=1 * (np.arange(300) < 3), n=5 * people.n + 1)
    result = hessfix.rescue(
        smf.poisson("n ~ x + rare", data.assign(n=data.n * (1 - data.rare))), cov_type="HC0", rng=0, ess=200
    )
    assert np.isnan(result.pvalues["rare"])
    assert "There is no test of rare" in str(result.summary())
    with pytest.warns(HessfixWarning, match="rare lacks an end"):
        assert_allclose(result.conf_int(method="profile").loc["rare"], [-np.inf, np.nan])
