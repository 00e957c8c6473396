"""The short cuts of an average over many rows, against the plain sum."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import sparse

import hessfix
from hessfix.models.prediction import Response, matrices
from hessfix.results.quantities import averages, margins


@pytest.fixture
def cells(monkeypatch):
    """The rows times draws of each evaluation of a response."""
    counts, at = [], Response.at
    monkeypatch.setattr(Response, "at", lambda self, x, draws: counts.append(x[0].size) or at(self, x, draws))
    return counts


def test_identical_rows_are_evaluated_once(crowd, cells):
    result = hessfix.rescue(smf.poisson("n ~ g * d", crowd), rng=0, draws=100)
    expected = np.exp(result.original.exog @ result.draws.T).mean()
    assert_allclose(result.avg_predictions().draws["average"], expected)
    assert sum(cells) == 6 * 100


@pytest.mark.parametrize(
    ("build", "outcome"), [(smf.logit, "y"), pytest.param(smf.poisson, "n", marks=pytest.mark.slow)]
)
def test_a_subset_of_rows_gives_each_draw_to_a_tenth_of_an_sd(crowd, cells, monkeypatch, build, outcome):
    data = crowd.assign(rare=(crowd[outcome] == 0) & (np.arange(len(crowd)) < 9))
    result = hessfix.rescue(build(f"{outcome} ~ x + I(x**2) + rare", data), rng=0, ess=500, draws=500)

    def answers():
        return result.avg_slopes("x"), result.avg_predictions({"x": 1}), result.first_difference({"x": 0}, {"x": 1e-3})

    exact, whole = answers(), sum(cells)
    monkeypatch.setattr(averages, "_MOST_EXACT_CELLS", 0)
    for one, other in zip(exact, answers(), strict=True):
        assert (one.draws - other.draws).std().item() < 0.1 * one.sd.item()
        assert other.mean.item() == pytest.approx(one.mean.item(), abs=0.03 * one.sd.item())
        assert other.sd.item() == pytest.approx(one.sd.item(), rel=0.02)
        assert other.determined.all()
    assert sum(cells) - whole < whole / 3


def test_a_subset_that_does_not_match_is_not_used(crowd, monkeypatch):
    result = hessfix.rescue(smf.logit("y ~ x + w", crowd), rng=0, draws=200)
    exact = result.avg_predictions().draws
    monkeypatch.setattr(averages, "_MOST_EXACT_CELLS", 0)
    monkeypatch.setattr(averages, "_MOST_ERROR", 1e-9)
    assert_allclose(result.avg_predictions().draws, exact, rtol=1e-12)


def test_marginal_effects_leave_out_a_factor_with_thousands_of_levels(people, monkeypatch):
    result = hessfix.rescue(smf.ols("z ~ C(group) + x", people), rng=0, ess=200, draws=100)
    assert len(result.get_margeff().mean) == 30
    monkeypatch.setattr(margins, "_MOST_LEVELS", 29)
    found = result.get_margeff()
    assert_allclose(found.draws, result.draws[["x"]])
    assert "Left out: C(group): 30 levels" in str(found)


@pytest.mark.slow
def test_sparse_designs_and_directions_change_nothing(people, monkeypatch):
    data = people.assign(y=people.y * (people.group != 3), few=people.group % 4)
    result = hessfix.rescue(smf.logit("y ~ x * C(few) + np.log(w) + I(group == 3)", data), rng=0, ess=200, draws=100)

    def answers(result):
        found = [result.avg_slopes(["x", "w", "few"], by="d"), result.avg_predictions({"few": [0, 2], "x": 1})]
        found += [result.get_prediction(data[:9]), result.first_difference(data[:9], data[:9].assign(w=2))]
        found += [result.t_test("x = 0"), result.quantity(lambda p: p.iloc[:6])]
        with pytest.warns(hessfix.HessfixWarning, match="Several columns"):
            found += [result.get_margeff("median"), result.get_margeff(method="eyex")]
        return np.concatenate([one.summary_frame().to_numpy(float).ravel() for one in found])

    usual, other = answers(result), copy.copy(result)
    other._source.record = replace(result._record, undetermined=sparse.csc_array(result._record.undetermined))
    monkeypatch.setattr(matrices, "_FEWEST_SPARSE_COLUMNS", 1)
    monkeypatch.setattr(matrices, "_MOST_SPARSE_SHARE", 2)
    assert_allclose(answers(other), usual, rtol=1e-6, atol=1e-9)
