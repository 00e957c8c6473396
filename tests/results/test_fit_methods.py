import copy
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import hessfix
from hessfix.inference.likelihood_ratio.suprema import DenseSuprema
from hessfix.models import likelihood_from_fit
from hessfix.models.fit_statistics import STATISTICS
from hessfix.pipeline import investigate
from hessfix.problem import Problem
from hessfix.results.evidence import Evidence
from hessfix.support.progress import Progress
from hessfix.support.quiet import quiet

CASES = {
    name: row
    for path in (Path(__file__).parents[1] / "models").glob("cases_*.py")
    for name, row in runpy.run_path(str(path))["CASES"].items()
}
QUICK = ["binary_logit", "glm_binomial_two_columns", "glm_gamma_log", "wls", "multinomial", "negative_binomial_nb2"]
LONG = ["MarkovRegression", "DynamicFactor", "SARIMAX", "VARMAX", "MLEModel"]  # their diagnosis alone takes seconds


def statistics_of(fit):
    likelihood = likelihood_from_fit(fit)
    examination = investigate(Problem.of(likelihood), Progress())
    return Evidence(examination, DenseSuprema(likelihood, examination, likelihood.starts[0]), fit).statistics


def is_wrong_in_statsmodels(case, name):
    of_the_null = name in ("llnull", "llr", "llr_pvalue", "prsquared")
    return (
        (case.startswith("ordered") and case != "ordered_formula" and of_the_null)  # it is not maximized with an offset
        or (case == "zero_inflated_poisson_with_terms" and name in ("df_model", "llr_pvalue"))  # they are not counted
        or (name == "df_resid" and case in ("ARIMA", "SARIMAX", "UnobservedComponents", "DynamicFactor"))  # infinite
    )


@pytest.mark.parametrize(
    "case", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in sorted(CASES.keys() - LONG)]
)
def test_a_healthy_fit_has_the_statistics_that_statsmodels_gives(case):
    with quiet():
        fit = CASES[case][0]()
        statistics, compared, fit = statistics_of(fit), set(), getattr(fit, "_results", fit)
        for name in STATISTICS:
            ours = statistics.get(name)
            theirs = (
                None
                if ours is None
                else getattr(fit, "bic_llf" if name == "bic" and hasattr(fit, "bic_llf") else name, None)
            )
            if (
                theirs is not None
                and not is_wrong_in_statsmodels(case, name)
                and not (name == "df_model" and np.isnan(theirs))
            ):
                ours, theirs = (value() if callable(value) else value for value in (ours, theirs))
                assert_allclose(ours, theirs, rtol=1e-5, atol=0.02, err_msg=name)
                compared.add(name)
        assert compared >= {name for name in ("llf", "aic", "bic") if hasattr(fit, name)}


def test_separated_parameters_are_counted_and_redundant_ones_are_not(separated, trap, people, fit):
    data = separated.original.model.data.frame
    rest = fit(smf.logit("y ~ x", data[data.rare == 0]))
    assert (separated.llf, separated.aic) == pytest.approx((rest.llf, rest.aic + 2), abs=1e-4)
    assert (separated.df_model, separated.df_resid) == (2, 297)
    assert separated.llnull == pytest.approx(fit(smf.logit("y ~ 1", data)).llf)
    assert_allclose(separated.fittedvalues, rest.fittedvalues.reindex(data.index, fill_value=np.inf), atol=1e-3)
    assert_allclose(separated.resid_pearson, rest.resid_pearson.reindex(data.index, fill_value=0), atol=1e-3)
    reduced = fit(smf.logit("y ~ x + g", people))
    for name in ("llf", "aic", "bic", "df_model", "df_resid", "prsquared", "llr_pvalue"):
        assert getattr(trap, name) == pytest.approx(getattr(reduced, name), rel=1e-5)


def test_complete_separation_fits_perfectly():
    y, x = 1 * (np.arange(20) > 7), sm.add_constant(np.arange(20.0) ** 3)
    for model in (sm.Logit(y, x), sm.GLM(y, x, sm.families.Binomial())):
        result = hessfix.rescue(model, rng=0, ess=200)
        assert (result.llf, result.prsquared, result.aic) == pytest.approx((0, 1, 4), abs=1e-4)
        assert_allclose(result.resid_pearson, 0, atol=1e-3)


def test_a_quasi_likelihood_has_the_llf_of_statsmodels_and_no_test_of_the_model(people, fit):
    for original in (
        fit(smf.glm("n ~ x", people, family=sm.families.Poisson()), scale="X2"),
        fit(smf.poisson("size ~ x", people)),
    ):
        result = hessfix.rescue(original, rng=0, ess=200)
        assert (result.llf, result.llnull) == pytest.approx((original.llf, original.llnull), abs=1e-2)
        with pytest.raises(AttributeError, match="wald_test"):
            _ = result.llr_pvalue


def test_a_name_with_no_meaning_says_what_to_use(healthy):
    for name, advice in {
        "converged": "reliable",
        "f_test": "wald_test",
        "rsquared": "aic",
        "misspelt": "no attribute",
    }.items():
        with pytest.raises(AttributeError, match=advice):
            getattr(healthy, name)
    with quiet():
        unexplained = []
        for name in (name for name in dir(healthy.original) if not name.startswith("_")):
            try:
                getattr(healthy, name)
            except AttributeError as error:
                unexplained += [name] * (not isinstance(error, hessfix.HessfixError))
    assert unexplained == []


def test_the_fit_and_its_model_are_left_alone(people, fit):
    original = fit(smf.glm("size ~ x", people, family=sm.families.Gamma(sm.families.links.Log())))
    result = hessfix.rescue(original, rng=0, ess=200)
    before = copy.copy(vars(original.model)), set(original._results._cache)
    assert result.aic > 0 and result.pseudo_rsquared() > 0 and len(result.resid_deviance) == len(people)
    assert all(before[0][name] is value for name, value in vars(original.model).items())
    assert set(original._results._cache) == before[1]


def test_table_packages_show_the_usual_footer(separated, people, fit):
    ordinary = fit(smf.ols("z ~ x + g", people))
    linear = pickle.loads(pickle.dumps(hessfix.rescue(ordinary, rng=0, ess=200)))
    cells = summary_col([ordinary, linear], info_dict={"AIC": lambda result: f"{result.aic:.2f}"}).tables[0]
    assert cells.iloc[-3:, 0].tolist() == cells.iloc[-3:, 1].tolist()
    stargazer = pytest.importorskip("stargazer.stargazer").Stargazer
    own, rescued = (stargazer([one]).render_latex().partition("Observations")[2] for one in (ordinary, linear))
    assert own == rescued
    assert f"{separated.prsquared:.3f}" in stargazer([separated]).render_latex()
