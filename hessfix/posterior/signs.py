"""The parameters that cannot change sign, and for which a p-value would therefore mean nothing."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any

import numpy as np

from hessfix.posterior.build import Posterior
from hessfix.posterior.density import NamedVector
from hessfix.posterior.prior import Prior
from hessfix.support.arrays import Array, Mask

_RULED_OUT = 700.0  # a fall in the log prior; beyond it the density underflows, as if it were minus infinity
_JOINT_PROBES = 256


def fixed_signs(posterior: Posterior, mean: Array) -> list[str]:
    likelihood, domain = posterior.likelihood, posterior.examination.domain
    fixed = (domain.lower >= 0) | (domain.upper <= 0)
    if domain.chart is not None:  # the box is not that of the parameters, so their range is probed
        space, charted = posterior.examination.surface.space, domain.chart.columns
        params = space.to_params(3 * np.random.default_rng(0).standard_normal((64, likelihood.size)))
        fixed[charted] = ~((params[:, charted] > 0).any(axis=0) & (params[:, charted] < 0).any(axis=0))
    fixed |= np.isin(likelihood.names, fixed_by_prior(posterior.prior, likelihood.names, mean))
    return [likelihood.names[j] for j in np.flatnonzero(fixed)]


def fixed_by_prior(prior: Prior, names: Sequence[str], mean: Array) -> list[str]:
    """Return the parameters to which the prior gives one sign. A function is probed around the posterior `mean`."""
    supports = {name: frozen.support() for name, frozen in prior.distributions.items()}
    fixed = np.isin(names, [name for name, (low, high) in supports.items() if low >= 0 or high <= 0])
    if prior.function is not None:
        fixed |= _confined(prior.function, names, mean)
    return list(compress(names, fixed))


def _confined(function: Callable[..., Any], names: Sequence[str], mean: Array) -> Mask:
    """Return which parameters get one sign. Signs are changed singly and together, since a < b fixes neither."""
    rng, size = np.random.default_rng(0), len(mean)
    singly = [mean * np.where(np.eye(size), -factor, 1) for factor in (1e-3, 1, 10)]
    moved = rng.random((_JOINT_PROBES, size)) < rng.uniform(0.2, 1.5, (_JOINT_PROBES, 1))
    reach = rng.normal(0, 2, (_JOINT_PROBES, 1))
    jointly = [mean + moved * reach * step for step in (np.abs(mean).max(), np.abs(mean), mean)]
    points = np.vstack([mean, *singly, *jointly])
    values = np.nan_to_num(probe(function, names, points), nan=-np.inf, neginf=-np.inf)
    allowed = points[values > (values[0] if np.isfinite(values[0]) else values.max()) - _RULED_OUT]
    return np.asarray((allowed > 0).any(axis=0) != (allowed < 0).any(axis=0))


def probe(function: Callable[..., Any], names: Sequence[str], points: Array) -> Array:
    """Return a prior function at points that may be invalid, with NaN where it raises. A true fault shows in use."""
    positions, values = {name: j for j, name in enumerate(names)}, np.full(len(points), np.nan)
    for k, point in enumerate(points):
        vector = point.copy().view(NamedVector)
        vector.positions = positions
        with suppress(Exception):
            values[k] = np.asarray(function(vector), dtype=float).item()
    return values
