"""Check that the draws have not missed a spike of the posterior under Jeffreys' prior.

Along a line on which all but one of the most informative rows keep their index, the prior falls only as fast as the
weight of the remaining row. If the likelihood stays high too, the posterior has a spike, too thin for a sampler to find
and long enough to hold most of a variance.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from hessfix.diagnosis.nullspace import support
from hessfix.inference.outline import Outline
from hessfix.posterior.build import Posterior
from hessfix.posterior.jeffreys import RootDeterminant
from hessfix.sampling.proposal import Component
from hessfix.sampling.target import Sample, systematic
from hessfix.support.arrays import Array
from hessfix.support.faults import Fault, FaultKind, faults_in

_LINES = 1500
_MOST_SPIKES = 48
_DRAWS = 8192
_DEEP = 25.0  # a fall in the log-likelihood that no length of spike makes up for
_MEAN_TOLERANCE, _VARIANCE_TOLERANCE = 0.07, 0.15  # in standard deviations, and as a share
_ERRORS = 3.0  # Monte Carlo errors of the second measurement that a mean may move besides
_DF = 5.0


def _triangle(rows: Array) -> Array:
    """Return a square root of ``rows.T @ rows``, without the loss of accuracy in forming it."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


class _Whitened:
    """The reduced model's posterior, in coordinates in which the draws have mean zero and unit covariance."""

    def __init__(self, posterior: Posterior, sample: Sample, mode: Array) -> None:
        likelihood, ridges = posterior.likelihood, posterior.examination.ridges
        params = sample.params @ ridges.reduction.T
        self.mean = sample.weights @ params
        centred = (params - self.mean)[:, ridges.free]
        factor = _triangle(centred * np.sqrt(sample.weights)[:, None])
        self.points = centred @ np.linalg.inv(factor)
        self.mode = np.asarray(np.linalg.solve(factor.T, (ridges.reduction @ mode - self.mean)[ridges.free]), float)
        self.axes = factor @ np.eye(likelihood.size)[ridges.free]
        self.free, self.likelihood, self._predictor = ridges.free, likelihood, likelihood.predictors[0]
        self._domain = posterior.examination.domain
        self.design = self._predictor.exog @ self.axes.T
        self._limited, self._power = ~support(ridges.directions), posterior.prior.width**-2.0
        self._prior = RootDeterminant.of(likelihood, ridges.free)

    def loglike(self, points: Array) -> Array:
        params = self.mean + points @ self.axes
        outside = (params < self._domain.lower) | (params > self._domain.upper)
        return np.where(outside[:, self._limited].any(axis=1), -np.inf, self.likelihood.loglike(params))

    def log_density(self, points: Array) -> Array:
        values = self.loglike(points)
        valid = np.isfinite(values)
        values[valid] += self._power * self._prior.log_density(self.mean + points[valid] @ self.axes)
        return values

    def weighted_design(self, point: Array) -> Array:
        """Return the square root of the Fisher information."""
        weights = self._prior.row_weights(self.mean + point @ self.axes)
        return np.asarray(self.design * np.sqrt(weights)[:, None])

    def spread(self, point: Array, widest: float) -> Array:
        """Return a factor of the inverse information, which is kept finite where the rows' weights have vanished."""
        rows = np.vstack([self.weighted_design(point), np.eye(len(point)) / widest])
        return np.asarray(np.linalg.inv(_triangle(rows)), dtype=float)

    def scores(self, points: Array) -> Array:
        """Return each parameter's distance from its mean, in standard deviations."""
        axes = self.axes[:, self.free]
        return np.asarray(points @ (axes / np.linalg.norm(axes, axis=0)))


def check_jeffreys_tails(
    posterior: Posterior, outline: Outline, sample: Sample, rng: np.random.Generator
) -> list[Fault]:
    if not posterior.prior.jeffreys or sample.faults:
        return []
    missed = _moved_by_spikes(posterior, sample, posterior.surface().space.to_params(outline.modes[0].point), rng)
    text = "Under Jeffreys' prior the posterior of {} has long, thin spikes that the sampler's draws miss."
    advice = "The estimate in `modes` is not affected. For a mean and a variance, use prior='auto'."
    names = posterior.likelihood.names
    return faults_in(names, np.isin(names, missed), FaultKind.NOT_COVERED, text, advice)


def _moved_by_spikes(posterior: Posterior, sample: Sample, mode: Array, rng: np.random.Generator) -> list[str]:
    """Return a mask of the parameters whose moments change when draws are aimed at the spikes."""
    space = _Whitened(posterior, sample, mode)
    size, radii = space.points.shape[1], np.linalg.norm(space.points, axis=1)
    reach = float(np.quantile(radii[systematic(sample.weights, 4000, rng)], 0.998))
    seeds = space.points[systematic(sample.weights, max(8, _LINES // (2 * size)), rng)]
    spikes = _find_spikes(space, seeds, reach)
    if not spikes:
        return []
    spikes += _stem(space)
    parts = [Component(0.25, np.zeros(size), np.eye(size), _DF)]
    parts += [replace(spike, share=0.75 / len(spikes)) for spike in spikes]
    points = np.vstack([part.draw(rng.standard_normal((round(part.share * _DRAWS), size + 1))) for part in parts])
    log_proposal = special.logsumexp([part.log_density(points) for part in parts], axis=0)
    weights = special.softmax(space.log_density(points) - log_proposal)
    scores = space.scores(points)
    # Only the far part of a variance is compared, since the sampler measured the rest better.
    measured = (weights * (np.linalg.norm(points, axis=1) > reach)) @ scores**2
    sampled = (sample.weights * (radii > reach)) @ space.scores(space.points) ** 2
    shift = weights @ scores
    allowed = _MEAN_TOLERANCE + _ERRORS * np.sqrt(weights**2 @ (scores - shift) ** 2)
    wrong = ~((np.abs(shift) <= allowed) & (np.abs(measured - sampled) <= _VARIANCE_TOLERANCE))
    return [posterior.likelihood.names[j] for j in np.flatnonzero(space.free)[wrong]]


def _stem(space: _Whitened) -> list[Component]:
    """Return proposal components ever nearer the mode, which draws that move out along a spike can lose."""
    width = 1 / np.linalg.norm(space.weighted_design(space.mode) @ space.mode)
    points = [(1 - fraction) * space.mode for fraction in 0.2 ** np.arange(1, 14) if fraction > width]
    return [Component(1.0, point, space.spread(point, 1.0), _DF) for point in points]


def _find_spikes(space: _Whitened, seeds: Array, reach: float) -> list[Component]:
    """Return a t for each line from a seed that stays high beyond `reach`, where it adds most to a variance."""
    starts, directions = _lines(space, seeds)
    heights = space.loglike(starts + 3 * reach * directions)
    order = np.argsort(-heights)[: (heights > space.loglike(seeds).max() - _DEEP).sum()]
    distinct = order[np.sort(np.unique(directions[order].round(7), axis=0, return_index=True)[1])]
    distances = reach * 2.0 ** np.arange(-1, 18)
    found = []
    for k in distinct[: 4 * _MOST_SPIKES]:
        heights = space.log_density(starts[k] + np.outer(distances, directions[k])) + 3 * np.log(distances)
        if np.isfinite(heights.max()):
            distance = distances[heights.argmax()]
            spike, height = _centred(space, starts[k] + distance * directions[k], directions[k] / (0.6 * distance))
            found.append((height + 2 * np.log(distance) + np.linalg.slogdet(spike.factor)[1], spike))
    return [spike for _, spike in sorted(found, key=lambda pair: -pair[0])[:_MOST_SPIKES]]


def _lines(space: _Whitened, seeds: Array) -> tuple[Array, Array]:
    """Return, from each seed, the unit directions that move just one of its most informative rows."""
    size = seeds.shape[1]
    edges = []
    for seed in seeds:
        rows = linalg.qr(space.weighted_design(seed).T, mode="r", pivoting=True)[1][:size]
        moves = np.linalg.pinv(space.design[rows]).T
        edges += [moves, -moves]
    directions = np.vstack(edges)
    return np.repeat(seeds, 2 * size, axis=0), directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _centred(space: _Whitened, point: Array, along: Array) -> tuple[Component, float]:
    """Climb to the spike's crest by Fisher scoring. `along` is its direction over its length."""
    fractions, length = np.array([0.0, 0.03, 0.1, 0.3, 1.0]), 1 / np.linalg.norm(along)
    for _ in range(4):
        factor = space.spread(point, length)
        up, down = space.log_density(point + 1e-3 * np.vstack([factor.T, -factor.T])).reshape(2, -1)
        step = factor @ np.nan_to_num((up - down) / 2e-3, posinf=0.0, neginf=0.0)
        step -= along * (along @ step) * length**2
        heights = space.log_density(point + np.outer(fractions, step))
        point = point + fractions[heights.argmax()] * step
    return Component(1.0, point, factor, _DF), float(heights.max())
