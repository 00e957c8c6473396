import copy
import io
import math
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import hessfix
from hessfix.support import progress
from hessfix.support.quiet import quiet


def test_complete_separation_against_quadrature(quadrature, assert_moments):
    x = np.array([1.0, 2, 3, 4, 6, 7, 9])

    def log_posterior(level, slope):
        loglike = sum(special.log_expit(np.sign(value - 5) * (level + slope * (value - 5))) for value in x)
        return loglike + stats.t.logpdf(slope, 7, 0, 2.5 / (2 * x.std()))

    axes = np.sinh(np.linspace(-5, 5, 600)), np.sinh(np.linspace(-2, 5, 600))
    assert_moments(
        hessfix.rescue(sm.Logit(x > 5, sm.add_constant(x - 5)), prior="minimal", rng=0),
        *quadrature(log_posterior, *axes),
    )


def test_a_negative_binomial_at_the_boundary_against_quadrature(quadrature, assert_moments):
    counts = np.random.default_rng(0).binomial(5, 0.5, 40)

    def log_posterior(const, alpha):
        values, repeats = np.unique(counts, return_counts=True)
        chance = 1 / (1 + alpha * np.exp(const))
        loglike = sum(n * stats.nbinom.logpmf(y, 1 / alpha, chance) for y, n in zip(values, repeats, strict=True))
        return loglike + stats.t.logpdf(np.sqrt(alpha), 14) - np.log(alpha) / 2  # a half-t on the root of alpha

    result = hessfix.rescue(sm.NegativeBinomial(counts, np.ones((40, 1))), rng=0)
    assert (result.diagnosis.kinds, result.method) == (["boundary"], "adaptive")
    assert_moments(result, *quadrature(log_posterior, np.linspace(0, 2, 150), np.geomspace(1e-9, 3, 400)))


def test_a_poisson_rate_has_a_log_gamma_posterior(assert_moments):
    result = hessfix.rescue(sm.Poisson([1, 0, 2], np.ones((3, 1)), exposure=[2, 3, 5]), prior="minimal", rng=0)
    assert_moments(result, special.digamma(3) - np.log(10), np.sqrt(special.polygamma(1, 3)))
    expected = np.log(stats.gamma(3, scale=0.1).ppf([0.05, 0.95]))
    np.testing.assert_allclose(result.conf_int(0.1).iloc[0], expected, atol=0.05)


def test_intervals_cover_a_truth_drawn_from_the_prior():
    rng = np.random.default_rng(0)
    exog = pd.DataFrame({"const": 1.0, "x": rng.normal(size=12), "d": np.arange(12) < 3}).astype(float)
    covered, separated = [], 0
    for _ in range(300):
        truth = rng.normal(0, 2, 3)
        model = sm.Logit(rng.binomial(1, special.expit(exog @ truth)), exog)
        result = hessfix.rescue(model, prior=dict.fromkeys(exog, 2), ess=500, draws=500, rng=rng)
        interval = result.conf_int(0.1)
        covered.append((interval[0] < truth) & (truth < interval[1]))
        separated += "separation" in result.diagnosis.kinds
    assert separated > 150
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.9, atol=3 * np.sqrt(0.09 / 300))


@settings(max_examples=15)
@given(st.integers(-6, 6), st.sampled_from([0, 3, 1e4]), st.sampled_from(["age", "smoke", "rare"]))
def test_rescaling_or_shifting_a_column_changes_only_units(separated_rows, assert_moments, exponent, shift, column):
    endog, exog = separated_rows
    exog = exog.assign(non=1 - exog.smoke)
    plain = hessfix.rescue(sm.Logit(endog, exog), rng=0)
    moved = hessfix.rescue(sm.Logit(endog, exog.assign(**{column: (exog[column] + shift) * 10.0**exponent})), rng=0)
    slopes = exog.columns[1:]
    units = np.where(slopes == column, 10.0**-exponent, 1)
    assert_moments(moved, plain.params[slopes] * units, plain.bse[slopes] * units, slopes)


def test_estimable_functions_match_the_model_with_the_column_dropped(logit_rows):
    endog, exog = logit_rows
    reduced = hessfix.rescue(sm.Logit(endog, exog), rng=1)
    full = hessfix.rescue(sm.Logit(endog, exog.assign(non=1 - exog.smoke)), rng=0)
    reduction = np.array([[1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, -1]])
    np.testing.assert_allclose((reduction @ full.params - reduced.params) / reduced.bse, 0, atol=0.1)
    np.testing.assert_allclose(np.sqrt(np.diag(reduction @ full.cov_params() @ reduction.T)), reduced.bse, rtol=0.1)


@pytest.mark.parametrize("method", ["adaptive", "mcmc", "sir"])
def test_the_same_rng_gives_the_same_answer(logit_rows, method):
    model = sm.Logit(*logit_rows)
    first, same, other = (hessfix.rescue(model, method=method, ess=300, draws=50, rng=seed) for seed in (1, 1, 2))
    assert first.draws.shape == (50, 3)
    assert first.draws.equals(same.draws)
    assert not first.draws.equals(other.draws)


@pytest.mark.parametrize("method", ["auto", "mcmc"])
def test_nothing_of_the_callers_changes_and_nothing_is_printed(separated_rows, method, capsys):
    with quiet():
        fit = sm.Logit(*separated_rows).fit(disp=0)
    assert fit.model.exog_names and fit.model.endog_names  # statsmodels caches these on first use
    import emcee  # noqa: F401  (a first import may add warning filters of its own)

    def state():
        legacy = np.random.get_state()[1].tolist()  # noqa: NPY002
        return pickle.dumps(fit), legacy, copy.copy(warnings.filters), np.geterr()

    before = state()
    hessfix.rescue(fit, method=method, ess=200)
    assert state() == before
    assert capsys.readouterr() == ("", "")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "show", "patience", "shown"),
    [
        (Terminal, "auto", 0, True),
        (Terminal, "auto", 1e6, False),
        (Terminal, False, 0, False),
        (io.StringIO, "auto", 0, False),
        (io.StringIO, True, 1e6, True),
    ],
)
def test_progress_is_for_long_runs_that_someone_watches(logit_rows, monkeypatch, stream, show, patience, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    hessfix.rescue(sm.Logit(*logit_rows), progress=show)
    assert ("evaluations" in sys.stderr.getvalue()) == shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nuts"}, "`method` must be one of"),
        ({"proposal": "cauchy"}, "`proposal` must be one of"),
        ({"df": 2}, "above 2"),
        ({"df": 5, "proposal": "normal"}, "belongs to a t"),
        ({"ess": 0}, "`ess` must be"),
        ({"ess": np.nan}, "`ess` must be"),
        ({"draws": 2.5}, "`draws` must be"),
        ({"draws": 10**9}, "1,000,000"),
        ({"rng": "seed"}, "`rng` must be"),
        ({"progress": "yes"}, "`progress` must be"),
        ({"prior": "uniform"}, "`prior` must be"),
        ({"prior": None}, "`prior` must be"),
        ({"prior": stats.norm(0, 1)}, "`prior` must be"),
        ({"prior": {"agee": 1}}, "Did you mean 'age'"),
        ({"prior": {"age": -1}}, "positive number"),
        ({"prior": {"age": stats.poisson(2)}}, "continuous"),
        ({"prior": {"age": stats.norm}}, "frozen"),
        ({"prior": lambda params: -(params**2)}, "one number"),
        ({"prior": lambda params: -np.inf}, "prior is zero"),
        ({"bounds": {"agee": (0, 1)}}, "Did you mean 'age'"),
        ({"bounds": {"age": (1, 0)}}, "lower one must be below"),
        ({"bounds": [(0, 1)]}, "There are 3 parameters"),
    ],
)
def test_a_nonsensical_option_is_named(logit_rows, options, message):
    with pytest.raises(hessfix.InputError, match=message):
        hessfix.rescue(sm.Logit(*logit_rows), **options)


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(hessfix.InputError, match="at most 2,000"):
        hessfix.rescue_loglike(lambda p: 1 / 0, np.zeros(2001))
    with pytest.raises(hessfix.InputError, match="500,000 or less"):
        hessfix.rescue_loglike(lambda p: 1 / 0, np.zeros(200), draws=1_000_000)


@pytest.mark.parametrize(
    ("loglike", "start", "message"),
    [
        (lambda p: p @ p, [1.0], "change its sign"),
        (lambda p: -(p**2), [1.0, 2.0], "add up"),
        (lambda p: None, [1.0], "NoneType"),
        (lambda p: np.nan, [1.0], "not finite at the starting point"),
        (lambda p: 0.0, [np.nan], "finite numbers"),
        ("logit", [1.0], "must be a function"),
    ],
)
def test_a_function_that_cannot_be_a_log_likelihood(loglike, start, message):
    with pytest.raises(hessfix.InputError, match=message):
        hessfix.rescue_loglike(loglike, start)


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_exception_reaches_the_user_with_the_values(vectorized):
    def loglike(params):
        if (params > 2).any():
            raise KeyError("mine")
        return -(params**2).sum(axis=-1)

    with pytest.raises(KeyError, match="mine") as caught:
        hessfix.rescue_loglike(loglike, {"rate": 0.5}, vectorized=vectorized, rng=0)
    assert float(caught.value.__notes__[0].split("rate=")[1].split(". ")[0]) > 2


def test_an_exception_far_from_the_posterior_does_no_harm(assert_moments):
    def loglike(params):
        return 400 * math.log(params[0]) - 200 * params[0]

    fit = optimize.minimize(lambda params: -loglike(params), [1.5], bounds=[(0.1, None)])
    assert_moments(hessfix.rescue_loglike(loglike, fit, names=["rate"], rng=0), 401 / 200, np.sqrt(401) / 200)


def test_the_matrix_functions_import_no_heavy_package():
    code = (
        "import sys, hessfix; hessfix.repair_corr([[1, 2], [2, 1]]); hessfix.pseudo_variance([[-1]]);"
        "assert not {'statsmodels', 'emcee', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_bounded_slope_on_a_column_far_from_zero(logit_rows, assert_moments):
    endog, exog = logit_rows
    bounds, slopes = {"age": (0.05, None)}, ["age", "smoke"]
    draws = hessfix.rescue(sm.Logit(endog, exog), ess=40_000, draws=40_000, rng=1).draws.query("age > 0.05")[slopes]
    result = hessfix.rescue(sm.Logit(endog, exog.assign(age=exog.age + 20_000)), bounds=bounds, rng=0)
    assert_moments(result, draws.mean(), draws.std(), slopes)
