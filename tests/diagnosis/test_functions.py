"""Diagnosis of likelihoods whose form is unknown."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from statsmodels.base.model import GenericLikelihoodModel

import hessfix
from hessfix.likelihood import likelihood_from_function
from hessfix.options import read_options
from hessfix.pipeline import investigate, run
from hessfix.problem import Problem
from hessfix.support.progress import Progress
from hessfix.support.quiet import quiet

COUNTS = np.random.default_rng(0).binomial(4, 0.5, 60)


def diagnose(loglike, start, bounds=None):
    with quiet():
        likelihood = likelihood_from_function(loglike, start, None, False)
        return investigate(Problem.of(likelihood, bounds), Progress()).diagnosis


def careless_negative_binomial(params):
    mean, size = np.exp(params[0]), np.exp(-params[1])
    gammas = special.gammaln(COUNTS + size) - special.gammaln(size)
    return np.sum(gammas + size * np.log(size / (size + mean)) + COUNTS * np.log(mean / (size + mean)))


CASES = {
    "normal": (lambda p: -p @ p, [1, 2], None, [], []),
    "far-apart units": (lambda p: -((p[0] / 1e6 - 5) ** 2) - (p[1] * 1e8 - 5) ** 2, [0, 0], None, [], []),
    "banana": (lambda p: -(p[0] ** 2) - 5 * (p[1] - p[0] ** 2) ** 2, [1, 1], None, [], []),
    "kink": (lambda p: -np.abs(np.arange(11) - p[0]).sum(), [0], None, [], []),
    "sum": (lambda p: -((p[0] + 3 * p[1] - 2) ** 2) - p[2] ** 2, [0, 0, 1], None, ["flat"], ["x0", "x1"]),
    "unused": (lambda p: -(p[0] ** 2), [1, 1], None, ["flat"], ["x1"]),
    "product": (lambda p: -20 * (p[0] * p[1] - 2) ** 2 - p[2] ** 2, [1, 1, 1], None, ["flat"], ["x0", "x1"]),
    "bounded sum": (lambda p: -50 * (p[0] + p[1] - 2) ** 2, [1, 0.5], [(0, None)] * 2, ["flat"], ["x0", "x1"]),
    "plateau": (lambda p: 4 * special.log_expit(p[0]) - p[1] ** 2, [0, 1], None, ["flat"], ["x0"]),
    "noisy plateau": (careless_negative_binomial, [0, 0], None, ["flat"], ["x1"]),
    "corner": (lambda p: -((p[0] + 1) ** 2), [1], [(0, None)], ["boundary"], []),
    "undeclared corner": (lambda p: -((p[0] + 1) ** 2) if p[0] >= 0 else -np.inf, [1], None, ["boundary"], []),
    "slanted wall": (lambda p: -(p - 3) @ (p - 3) if p.sum() < 2.5 else np.nan, [0, 0], None, ["boundary"], []),
    "upper end": (lambda p: 20 * np.log(p[0]), [0.5], [(0, 1)], ["boundary"], []),
    "saddle": (
        lambda p: -((p[0] ** 2 - 9) ** 2) - p[1] ** 2,
        optimize.OptimizeResult(x=np.zeros(2)),
        None,
        ["saddle"],
        [],
    ),
    "stopped early": (lambda p: -p @ p, optimize.OptimizeResult(x=np.ones(2)), None, ["not_at_maximum"], []),
}


@pytest.mark.parametrize("name", CASES)
def test_known_shapes(name):
    loglike, start, bounds, kinds, unidentified = CASES[name]
    diagnosis = diagnose(loglike, start, bounds)
    assert (diagnosis.kinds, diagnosis.unidentified) == (kinds, unidentified)


class HandwrittenLogit(GenericLikelihoodModel):
    def loglikeobs(self, params):
        return special.log_expit((2 * self.endog - 1) * (self.exog @ params))


def test_a_generic_model_gets_the_verdicts_of_the_built_in_one(logit_rows, separated_rows):
    endog, exog = logit_rows
    assert hessfix.diagnose(HandwrittenLogit(endog, exog)).ok
    trap = hessfix.diagnose(HandwrittenLogit(endog, exog.assign(non=1 - exog.smoke)))
    assert (trap.kinds, trap.unidentified) == (["collinearity"], ["const", "smoke", "non"])
    assert hessfix.diagnose(HandwrittenLogit(*separated_rows)).unidentified == ["rare"]


def test_a_search_that_runs_out_of_time_says_so():
    likelihood = likelihood_from_function(lambda p: -np.cosh(p - 30).sum(), np.zeros(3), None, False)
    likelihood.cost = 0.5
    with quiet():
        result = run(Problem.of(likelihood), "auto", read_options("auto", "t", None, 2000, 100, 0, False))
    assert result.diagnosis.kinds == ["not_at_maximum"]
    assert "ran out of time" in result.problems[0]


def test_a_column_far_from_zero_is_no_ridge(logit_rows):
    endog, exog = logit_rows
    assert hessfix.diagnose(HandwrittenLogit(endog, exog.assign(age=exog.age + 1e7))).ok


def test_a_cliff_beside_the_peak_does_not_make_its_other_side_a_plateau():
    sample = np.abs(np.random.default_rng(0).normal(size=30))
    diagnosis = diagnose(lambda p: stats.skewnorm.logpdf(sample, p[2], p[0], p[1]).sum(), [0, 1, 1])
    assert diagnosis.unidentified == ["x2"]
