"""The mark (u), against what a prior twice as wide really does."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import hessfix


def test_a_few_separated_rows_leave_every_average_determined(separated):
    exog = separated.original.model.exog
    assert separated.avg_predictions({"x": [-1, 0, 2]}).determined.all()
    assert separated.get_prediction(average=True).determined.all()
    assert separated.get_margeff("mean").determined.to_dict() == {"x": True, "rare": False}
    found = separated.quantity(lambda p: special.expit(exog @ p.to_numpy()).mean())
    assert found.determined.all()
    assert separated.t_test("x + 0.001 * rare, x + rare, 0.001 * rare").determined.tolist() == [True, False, False]


def test_an_average_over_the_separated_rows_is_marked_and_keeps_a_test_only_of_a_known_sign(separated):
    assert separated.avg_predictions("rare").determined.tolist() == [True, False]
    slopes = separated.avg_slopes(by="rare")
    assert slopes.determined.tolist() == [True, False, False, False]
    assert slopes.pvalues.notna().tolist() == [True, True, False, False]
    assert "the data determine the sign" in str(slopes)


def test_a_slope_that_changes_sign_among_undetermined_rows_has_no_test(people):
    data = people.assign(rare=people.y * (people.y.cumsum() <= 8), x=np.abs(people.x - 1) * np.sign(people.w - 2))
    data["y"] = np.maximum(data.rare, np.random.default_rng(0).binomial(1, special.expit(data.x**2 - 1)))
    slopes = hessfix.rescue(smf.logit("y ~ I(x**2) + rare", data), rng=0, ess=300, draws=300).avg_slopes("x", by="rare")
    assert slopes.determined.tolist() == slopes.pvalues.notna().tolist() == [True, False]


def test_a_narrow_prior_on_a_ridge_does_not_make_its_terms_look_determined(trap):
    result = hessfix.rescue(trap.original, prior={"g_a": 0.001}, rng=0, ess=300, draws=300)
    assert result.get_margeff().determined.tolist() == [True, False, False, False]
    assert result.avg_slopes().determined.all()


def scattered(count, separated):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=count), "unit": np.maximum(separated - np.arange(count) // 3, 0)})
    return data.assign(y=rng.binomial(1, special.expit(data.x)) * (data.unit == 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "units", "at", "is_moved"), [(700, 1, 1, False), (100, 1, 1, False), (120, 18, 5, True)]
)
def test_the_mark_follows_a_second_rescue_under_a_wider_prior(count, units, at, is_moved):
    """The default keeps the sample's total, so only a prediction away from the sample can lean on it."""
    model = smf.logit("y ~ x + C(unit)", scattered(count, units))
    result = hessfix.rescue(model, rng=0)
    ours, wider = (
        one.avg_predictions({"x": at}) for one in (result, hessfix.rescue(model, prior=result.prior.widened(), rng=1))
    )
    shift = abs(wider.mean - ours.mean).item() / ours.sd.item()
    assert shift > 0.5 if is_moved else shift < 0.25
    assert ours.determined.item() != is_moved


def test_a_slope_whose_draws_a_wider_prior_only_reshuffles_is_determined():
    """Two of the three slopes are separated, so they move each draw of the average slope, but not its distribution."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=40), "a": 1 * (np.arange(40) < 8), "b": 1 * (np.arange(40) > 31)})
    model = smf.logit("y ~ x + a + b", data.assign(y=rng.binomial(1, special.expit(data.x)) * (1 - data.a) | data.b))
    result = hessfix.rescue(model, prior="minimal", rng=0)
    ours, wider = (one.avg_slopes("x") for one in (result, hessfix.rescue(model, prior=result.prior.widened(), rng=1)))
    assert abs(wider.mean - ours.mean).item() < ours.sd.item() / 3 and ours.determined.all()


@pytest.mark.parametrize("seed", range(3))
def test_a_far_row_of_a_poisson_sample_has_its_mean(seed):
    """Its index is uncertain by tens, but its own zero cuts the tail off."""
    x, y = np.r_[np.linspace(0, 1, 30), 40], np.r_[np.resize([2, 0, 1], 15), np.resize([0, 1, 0], 15), 0]

    def loglike(slope):  # with the intercept integrated out
        return slope * (x @ y) - y.sum() * special.logsumexp(slope[:, None] * x, axis=1)

    slopes = np.linspace(-8, 1, 2000)
    exact = special.softmax(loglike(slopes)) @ (y.sum() * special.softmax(slopes[:, None] * x, axis=1)[:, -1])
    found = hessfix.rescue(smf.poisson("y ~ x", pd.DataFrame({"x": x, "y": y})), prior="flat", rng=seed).predict()
    assert found.iloc[-1] == pytest.approx(exact, rel=0.5) and found.sum() == pytest.approx(y.sum(), rel=0.02)
