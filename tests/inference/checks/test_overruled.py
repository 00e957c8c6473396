"""The guard fires when the default prior is made to overrule the data, and not when it removes a bias."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

import hessfix
from hessfix.posterior import build
from hessfix.posterior.prior import Prior, Term

pytestmark = pytest.mark.filterwarnings("ignore::hessfix.UnreliableWarning")


@pytest.fixture
def default_is(monkeypatch):
    """Put a normal prior on one coefficient in the default's place."""

    def install(name, centre, sd):
        prior = Prior([Term({name: 1.0}, subject=name, scale=sd, center=centre, df=np.inf)], is_automatic=True)
        monkeypatch.setattr(build, "automatic_prior", lambda *_: prior)

    return install


def counts(exposed_count):
    """The first 100 of 2,000 rows are exposed, and the rest have a count of 1."""
    data = pd.DataFrame({"d": 1.0 * (np.arange(2000) < 100), "y": 1})
    return smf.poisson("y ~ d", data.assign(y=np.where(data.d, exposed_count, 1)))


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("errors", "is_reliable"), [(2.2, True), (3.0, False)])
def test_a_mean_that_the_likelihood_rejects_at_one_percent(default_is, side, errors, is_reliable):
    held = np.log(2) + side * errors * np.sqrt(1 / 200 + 1 / 1900)
    default_is("d", held, 0.001)
    statistic = 2 * (200 * np.log(2) - 2100 - 200 * held - 2100 * np.log(2100 / (1900 + 100 * np.exp(held))) + 2100)
    assert (stats.chi2.sf(statistic, 1) > 0.01) == is_reliable
    result = hessfix.rescue(counts(2), rng=0)
    assert result.reliable == is_reliable
    assert is_reliable or "rejects the posterior mean of d" in result.problems[0]


def test_a_prior_of_the_users_own_may_overrule_the_data():
    assert hessfix.rescue(counts(2), prior={"d": 0.01}, rng=0).reliable


@pytest.mark.parametrize(("centre", "is_reliable"), [(1.0, True), (2.5, False)])
@pytest.mark.parametrize("coded", [0, 1])
def test_no_events_with_an_interval_wholly_on_the_side_of_harm(default_is, centre, is_reliable, coded):
    exog = pd.DataFrame({"const": 1.0, "d": 1.0 * (np.arange(2000) < 2)})
    default_is("d", centre * (1 if coded else -1), 1.0)
    result = hessfix.rescue(sm.Logit(1 * ((np.arange(2000) >= 1996) == coded), exog), rng=0)
    assert (result.conf_int().loc["d"].prod() < 0) == result.reliable == is_reliable
    assert is_reliable or "interval of d" in result.problems[0]


def test_a_reference_level_with_no_events_is_not_worse_than_another(default_is):
    data = pd.DataFrame({"g": np.r_[0, 0, 1 + np.arange(2000) % 2], "y": 1 * (np.arange(2002) >= 1994)})
    default_is("C(g)[T.1]", -2.5, 1.0)
    assert "interval of C(g)[T.1]" in hessfix.rescue(smf.logit("y ~ C(g)", data), rng=0).problems[0]


def test_a_term_that_separates_only_beside_another_has_no_side(default_is):
    """The outcome is the sign of a - b, but b alone raises it."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"b": rng.normal(size=60)}).assign(a=lambda d: 2 * d.b + 0.3 * rng.normal(size=60))
    default_is("b", 2.0, 0.5)
    result = hessfix.rescue(smf.logit("y ~ a + b", data.assign(y=1 * (data.a > data.b))), rng=0)
    assert result.reliable and result.conf_int().loc["b", 0] > 0 and "b" in result.diagnosis.unidentified


@pytest.mark.parametrize("formula", ["y ~ C(g) + year", "y ~ 0 + C(g) + year"])
def test_an_intercept_has_no_side(formula):
    """It runs to minus infinity, and is about +400 since the years are not centred."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat([0, 1], [5, 295]), "year": rng.integers(1990, 2010, 300)})
    data["y"] = rng.binomial(1, special.expit((2000 - data.year) / 5)) * data.g
    result = hessfix.rescue(smf.logit(formula, data), rng=0)
    assert result.reliable and result.conf_int().iloc[0, 0] > 0


def test_halving_the_slope_of_matched_pairs_is_no_fault(default_is):
    """Maximum likelihood doubles it (Andersen 1970), and its own test rejects the truth."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.tile([0.0, 1], 90), "pair": np.arange(180) // 2})
    data["y"] = 1 * (data.x == np.repeat(rng.permutation(90) < 75, 2))
    default_is("x", np.log(75 / 15), 0.01)
    result = hessfix.rescue(smf.logit("y ~ x + C(pair)", data), ess=200, draws=200, rng=0)
    with pytest.warns(hessfix.HessfixWarning, match="many short levels"):
        assert result.reliable and result.conf_int(0.01, method="profile", cols="x").iloc[0, 0] > result.params["x"]
