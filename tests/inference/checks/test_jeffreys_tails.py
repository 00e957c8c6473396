"""Under Jeffreys' prior, a posterior with spikes is either measured correctly or called unreliable."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

import hessfix
from hessfix.inference.checks.jeffreys_tails import check_jeffreys_tails
from hessfix.inference.outline import Outline
from hessfix.support.quiet import quiet

pytestmark = pytest.mark.filterwarnings("ignore::hessfix.UnreliableWarning")


def exact_moments(endog, x):
    """Of a logit's intercept and slope, without a matrix determinant and so without its rounding error.

    By the Cauchy-Binet formula the information's determinant is a sum over pairs of rows. That splits the posterior
    into one smooth piece per pair, and each piece is integrated over its own two rows' indices.
    """
    x, group = np.unique(x, return_inverse=True)
    trials, successes = np.bincount(group), np.bincount(group, endog)
    axis = np.sinh(np.linspace(-4.6, 4.6, 120))
    indices = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    log_cells = np.log(np.outer(np.gradient(axis), np.gradient(axis))).ravel()
    design, gaps = np.column_stack([np.ones(len(x)), x]), np.subtract.outer(x, x) ** 2 / 2
    points, log_masses = [], []
    for i, j in combinations(range(len(x)), 2):
        params = np.linalg.solve(design[[i, j]], indices.T).T
        up, down = special.log_expit(params @ design.T), special.log_expit(-params @ design.T)
        log_weights = up + down + np.log(trials)
        largest = log_weights.max(axis=1)
        weights = np.exp(log_weights - largest[:, None])
        log_determinant = np.log(((weights @ gaps) * weights).sum(axis=1).clip(1e-300)) + 2 * largest
        piece = log_weights[:, i] + log_weights[:, j] + np.log(x[j] - x[i]) - log_determinant / 2
        points.append(params)
        log_masses.append(up @ successes + down @ (trials - successes) + piece + log_cells)
    masses, points = special.softmax(np.concatenate(log_masses)), np.vstack(points)
    mean = masses @ points
    return mean, np.sqrt(masses @ (points - mean) ** 2)


def rescue(endog, x, seed):
    return hessfix.rescue(sm.Logit(endog, sm.add_constant(x)), prior="jeffreys", rng=seed)


def split_at_zero(seed):
    x = np.random.default_rng(seed).normal(size=30)
    return (x > 0) * 1.0, x


def any_dose_succeeds():
    dose = np.random.default_rng(0).exponential(size=16) ** 2 * (np.arange(16) < 8)
    return np.where(dose > 0, 1.0, np.arange(16) % 2), dose


def test_the_oracle_agrees_with_the_closed_form_for_a_table():
    endog, x = np.repeat([1.0, 0.0, 1.0], [3, 5, 4]), np.repeat([0.0, 1.0], [8, 4])
    cells = np.array([[3, 5], [4, 0]]) + 0.5
    log_odds, variances = special.digamma(cells) @ [1, -1], special.polygamma(1, cells).sum(axis=1)
    mean, sd = exact_moments(endog, x)
    np.testing.assert_allclose(mean, [log_odds[0], log_odds[1] - log_odds[0]], rtol=1e-3)
    np.testing.assert_allclose(sd**2, [variances[0], variances.sum()], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [split_at_zero(3), split_at_zero(11), any_dose_succeeds()])
def test_spikes_are_measured_or_named_as_the_fault(rows, assert_moments):
    mean, sd = exact_moments(*rows)
    for seed in range(3):
        result = rescue(*rows, seed)
        if result.reliable:
            assert_moments(result, mean, sd)
        else:
            assert any(words in result.problems[0] for words in ("thin spikes", "few", "extreme values", "not settled"))


@pytest.mark.parametrize("seed", range(3))
def test_draws_without_the_spikes_are_caught_on_every_seed(seed):
    """The draws are cut off well short of the exact standard deviation."""
    endog, x = split_at_zero(3)
    parts = hessfix.rescue(sm.Logit(endog, sm.add_constant(x)), prior="jeffreys", ess=200, rng=seed)._source.work
    kept = np.abs(parts.sample.params[:, 1]) < exact_moments(endog, x)[1][1] / 2
    weights = parts.sample.weights[kept]
    sample = replace(parts.sample, params=parts.sample.params[kept], weights=weights / weights.sum(), faults=[])
    with quiet():
        faults = check_jeffreys_tails(
            parts.posterior, Outline(parts.found_modes, [], []), sample, np.random.default_rng(seed)
        )
    assert "thin spikes" in faults[0].message


def test_spikes_leave_firths_estimate_alone():
    endog, x = split_at_zero(3)
    design = sm.add_constant(x)
    fitted = special.expit(design @ rescue(endog, x, 0).modes.iloc[0].to_numpy())
    leverage = (np.linalg.qr(design * np.sqrt(fitted * (1 - fitted))[:, None])[0] ** 2).sum(axis=1)
    np.testing.assert_allclose(design.T @ (endog - fitted + leverage * (0.5 - fitted)), 0, atol=1e-3)


def test_overlapping_outcomes_raise_no_alarm(assert_moments):
    rng = np.random.default_rng(0)
    x = rng.normal(size=30).round(1)
    endog = rng.binomial(1, special.expit(x)) * 1.0
    assert_moments(rescue(endog, x, 0), *exact_moments(endog, x))


def test_a_separated_dummy_beside_a_continuous_column_raises_no_alarm(separated_rows):
    result = hessfix.rescue(sm.Logit(*separated_rows), prior="jeffreys", rng=0)
    assert result.reliable, result.problems
