"""Large samples are drawn from an expansion of the likelihood, which must give the likelihood's own answer."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hessfix
from hessfix.models.kernels.rows import RowBlock
from hessfix.search import expansion

ROWS = 12_000


def is_expanded(result):
    return "checked expansion" in result.methods_paragraph()


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(expansion, "WORTH_EXPANDING", 0.0)


def two_rates(rows, events):
    """Counts with exposures of their own, so that no rows merge. The last 40 rows share `events`."""
    rng = np.random.default_rng(0)
    exposure, is_rare = rng.uniform(0.5, 2, rows), np.arange(rows) >= rows - 40
    counts = np.where(is_rare, np.arange(rows) >= rows - events, rng.poisson(exposure))
    totals = [(counts[own].sum(), exposure[own].sum()) for own in (~is_rare, is_rare)]
    return sm.Poisson(counts, np.column_stack([~is_rare, is_rare]) * 1.0, exposure=exposure), np.array(totals).T


@pytest.mark.parametrize("events", [0, 3])
def test_a_rare_rate_among_many_rows_has_its_gamma_posterior(events, assert_moments):
    model, (counts, exposures) = two_rates(300_000, events)
    result = hessfix.rescue(model, rng=0)
    assert is_expanded(result)
    assert_moments(result, special.digamma(counts + 1) - np.log(exposures), special.polygamma(1, counts + 1) ** 0.5)


def test_a_prior_that_drags_the_posterior_far_from_the_maximum(eager, quadrature, assert_moments):
    model, (counts, exposures) = two_rates(ROWS, 3)
    prior = stats.norm(0.5, 0.01)
    result = hessfix.rescue(model, prior={"x1": prior}, rng=0)
    mean, sd = quadrature(
        lambda b: counts[0] * b - exposures[0] * np.exp(b) + prior.logpdf(b), np.linspace(0, 0.5, 5001)
    )
    assert_moments(result, mean, sd, ["x1"])


def test_an_expansion_that_is_wrong_is_not_used(eager, monkeypatch, assert_moments):
    def tilted(self, params, plain=expansion.Expansion._loglike):
        """Right while it is being chosen, then off by a fifth of a standard deviation."""
        return plain(self, params) + bool(self.level) * 0.2 * np.sqrt(ROWS) * (params[:, 0] - self.centre[0])

    monkeypatch.setattr(expansion.Expansion, "_loglike", tilted)
    model, (counts, exposures) = two_rates(ROWS, 3)
    result = hessfix.rescue(model, rng=0)
    assert not is_expanded(result)
    assert_moments(result, special.digamma(counts + 1) - np.log(exposures), special.polygamma(1, counts + 1) ** 0.5)


def build(kind):
    """A redundant column, and a skewed one that is zero unless the outcome is at its lowest."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=ROWS)
    latent = 0.5 * x + rng.logistic(size=ROWS)
    group = np.arange(ROWS) // 3
    endog = {
        "counts": rng.negative_binomial(2, 2 / (2 + np.exp(0.5 + 0.3 * x))),
        "classes": np.digitize(latent, [-0.7, 0.7]),
        "ordered": np.digitize(latent, [-0.7, 0.7]),
        "choices": latent == latent.reshape(-1, 3).max(axis=1)[group],
    }.get(kind, latent > 0) * 1
    rare = (endog == 0) * (rng.random(ROWS) < 0.01) * rng.lognormal(size=ROWS)
    exog = np.column_stack([np.ones(ROWS), x, 2 * x, rare])
    return {
        "logit": lambda: sm.Logit(endog, exog),
        "weighted": lambda: sm.GLM(endog, exog, sm.families.Binomial(), freq_weights=1 + group % 3, offset=x**2 / 9),
        "counts": lambda: sm.NegativeBinomial(endog, exog),
        "classes": lambda: sm.MNLogit(endog, exog),
        "ordered": lambda: OrderedModel(endog, exog[:, 1:], distr="logit"),
        "choices": lambda: ConditionalLogit(endog, exog[:, 1:], groups=group),
    }[kind]()


@pytest.mark.parametrize(
    "kind",
    [
        "logit",
        *(
            pytest.param(kind, marks=pytest.mark.slow)
            for kind in ("weighted", "counts", "classes", "ordered", "choices")
        ),
    ],
)
@pytest.mark.parametrize("prior", ["auto", pytest.param("minimal", marks=pytest.mark.slow)])
def test_the_answer_is_that_of_the_whole_likelihood(kind, prior, monkeypatch, assert_moments):
    results = []
    for least_cost in (np.inf, 0.0):
        monkeypatch.setattr(expansion, "WORTH_EXPANDING", least_cost)
        results.append(hessfix.rescue(build(kind), prior=prior, ess=4000, rng=0))
    assert [is_expanded(result) for result in results] == [False, True]
    assert_moments(results[1], results[0].params, results[0].bse)


def test_a_sparse_design_gives_statsmodels_values_and_scores():
    rng = np.random.default_rng(2)
    exog = np.column_stack([np.eye(40)[rng.integers(40, size=400)], rng.normal(size=400)])
    model, params = sm.Logit(rng.integers(2, size=400), exog), rng.normal(size=(20, 41))
    likelihood = hessfix.models.likelihood_from_fit(model)
    assert not isinstance(likelihood._distinct_rows.exogs[0], np.ndarray)
    np.testing.assert_allclose(likelihood.loglike(params), [model.loglike(point) for point in params])
    np.testing.assert_allclose(likelihood.gradient(params), [model.score(point) for point in params], atol=1e-10)


@pytest.mark.parametrize("order", [np.repeat, np.tile])
def test_rows_that_each_come_twice_are_merged_in_any_order(order):
    column = order(np.random.default_rng(3).normal(size=20_000), 2)[:, None]
    merged = RowBlock([column], [None], [np.ones_like(column)], None).merged()
    assert len(merged) == 20_000 and (merged.weights == 2).all()
