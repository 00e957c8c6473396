"""What the default prior promises: no events are no evidence of harm, predictions add up, and healthy fits stand."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hessfix
from hessfix.design import Design
from hessfix.likelihood.terms import Coding, Term
from hessfix.likelihood.weights import FisherWeight
from hessfix.posterior.default.tangency import settle, single_index_prior
from hessfix.posterior.default.terms import arrange
from hessfix.support.quiet import quiet

QUICK = {"ess": 400, "draws": 400, "rng": 0}
LINKS = sm.families.links


def slopes(x):
    return x.drop(columns="Intercept")


def binomial(link):
    return lambda y, x: sm.GLM(1 * (y > 0), x, sm.families.Binomial(link))


# From counts that are mostly zero and a design, to a model in which higher coefficients mean more events.
MODELS = {
    "logit": lambda y, x: sm.Logit(y > 0, x),
    "probit": lambda y, x: sm.Probit(y > 0, x),
    "cloglog": binomial(LINKS.CLogLog()),
    "cauchit": binomial(LINKS.Cauchy()),
    "poisson": sm.Poisson,
    "negative binomial": sm.NegativeBinomial,
    "generalized poisson": sm.GeneralizedPoisson,
    "zero-inflated": sm.ZeroInflatedPoisson,
    "hurdle": HurdleCountModel,
    "truncated": lambda y, x: TruncatedLFPoisson(y + 1, x),
    "multinomial": lambda y, x: sm.MNLogit(np.minimum(y, 2), x),
    "ordered": lambda y, x: OrderedModel(np.minimum(y, 2), slopes(x), distr="logit"),
    "cox": lambda y, x: sm.PHReg(np.where(y > 0, np.arange(len(y)), len(y)), slopes(x), status=1 * (y > 0)),
    "conditional": lambda y, x: ConditionalLogit(1 * (y > 0), slopes(x), groups=np.arange(len(y)) % 20),
}
# Each has one coefficient, the last of the discrete ones or the dose, that rests on three rows with no event.
TERMS = {
    "dummy": ("age + few", "few"),
    "dose": ("age + dose", "dose"),
    "level": ("age + C(site, Sum(omit=0))", "C(site, Sum(omit=0))[S.3]"),
    "cell": ("age + a * b", "a:b"),
}


def rare_events(rows=500):
    rng, few = np.random.default_rng(0), np.arange(rows) < 3
    data = pd.DataFrame({"age": rng.normal(size=rows), "few": 1 * few, "dose": few * (10.0 + 10 * np.arange(rows))})
    kind = np.arange(rows) % 3
    data = data.assign(site=np.where(few, 3, kind), a=1 * (few | (kind == 1)), b=1 * (few | (kind == 2)))
    return rng.binomial(1, special.expit(0.5 * data.age - 2.9)) * rng.integers(1, 4, rows) * ~few, data


def design(formula, data):
    return patsy.dmatrix(formula, data, return_type="dataframe")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("term", TERMS)
def test_no_events_are_no_evidence_of_harm(model, term):
    (y, data), (formula, name) = rare_events(), TERMS[term]
    with quiet():
        result = hessfix.rescue(MODELS[model](y, design(formula, data)), **QUICK)
    names = [own for own in result.params.index if own in (name, f"zm_{name}", f"1:{name}", f"2:{name}")]
    names = names[:1] if model == "hurdle" else names  # whose count part has none of those rows
    assert result.reliable and names and (result.params / result.bse)[names].max() < 0.15


@pytest.mark.parametrize("model", ["logit", "probit", "cauchit"])
def test_it_does_not_matter_which_outcome_is_coded_one(model):
    y, data = rare_events()
    one, other = (hessfix.rescue(MODELS[model](own, design("age + dose + a", data)), **QUICK) for own in (y, y == 0))
    points = one.draws[:5]
    assert_allclose(np.diff(one.prior.logpdf(points)), np.diff(other.prior.logpdf(-points)), atol=0.01)


@pytest.mark.parametrize("term", TERMS)
def test_no_events_are_no_evidence_of_fewer_excess_zeros(term):
    (formula, name), data, rng = TERMS[term], rare_events()[1], np.random.default_rng(1)
    y, x = rng.poisson(2, 500) * rng.binomial(1, 0.6 * (1 - data.few)), design(formula, data)
    result = hessfix.rescue(sm.ZeroInflatedPoisson(y, x, exog_infl=x), **QUICK)
    assert result.reliable and result.params[f"inflate_{name}"] > 0 > result.params[name]


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_dose_that_a_hurdles_count_part_never_sees_does_not_swell_the_predictions(unit):
    y, data = rare_events()
    with quiet():
        result = hessfix.rescue(HurdleCountModel(y, design("age + dose", data.assign(dose=unit * data.dose))), rng=0)
        assert result.avg_predictions().mean.iloc[0] == pytest.approx(y.mean(), rel=0.06)


def test_a_tiny_exposure_with_no_events_says_nothing():
    y, data = rare_events()
    result = hessfix.rescue(sm.Poisson(y, design("age + few", data), exposure=np.where(data.few, 1e-6, 1)), rng=0)
    assert abs(result.params.few) < 0.1 * result.bse.few
    assert 1 < result.bse.few < 2  # a logistic density has a standard deviation of 1.8


@pytest.mark.parametrize("model", [name for name in MODELS if name not in ("cox", "conditional", "cauchit")])
def test_the_predictions_add_up_to_what_was_observed(model):
    """The tangent to det(I) would add an event for each of the 12 columns, to about 30."""
    y, data = rare_events()
    with quiet():
        fit = MODELS[model](y, design("age + C(site)", data.assign(site=np.arange(len(y)) // 46)))
        average = hessfix.rescue(fit, rng=0).avg_predictions()
    observed = np.bincount(fit.endog) / len(y) if len(average.mean) > 1 else fit.endog.mean()
    if model in ("generalized poisson", "zero-inflated", "hurdle"):  # whose long upper tails nothing corrects for
        assert_allclose(average.mean, observed, atol=average.sd.max() / 2)
    else:
        assert_allclose(average.mean, observed, rtol=0.06)


@pytest.mark.parametrize("model", MODELS)
def test_a_healthy_fit_is_left_as_it_is(model):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"x": rng.normal(size=800), "d": rng.integers(2, size=800), "long": rng.lognormal(0, 1.2, 800)})
    y = rng.poisson(np.exp(1 + 0.5 * data.x + 0.4 * data.d - 0.6 * data.long)) * (rng.random(800) < 0.8)
    with quiet():
        fit = MODELS[model](y, design("x + d + long", data))
        result, flat = (hessfix.rescue(fit, prior=prior, ess=1000, rng=0) for prior in ("auto", "minimal"))
    assert result.reliable and (abs(result.params - flat.params) / flat.bse).max() < 0.6
    assert (result.bse / flat.bse).between(0.8, 1.15).all()


def test_a_strong_inflation_slope_on_a_skewed_column_survives():
    rng = np.random.default_rng(0)
    z = pd.DataFrame({"const": 1.0, "articles": rng.negative_binomial(1, 0.1, 900)})
    y = rng.poisson(3, 900) * (rng.random(900) > special.expit(0.5 - 0.8 * z.articles))
    fit = sm.ZeroInflatedPoisson(y, z[["const"]], exog_infl=z).fit(disp=0)
    result = hessfix.rescue(fit, **QUICK)
    assert result.params.inflate_articles == pytest.approx(
        fit.params.inflate_articles, abs=fit.bse.inflate_articles / 2
    )


def log_priors(models, indices):
    """For each model, at the coefficients that give these fitted indices, less its value at the first."""
    for model in models:
        with quiet():
            values = hessfix.rescue(model, ess=50, draws=50, rng=0).prior.logpdf(
                np.linalg.lstsq(model.exog, indices)[0].T
            )
        yield np.diff(values)


@pytest.mark.parametrize(
    "formulas",
    [
        ("age + I(age**2)", "I(age - 40) + I((3 * age + 5)**2)"),
        ("age * a", "I(age + 9) * I(1 - a)"),
        ("C(site) + age", "C(site) + age + few + I(2 * age)"),
    ],
)
def test_a_basis_a_centring_and_redundant_columns_do_not_change_the_prior(formulas):
    y, data = rare_events()
    models = [smf.logit(f"y ~ {formula}", data.assign(y=1 * (y > 0))) for formula in formulas]
    indices = models[0].exog @ np.random.default_rng(0).normal(size=(models[0].exog.shape[1], 5))
    one, other = log_priors(models, indices)
    if len(models[0].exog_names) < len(models[1].exog_names):  # take off the prior along the redundant directions
        with quiet():
            prior = hessfix.rescue(models[1], ess=50, draws=50, rng=0).prior
        other = np.diff(sum(part.log_density(np.linalg.lstsq(models[1].exog, indices)[0].T) for part in prior.parts))
    assert_allclose(one, other, atol=0.02)


def test_the_reference_class_does_not_change_the_prior():
    y, data = rare_events()
    x, classes = design("age + few", data), np.minimum(y, 2)
    one, other = (hessfix.rescue(sm.MNLogit(own, x), **QUICK) for own in (classes, 2 - classes))
    middle, last = np.hsplit(one.draws.to_numpy()[:5], 2)
    expected = one.prior.logpdf(np.c_[middle, last])
    assert_allclose(np.diff(other.prior.logpdf(np.c_[middle - last, -last])), np.diff(expected), atol=0.02)


@pytest.mark.parametrize(
    ("link", "has_dispersion"), [("logit", False), ("probit", False), ("log", False), ("log", True)]
)
def test_a_factor_has_the_same_prior_as_codes_and_as_columns(link, has_dispersion):
    rng, codes = np.random.default_rng(1), np.arange(150) % 30
    dense = np.c_[rng.normal(size=150), rng.random(150) < 0.2]
    y = rng.poisson(np.exp(dense @ [0.7, 0.5] + rng.normal(size=30)[codes] - 1) * rng.gamma(2, 0.5, 150))
    terms = [Term(name, np.array([j]), (name,)) for j, name in enumerate("xd")]
    factor = Term(
        "g", np.arange(2, 32), ("g",), {"g": tuple(range(30))}, (Coding({"g": np.eye(30)}, np.arange(2, 32)),)
    )
    both = arrange(Design(dense, (codes,)), terms), arrange(Design(np.c_[dense, np.eye(30)[codes]]), [*terms, factor])
    coded, kept = (
        single_index_prior(
            own, FisherWeight(link), y if link == "log" else 1.0 * (y > 0), has_dispersion=has_dispersion
        )
        for own in both
    )
    for name in ("point", "pulls", "centres", "powers"):
        assert_allclose(getattr(coded, name), getattr(kept, name), atol=5e-3)


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.integers(1, 3), st.integers(1, 4))
def test_a_logit_with_hardly_any_events_and_skewed_columns_has_a_proper_posterior(seed, events, count):
    """Far out the log posterior is piecewise linear, and a linear program finds whether it rises along any ray."""
    rng = np.random.default_rng(seed)
    x, y = np.c_[np.ones(40), rng.lognormal(0, 1.5, (40, count))], 1.0 * (np.arange(40) < events)
    terms = arrange(Design(x), [Term(str(j), np.array([j]), (str(j),)) for j in range(count + 1)])
    plane, densities = single_index_prior(terms, FisherWeight("logit"), y).written_out()
    rows = np.vstack([x * (1 - 2 * y)[:, None], densities.forms, -densities.forms])
    costs = np.r_[-plane, np.ones(40), densities.powers, densities.powers]
    limits = [(-1, 1)] * (count + 1) + [(0, None)] * len(rows)
    assert optimize.linprog(costs, np.c_[rows, -np.eye(len(rows))], np.zeros(len(rows)), bounds=limits).fun > -1e-9


def test_a_sample_of_very_many_rows_gives_the_prior_of_them_all(monkeypatch):
    y, data = rare_events(45_000)
    model = sm.Logit(y > 0, design("age + dose + a", data))
    sampled = hessfix.rescue(model, **QUICK)
    monkeypatch.setattr("hessfix.posterior.automatic._ENOUGH_ROWS", 45_000)
    differences = sampled.prior.logpdf(sampled.draws) - hessfix.rescue(model, **QUICK).prior.logpdf(sampled.draws)
    assert 0 < differences.std() < 0.03  # which bounds the change of any mean, in standard deviations


def test_the_search_for_a_fixed_point_says_whether_it_found_one():
    def follow(move):
        return settle(lambda point: (point, move(point), lambda change: change), np.zeros(1))

    point, is_settled = follow(lambda point: 3 * (np.cos(point) - point))  # whose plain steps would swing ever wider
    assert is_settled and point == pytest.approx(0.739, abs=2e-3)
    assert not follow(lambda point: 1 + 0 * point)[1]
