"""ConditionalLogit and PHReg against sums over every subset and every risk set."""

from itertools import combinations

import mpmath as mp
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize
from statsmodels.discrete.conditional_models import ConditionalLogit

import hessfix
from hessfix.models import likelihood_from_fit
from hessfix.support.quiet import quiet

seeds = st.integers(0, 2**32 - 1)


def matched_sets(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(6, 22)
    groups, outcome = rng.permutation(rows) % (1 + rows // 6), rng.permutation(rows) < rng.integers(2, rows - 1)
    assume(any(0 < outcome[groups == group].mean() < 1 for group in set(groups)))
    exog = np.column_stack([rng.integers(0, 2, rows), rng.integers(0, 3, rows), rng.random(rows) < 0.15]) * 1.0
    with quiet():
        return ConditionalLogit(outcome * 1, exog, groups=groups, offset=rng.normal(size=rows), hasconst=False)


def survival(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(4, 22)
    time = rng.integers(1, rng.choice([5, 30]), rows) * 1.0
    status = np.append(1, rng.random(rows - 1) < rng.random())
    exog = np.column_stack([rng.integers(0, 2, rows), rng.integers(0, 3, rows), rng.random(rows) < 0.15]) * 1.0
    options = {
        "entry": np.floor(time * rng.random(rows) * rng.choice([0, 1])),
        "strata": rng.integers(0, rng.integers(1, 4), rows),
        "offset": rng.normal(size=rows),
        "ties": str(rng.choice(["breslow", "efron"])),
    }
    with quiet():
        return sm.PHReg(time, exog, status, **options)


def comparisons(model):
    """Each set of rows that were chosen together, with the rows that they were chosen from."""
    if isinstance(model, ConditionalLogit):
        members = [np.flatnonzero(model.groups == group) for group in set(model.groups)]
        return [(rows[model.endog[rows] == 1], rows) for rows in members]
    sets = []
    for stratum, time in set(zip(model.strata[model.status == 1], model.endog[model.status == 1], strict=True)):
        rows = np.flatnonzero((model.strata == stratum) & (model.entry <= time) & (model.endog >= time))
        sets.append((rows[(model.endog[rows] == time) & (model.status[rows] == 1)], rows))
    return sets


def exact_loglike(model, *params):
    odds = [mp.exp(mp.fdot(row, params) + offset) for row, offset in zip(model.exog, model.offset, strict=True)]
    total = 0
    for chosen, rows in comparisons(model):
        total += mp.log(mp.fprod(odds[i] for i in chosen))
        if isinstance(model, ConditionalLogit):
            total -= mp.log(mp.fsum(mp.fprod(odds[i] for i in subset) for subset in combinations(rows, len(chosen))))
        else:
            shares = [mp.mpf(j) / len(chosen) * (model.ties == "efron") for j in range(len(chosen))]
            total -= sum(mp.log(sum(odds[i] * (1 - share * (i in chosen)) for i in rows)) for share in shares)
    return total


def unidentified_by_linear_program(model):
    """From every pair of rows, without the adapters' shortcuts."""
    tied_rows_compete = not isinstance(model, ConditionalLogit)
    pairs = [
        (i, j)
        for chosen, rows in comparisons(model)
        for i in chosen
        for j in rows
        if tied_rows_compete or j not in chosen
    ]
    rows = np.array([model.exog[i] - model.exog[j] for i, j in pairs])
    count = len(rows)
    solution = optimize.linprog(
        np.append(np.zeros(3), -np.ones(count)),
        np.hstack([-rows, np.eye(count)]),
        np.zeros(count),
        bounds=[(None, None)] * 3 + [(0, 1)] * count,
    )
    lifted = solution.x[3:] > 0.5
    null = linalg.null_space(np.vstack([np.zeros(3), rows[~lifted]]))
    return lifted.any(), np.flatnonzero(np.abs(null).max(axis=1, initial=0) > 1e-9)


@pytest.mark.parametrize("build", [matched_sets, survival])
@given(seeds, st.sampled_from([1.0, 40.0, 900.0]))
def test_loglike_and_gradient_match_mpmath_however_large_the_index(build, seed, size):
    model = build(seed)
    params = size * np.random.default_rng(seed).normal(size=(2, 3)) * [[1], [1 / size]]
    with quiet():
        likelihood = likelihood_from_fit(model)
        values, gradient = likelihood.loglike(params), likelihood.gradient(params)[0]
    assert likelihood.has_derivatives  # the kernel agreed with statsmodels, and was not replaced
    with mp.workdps(40):
        assert_allclose(values, [float(exact_loglike(model, *point)) for point in params], rtol=1e-10, atol=1e-9)
        slope = mp.diff(lambda step: exact_loglike(model, *(params[0] + step * np.array([1, 2, -3]))), 0, h=1e-12)
    assert_allclose(gradient @ [1, 2, -3], float(slope), atol=1e-8)


@pytest.mark.parametrize("build", [matched_sets, survival])
@given(seeds)
def test_separation_matches_a_linear_program_on_every_pair(build, seed):
    model = build(seed)
    separated, columns = unidentified_by_linear_program(model)
    diagnosis = hessfix.diagnose(model)
    assert ("separation" in diagnosis.kinds) == separated
    assert diagnosis.unidentified == [model.exog_names[j] for j in columns]


def test_a_column_far_from_zero_changes_nothing():
    rng = np.random.default_rng(0)
    exog, groups = rng.normal(size=(240, 2)), np.arange(240) % 4
    outcome = rng.binomial(1, 0.5, 240)
    near, far = (hessfix.rescue(ConditionalLogit(outcome, exog + shift, groups=groups), rng=0) for shift in (0, 1e6))
    assert far.diagnosis.ok
    assert_allclose(far.params, near.params, atol=1e-3)
    assert_allclose(far.bse, near.bse, rtol=1e-2)


def test_groups_too_large_for_statsmodels_match_the_hypergeometric_distribution():
    exog, outcome = np.repeat([[1.0], [0.0]], 1200, axis=0), np.repeat([1, 0, 1, 0], [700, 500, 600, 600])
    with quiet():
        likelihood = likelihood_from_fit(ConditionalLogit(outcome, exog, groups=np.zeros(2400)))
        values = likelihood.loglike(np.array([[0.3], [-25.0]]))
    ways = {k: mp.binomial(1200, k) * mp.binomial(1200, 1300 - k) for k in range(100, 1201)}
    exact = [-mp.log(mp.fsum(count * mp.exp((k - 700) * slope) for k, count in ways.items())) for slope in (0.3, -25)]
    assert_allclose(values, np.array(exact, dtype=float), rtol=1e-10)
