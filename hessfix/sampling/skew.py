"""A map of standard normal values, one coordinate at a time, to ones with a given spread, skew and weight of tails."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from hessfix.support.arrays import Array

# Where a density is scanned, in guesses of its standard deviation. An exponential tail needs the far ones.
NODES = 1.5 * np.sinh(np.linspace(-3.1, 3.1, 32))
_RATES, _TILTS = np.linspace(0.01, 0.45, 45), np.linspace(-0.98, 0.98, 99)  # at a tilt of 1 the range would end
_SPREADS = (0.25, 4.0)  # a scan that finds less or more than this was too coarse or too short to be believed


@dataclass(frozen=True, eq=False)
class Skew:
    """``up * exp(rate * z) - down * exp(-rate * z) + shift``, which has a mean of zero. Each has shape (size, 1).

    It fits a normal, a logistic, and the log of a gamma variable, which is the posterior of a level with few events.
    """

    rate: Array
    up: Array
    down: Array
    shift: Array

    @classmethod
    def fitted(cls, heights: Array) -> "Skew":
        """Return the map for log densities at the `NODES`, with shape (size, nodes)."""
        shares = special.softmax(np.nan_to_num(heights, nan=-np.inf) + np.log(np.hypot(NODES, 1.5)), axis=1)
        _, spread, shape = _describe(NODES, shares)
        tree, table = _table()
        rate, tilt, own_mean, own_spread = table[tree.query(np.nan_to_num(shape))[1]].T
        scale = np.clip(np.nan_to_num(spread, nan=1.0), *_SPREADS) / own_spread
        parts = rate, scale * (1 + tilt) / (2 * rate), scale * (1 - tilt) / (2 * rate), -scale * own_mean
        return cls(*(part[:, None] for part in parts))

    def __call__(self, plain: Array) -> tuple[Array, Array, Array]:
        """Return the values, their slopes, and the derivatives of the slopes' logs, for points in columns."""
        grown = np.exp(self.rate * plain)
        rising, falling = self.up * grown, self.down / grown
        values, sums = rising - falling, rising + falling
        return values + self.shift, self.rate * sums, self.rate * values / sums


def _describe(values: Array, shares: Array) -> tuple[Array, Array, Array]:
    """Return the mean, the standard deviation, and the standardized characteristic function at 1, of each row."""
    mean = (shares * values).sum(axis=1)
    spread = np.sqrt((shares * (values - mean[:, None]) ** 2).sum(axis=1))
    standard = (values - mean[:, None]) / spread[:, None]
    return mean, spread, np.column_stack([(shares * wave(standard)).sum(axis=1) for wave in (np.sin, np.cos)])


@cache
def _table() -> tuple[KDTree, Array]:
    """Return an index of the shapes that the map can give, and the rate, tilt, mean and spread of each."""
    rate, tilt = (grid.reshape(-1, 1) for grid in np.meshgrid(_RATES, _TILTS))
    plain = np.linspace(-6, 6, 49)
    values = (np.sinh(rate * plain) + tilt * np.cosh(rate * plain)) / rate
    mean, spread, shape = _describe(values, special.softmax(-(plain**2) / 2))
    return KDTree(shape), np.column_stack([rate, tilt, mean, spread])
