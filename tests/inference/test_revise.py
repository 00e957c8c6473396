"""The diagnosis describes the highest peak that was found, wherever the first climb ended."""

import numpy as np
import pytest
from scipy import optimize

import hessfix
from hessfix.diagnosis import examine

TIMES = np.arange(0.0, 300, 10)
TRUTH = np.array([2.0, 0.01, -1.5, 0.06])


def decays(b):
    return b[0] * np.exp(-b[1] * TIMES) + b[2] * np.exp(-b[3] * TIMES)


OBSERVED = decays(TRUTH) + 0.002 * np.random.default_rng(0).normal(size=len(TIMES))


def loglike(params):
    return -len(TIMES) / 2 * np.log(((OBSERVED - decays(params.T[:, :, None])) ** 2).sum(axis=1))


def test_a_start_that_switches_a_term_off_still_leads_to_the_least_squares_fit():
    result = hessfix.rescue_loglike(loglike, [1, 0.01, -1, 20], vectorized=True, rng=0)
    assert result.reliable
    assert result.diagnosis.ok
    best = optimize.least_squares(lambda b: OBSERVED - decays(b), TRUTH).x
    np.testing.assert_allclose(np.sort(result.modes.iloc[0]), np.sort(best), rtol=1e-3)


def test_the_diagnosis_is_redone_when_only_sampling_finds_the_peak(monkeypatch, quadrature, assert_moments):
    def bump(a):  # level to rounding where the climb starts, and 12 units higher near 0
        return 12 * np.exp(-(a**2) / 2) - np.logaddexp(0, -5 * (a + 4))

    monkeypatch.setattr(examine, "escape_plateau", lambda *arguments: None)
    monkeypatch.setattr(examine, "find_local_maxima", lambda surface, peak, *arguments: [peak])
    monkeypatch.setattr(examine.flat, "find_tails", _only_outward(examine.flat.find_tails))
    result = hessfix.rescue_loglike(lambda p: bump(p[:, 0]), [12], vectorized=True, rng=0)
    assert result.diagnosis.ok
    axis = np.sinh(np.linspace(-3, 8, 5000))
    assert_moments(result, *quadrature(lambda a: bump(a) + result.prior.logpdf(a[:, None]), axis))


def _only_outward(find_tails):
    return lambda *arguments: [tail for tail in find_tails(*arguments) if tail.side > 0]


@pytest.mark.parametrize("size", [1e-3, 1e-13])
def test_a_fit_at_the_limit_of_precision_is_a_peak_like_any_other(size, assert_moments):
    design = np.column_stack([np.ones(30), np.linspace(0, 1, 30)])
    errors = np.random.default_rng(0).normal(size=30)
    errors -= design @ np.linalg.lstsq(design, errors)[0]
    y = design @ [1.0, 2.0] + size * errors
    result = hessfix.rescue_loglike(
        lambda p: -15 * np.log(((y - p @ design.T) ** 2).sum(axis=1)), [0.5, 1], vectorized=True, rng=0
    )
    assert result.diagnosis.ok
    assert_moments(result, [1, 2], size * np.sqrt(errors @ errors / 26 * np.linalg.inv(design.T @ design).diagonal()))


@pytest.mark.filterwarnings("ignore::hessfix.UnreliableWarning")
@pytest.mark.parametrize("size", [0.0, pytest.param(1e-15, marks=pytest.mark.slow)])
def test_a_fit_that_only_rounding_keeps_from_being_perfect_is_not_reliable(size):
    x = np.linspace(0, 1, 30)
    y = 1.1 + 2.3 * x + size * np.random.default_rng(0).normal(size=30)
    result = hessfix.rescue_loglike(
        lambda p: -15 * np.log(((y - p[:, :1] - p[:, 1:] * x) ** 2).sum(axis=1)), [0.5, 1], vectorized=True, rng=0
    )
    assert not result.reliable
