"""Each time-series family's posterior, against quadrature or emcee on a separately written density."""

import emcee
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, stats
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import hessfix
from hessfix.support.quiet import quiet


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def rescued(model, **options):
    with quiet():
        fit = model.fit(**options)
    return hessfix.rescue(fit, rng=0)


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def grid(*axes):
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])


def moments(points, log_weight):
    weight = np.exp(log_weight - log_weight.max())
    mean = np.average(points, axis=0, weights=weight)
    return mean, np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weight))


def chain_moments(log_density, start, steps=4000):
    sampler = emcee.EnsembleSampler(64, len(start), log_density, vectorize=True, moves=emcee.moves.DEMove())
    walkers = start + 0.01 * noise(64, len(start))
    with np.errstate(all="ignore"):
        sampler.run_mcmc(emcee.State(walkers, random_state=np.random.RandomState(0).get_state()), steps)
    draws = sampler.get_chain(discard=steps // 4, flat=True)
    return draws.mean(axis=0), draws.std(axis=0)


def assert_close(result, mean, sd):
    assert result.reliable
    np.testing.assert_allclose((result.params - mean) / sd, 0, atol=0.1)
    np.testing.assert_allclose(result.bse, sd, rtol=0.1)


def toeplitz_terms(series, autocovariances):
    """log|V| and y' inv(V) y for each row of leading autocovariances."""
    terms = []
    for row in autocovariances:
        factor = linalg.cholesky(linalg.toeplitz(np.pad(row, (0, len(series) - len(row)))), lower=True)
        whitened = linalg.solve_triangular(factor, series, lower=True)
        terms.append([2 * np.log(factor.diagonal()).sum(), whitened @ whitened])
    return np.transpose(terms)


def with_variance(series, points, autocovariances):
    """Moments of the grid's parameters and of an innovation variance, all under a flat prior."""
    log_det, squares = toeplitz_terms(series, autocovariances)
    variances = midpoints(0.2, 4, 150)
    log_weight = -(log_det[:, None] + len(series) * np.log(variances) + squares[:, None] / variances) / 2
    full = np.column_stack([np.repeat(points, len(variances), axis=0), np.tile(variances, len(points))])
    return moments(full, log_weight.ravel())


def test_overdifferenced_moving_average_matches_quadrature_over_the_invertible_triangle():
    series = lfilter([1, -0.5, -0.5], [1], noise(52))[2:]
    points = grid(midpoints(-2, 2, 121), midpoints(-1, 1, 80))
    points = points[np.abs(points[:, 0]) < 1 + points[:, 1]]
    a, b = points.T
    expected = with_variance(series, points, np.column_stack([1 + a**2 + b**2, a + a * b, b]))
    assert_close(rescued(ARIMA(series, order=(0, 0, 2), trend="n")), *expected)


@pytest.mark.slow
def test_cancelling_roots_match_quadrature_along_the_ridge():
    series, points = noise(60), grid(midpoints(-1, 1, 150), midpoints(-1, 1, 150))
    ar, ma = points.T[:, :, None]
    autocovariances = np.hstack([1 + 2 * ar * ma + ma**2, (1 + ar * ma) * (ar + ma) * ar ** np.arange(59)]) / (
        1 - ar**2
    )
    assert_close(rescued(ARIMA(series, order=(1, 0, 1), trend="n")), *with_variance(series, points, autocovariances))


class LocalLevel(sm.tsa.statespace.MLEModel):
    """With no transformation, so that its range has to be inferred."""

    start_params = (1.0, 0.1)

    def __init__(self, endog):
        super().__init__(endog, k_states=1, initialization="diffuse")
        self["design", 0, 0] = self["transition", 0, 0] = self["selection", 0, 0] = 1

    def update(self, params, **kwargs):
        self["obs_cov", 0, 0], self["state_cov", 0, 0] = super().update(params, **kwargs)


@pytest.mark.slow
@pytest.mark.parametrize("build", [lambda y: sm.tsa.UnobservedComponents(y, "local level"), LocalLevel])
def test_level_that_does_not_move_matches_quadrature(build):
    series = lfilter([1, -0.8], [1], noise(60))
    points = grid(midpoints(0.2, 4, 60), midpoints(0, 0.9, 150) ** 2)
    log_det, squares = toeplitz_terms(np.diff(series), points @ [[2, -1], [1, 0]])
    result = hessfix.rescue(build(series), rng=0)
    assert points[np.argmin(log_det + squares), 1] == points[:, 1].min()
    assert set(result.diagnosis.kinds) == {"boundary"}
    prior = 0.0 if result.prior.is_flat else result.prior.logpdf(points).to_numpy()
    assert_close(result, *moments(points, -(log_det + squares) / 2 + np.log(points[:, 1]) / 2 + prior))


def test_holt_smoothing_matches_quadrature_over_its_triangle():
    series = 0.5 * noise(40).cumsum() + noise(40, seed=1)
    points = grid(midpoints(0, 1, 600), midpoints(0, 1, 601))
    points = points[points[:, 1] < points[:, 0]]
    level = slope = squares = 0.0
    for value in series:
        error = value - level - slope
        level, slope, squares = level + slope + points[:, 0] * error, slope + points[:, 1] * error, squares + error**2
    model = ETSModel(series, trend="add", initialization_method="known", initial_level=0, initial_trend=0)
    assert_close(rescued(model, disp=0), *moments(points, -len(series) / 2 * np.log(squares)))


@pytest.mark.slow
def test_markov_switching_matches_emcee_within_the_labels_of_the_fit():
    series = 3 * (np.cumsum(np.random.default_rng(1).random(120) < 0.08) % 2) + noise(120)

    def log_density(points):
        stay, enter, low, high, variance = points.T
        first, total = enter / (1 - stay + enter), 0.0
        densities = stats.norm.pdf(series[:, None, None], np.array([low, high]), np.sqrt(variance))
        for in_first, in_second in densities:
            mixture = first * in_first + (1 - first) * in_second
            first, total = enter + (stay - enter) * first * in_first / mixture, total + np.log(mixture)
        valid = (np.abs(points[:, :2] - 0.5) < 0.5).all(axis=1) & (low < high) & np.isfinite(total)
        return np.where(valid, total, -np.inf)

    start = np.array([0.9, 0.1, 0, 3, 1])
    assert_close(rescued(sm.tsa.MarkovRegression(series, 2), start_params=start), *chain_moments(log_density, start))


@pytest.mark.slow
def test_vector_autoregression_near_a_unit_root_matches_emcee():
    series = np.column_stack([lfilter([1], [1, -0.95], noise(50)), noise(50, seed=1)])

    def log_density(points):
        lag, factor = points[:, :4].reshape(-1, 2, 2), np.insert(points[:, 4:], 1, 0, axis=1).reshape(-1, 2, 2)
        errors = factor @ factor.swapaxes(1, 2)
        square = np.einsum("dij,dkl->dikjl", lag, lag).reshape(-1, 4, 4)
        first = np.linalg.solve(np.eye(4) - square, errors.reshape(-1, 4, 1)).reshape(-1, 2, 2)
        total = 0.0
        for covariance, values in ((first, series[:1].T), (errors, series[1:].T - lag @ series[:-1].T)):
            squares = (values * (np.linalg.inv(covariance) @ values)).sum(axis=(1, 2))
            total -= (values.shape[-1] * np.linalg.slogdet(covariance)[1] + squares) / 2
        valid = (np.abs(np.linalg.eigvals(lag)).max(axis=1) < 1) & (points[:, [4, 6]] > 0).all(axis=1)
        return np.where(valid, total, -np.inf)

    expected = chain_moments(log_density, np.array([0.8, 0, 0, 0, 1, 0, 1]), steps=6000)
    assert_close(rescued(sm.tsa.VARMAX(series, order=(1, 0), trend="n"), disp=0), *expected)


@pytest.mark.slow
def test_dynamic_factor_with_a_nearly_exact_indicator_matches_emcee():
    series = np.outer(lfilter([1], [1, -0.5], noise(80)), [1, 0.8, 0.7]) + noise(80, 3, seed=1) * [0.1, 0.7, 0.7]

    def log_density(points):
        loadings, variances, lag = points[:, :3], points[:, 3:6], points[:, 6]
        precision, signals = (loadings**2 / variances).sum(axis=1), series @ (loadings / variances).T
        total = -((series**2).sum(axis=0) / variances + len(series) * np.log(variances)).sum(axis=1) / 2
        mean, variance = 0.0, 1 / (1 - lag**2)
        for signal in signals:
            updated = 1 / (1 / variance + precision)
            estimate = updated * (mean / variance + signal)
            total += (np.log(updated / variance) + estimate**2 / updated - mean**2 / variance) / 2
            mean, variance = lag * estimate, lag**2 * updated + 1
        valid = (variances > 0).all(axis=1) & (np.abs(lag) < 1) & (loadings[:, 0] > 0)
        return np.where(valid, total, -np.inf)

    start = np.array([1, 0.8, 0.7, 0.1, 0.5, 0.5, 0.5])
    result = rescued(sm.tsa.DynamicFactor(series, k_factors=1, factor_order=1), start_params=start, disp=0)
    assert_close(result, *chain_moments(log_density, start, steps=6000))
