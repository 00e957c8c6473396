"""Robust errors in studies. The oracle is statsmodels' own sandwich, on the model without what is redundant."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from hessfix import InputError, UnsupportedModelError, monte_carlo, rescue, rescue_groups
from hessfix.support.quiet import quiet

NUMBERS = ["estimate", "se", "lower", "upper"]


def sample(rng, rows=300):
    firm, year = rng.integers(40, size=rows), rng.integers(25, size=rows)
    x = rng.normal(size=40)[firm] + 0.5 * rng.normal(size=rows)
    y = rng.poisson(np.exp(0.5 + 0.3 * x + 0.7 * rng.normal(size=40)[firm]))
    return pd.DataFrame({"y": y, "x": x, "twin": 2 * x, "firm": firm, "name": firm.astype(str), "year": year})


def first_sample():
    return sample(np.random.default_rng(0).spawn(1)[0])


def clustered(model, groups):
    with quiet():
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": np.asarray(groups)}, disp=0, maxiter=200)
    return np.column_stack([np.ravel(fit.params, "F"), np.ravel(fit.bse, "F"), fit.conf_int()])


def arrays(data):
    return sm.Poisson(data["y"].to_numpy(), sm.add_constant(data["x"].to_numpy()))


def with_a_gap(data):
    return data.assign(x=data["x"].mask(data.index % 7 == 0))


@pytest.mark.parametrize(
    "build",
    [
        lambda data: smf.poisson("y ~ x", data),
        lambda data: smf.poisson("y ~ x", data).fit(cov_type="HC0", disp=0),
        lambda data: smf.ols("y ~ x", data),
        lambda data: smf.glm("y ~ x", data, family=sm.families.Poisson()),
        lambda data: smf.negativebinomial("y ~ x", data),
    ],
)
def test_a_healthy_replicate_has_robust_errors_by_a_named_column(build):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "name"}}
    study = monte_carlo(lambda rng: build(with_a_gap(sample(rng))), replicates=1, rng=0, **options)
    data = with_a_gap(first_sample()).dropna()
    with quiet():
        expected = clustered(getattr(build(data), "model", build(data)), data["firm"])
    assert set(study.replicates["status"]) == {"ordinary"} and "robust (cluster)" in str(study.summary())
    assert_allclose(study.replicates[NUMBERS], expected, rtol=1e-3)
    assert_allclose(study.replay(0).bse, study.replicates["se"])


@pytest.mark.parametrize("cov_type", ["CR2", "cluster-crv3", "cluster-jk"])
@pytest.mark.parametrize("model", [smf.poisson, smf.ols])
def test_a_replicate_with_few_clusters_has_the_interval_of_a_rescue(model, cov_type):
    def simulate(rng):
        data = sample(rng)
        return model("y ~ x", data), {"groups": data["firm"]}

    rows, data = monte_carlo(simulate, replicates=1, rng=0, cov_type=cov_type).replicates, first_sample()
    alone = rescue(model("y ~ x", data), cov_type=cov_type, cov_kwds={"groups": data["firm"]}, rng=1)
    assert rows["reliable"].all()
    assert_allclose(rows["upper"] - rows["lower"], np.diff(alone.conf_int()).ravel(), rtol=0.1)


def test_simulate_can_return_its_own_clusters():
    def simulate(rng):
        data = sample(rng)
        return arrays(data), {"groups": data[["firm", "year"]]}

    estimators = {"robust": "rescue", "classical": lambda model: model.fit(disp=0)}
    rows = monte_carlo(simulate, replicates=1, rng=0, cov_type="cluster", estimators=estimators).replicates
    data = first_sample()
    assert_allclose(rows[NUMBERS][:2], clustered(arrays(data), data[["firm", "year"]]), rtol=1e-6)
    assert_allclose(rows["se"][2:], arrays(data).fit(disp=0).bse)
    with pytest.raises(InputError, match="no effect without a robust `cov_type`"):
        monte_carlo(simulate, replicates=1)


def test_a_rescued_replicate_has_robust_errors_too():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    rows = monte_carlo(lambda rng: smf.poisson("y ~ x + twin", sample(rng)), replicates=1, rng=0, **options).replicates
    data = first_sample()
    assert rows["status"][0] == "rescued" and rows["se"][0] == pytest.approx(
        clustered(arrays(data), data["firm"])[0, 1], rel=0.1
    )


def test_a_fit_keeps_its_own_covariance_unless_another_is_asked_for():
    def simulate(rng):
        return smf.ols("y ~ x", sample(rng)).fit(cov_type="HC3")

    for asked, used in ((None, "HC3"), ("nonrobust", "nonrobust"), ("HC1", "HC1")):
        rows = monte_carlo(simulate, replicates=1, rng=0, cov_type=asked).replicates
        assert_allclose(rows["se"], smf.ols("y ~ x", first_sample()).fit(cov_type=used).bse)


def test_errors_that_the_fit_cannot_give_come_from_the_posterior():
    def amounts(rng):
        return smf.glm("I(y / 400) ~ x", sample(rng), family=sm.families.Poisson())

    quasi = amounts(np.random.default_rng(0).spawn(1)[0]).fit(scale="X2")
    rows = monte_carlo(amounts, replicates=1, rng=0).replicates
    assert set(rows["kinds"]) == {"no_standard_errors"}
    assert_allclose(rows["se"], quasi.bse, rtol=0.1)
    rows = monte_carlo(lambda rng: amounts(rng).fit(scale="X2"), replicates=1, rng=0).replicates
    assert set(rows["status"]) == {"ordinary"}


class Deaf(sm.Poisson):
    def fit(self, **ignored):
        return super().fit(disp=0)


def test_a_fit_that_ignores_the_option_is_not_taken_at_its_word():
    data = first_sample()
    model = Deaf(data["y"], sm.add_constant(data["x"]))
    rows = monte_carlo(lambda rng: model, replicates=1, rng=0, cov_type="cluster", cov_kwds={"groups": data["firm"]})
    assert_allclose(rows.replicates["se"], clustered(arrays(data), data["firm"])[:, 1], rtol=0.1)


@pytest.mark.parametrize(
    "build",
    [
        arrays,
        lambda rows: smf.poisson("y ~ x", rows.sort_values("x")),
        lambda rows: sm.Poisson(rows["y"][::-1], sm.add_constant(rows["x"])[::-1]),
    ],
)
@pytest.mark.parametrize(
    "groups", [lambda data: "name", lambda data: data["firm"][::-1], lambda data: list(data["firm"])]
)
def test_each_group_gets_its_own_rows_of_the_clusters(build, groups):
    data = sample(np.random.default_rng(1), 600).assign(site=["b", None, "a"] * 200)
    results = rescue_groups(data, "site", build, cov_type="cluster", cov_kwds={"groups": groups(data)})
    for label, rows in zip(["b", None, "a"], (data[k::3] for k in range(3)), strict=True):
        assert_allclose(results[label].bse, clustered(arrays(rows), rows["firm"])[:, 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("own", "options", "message"),
    [
        ({"cov_type": "HC0"}, {}, "`cov_type` was cluster and is now HC0"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.arange(300) // 5}}, {}, "`cov_kwds`"),
        ({}, {"cov_type": "HC0"}, "`cov_type` was None and is now hc0"),
    ],
)
def test_a_checkpoint_refuses_other_errors(tmp_path, own, options, message):
    def study(own, **options):
        simulate = lambda rng: smf.ols("y ~ x", sample(rng)).fit(**own)  # noqa: E731
        return monte_carlo(simulate, replicates=1, checkpoint=tmp_path / "robust.jsonl", **options)

    for _ in range(2):
        study({"cov_type": "cluster", "cov_kwds": {"groups": np.arange(300) // 6}})
    with pytest.raises(InputError, match=message):
        study(own, **options)


def test_bad_options_are_refused():
    with pytest.raises(UnsupportedModelError, match="cov_type='hac-panel'"):
        monte_carlo(lambda rng: pytest.fail("a replicate ran"), replicates=1, cov_type="hac-panel")
    with pytest.raises(InputError, match="needs `cov_kwds="):
        monte_carlo(lambda rng: arrays(sample(rng)), replicates=1, cov_type="cluster")
    with pytest.raises(InputError, match="each of its 300 rows"):
        rescue_groups(first_sample(), "year", arrays, cov_type="cluster", cov_kwds={"groups": np.arange(9)})
