"""The same data give the same answers through every entry point, whether a factor keeps its columns or is coded."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hessfix
from hessfix.support.quiet import quiet

FEW = {"ess": 500, "draws": 500, "rng": 0}
MODELS = {
    "logit": lambda terms, d: smf.logit(f"b ~ {terms}", d),
    "probit": lambda terms, d: smf.probit(f"b ~ {terms}", d),
    "poisson": lambda terms, d: smf.poisson(f"n ~ {terms}", d, exposure=d.w),
    "amounts": lambda terms, d: smf.glm(f"I(n * w) ~ {terms}", d, family=sm.families.Poisson()),
    "negative binomial": lambda terms, d: smf.negativebinomial(f"over ~ {terms}", d),
    "least squares": lambda terms, d: smf.wls(f"y ~ {terms}", d, weights=d.w).fit(),
    "gaussian": lambda terms, d: smf.glm(f"y ~ {terms}", d).fit(),
}
COVARIANCES = [{}, {}, {"cov_type": "HC1"}, {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}]


@settings(max_examples=12, phases=[Phase.generate])
@given(
    seed=st.integers(0, 999),
    name=st.sampled_from(list(MODELS)),
    others=st.sets(st.sampled_from(["size", "rare", "C(year)"])),
    options=st.sampled_from(COVARIANCES),
)
def test_findings_tests_intervals_and_pickles(panel, both_ways, seed, name, others, options):
    # The years are coded too from ten of them, unless that many columns would leave the sandwich nearly singular.
    periods = 6 if "cov_kwds" in options else 11
    with quiet():
        model = MODELS[name](" + ".join(["x", "C(unit)", *sorted(others)]), panel(20, periods, seed))

    def numbers():
        live = hessfix.rescue(model, **FEW, **options)
        result, terms = pickle.loads(pickle.dumps(live)), ["x", *(["C(unit)"] * (not options))]
        exact = [result.llf, result.df_resid, *result.lr_test_terms(terms).statistic]
        return live, [*exact, *result.conf_int(method="profile", cols="x").to_numpy().ravel()]

    with quiet():
        (kept, kept_exact), (coded, coded_exact) = both_ways(numbers)
    for field in ("kinds", "unidentified", "redundant", "separated_rows"):
        assert getattr(coded.diagnosis, field) == getattr(kept.diagnosis, field), field
    assert_allclose(coded_exact, kept_exact, rtol=2e-3, atol=2e-3)
    assert kept.reliable and coded.reliable
    slopes = kept.params.index.intersection(["x", "rare", "alpha"])
    # Each has a Monte Carlo error of 0.045 sd in a mean, and up to 7% in the sd of a skewed term.
    assert_allclose(((coded.params - kept.params) / kept.bse)[slopes], 0, atol=0.25)
    assert_allclose(coded.bse[slopes], kept.bse[slopes], rtol=0.25)


def test_groups_studies_and_imputations(panel, both_ways):
    data = panel(20, 8).assign(one=1)

    def build(rows):
        return smf.logit("b ~ x + rare + C(unit)", rows)

    def slopes():
        groups = hessfix.rescue_groups(data, "one", build, rng=0).table.reset_index()
        study = hessfix.monte_carlo(lambda rng: build(data), replicates=1, rng=0).replicates
        pooled = hessfix.combine([hessfix.rescue(build(data), **FEW | {"rng": k}) for k in (0, 1)])
        return [*(rows.query("parameter == 'x'").estimate.item() for rows in (groups, study)), pooled.params["x"]]

    with quiet():
        kept, coded = both_ways(slopes)
    assert np.ptp([*kept, *coded]) < 0.05  # a fifth of a standard deviation


def test_a_single_level_has_its_test_and_its_curve(panel, both_ways):
    data = panel(20, 5, level=-1.5)
    name = f"C(unit)[T.{data.groupby('unit').b.sum().iloc[1:].idxmin()}]"
    kept, coded = both_ways(lambda: hessfix.rescue(smf.logit("b ~ x + C(unit)", data), **FEW))
    assert name in coded.diagnosis.unidentified
    assert coded.pvalues[name] == pytest.approx(kept.pvalues[name], rel=1e-3)
    assert coded.plot_likelihood([name]).axes and coded.plot_likelihood().axes
