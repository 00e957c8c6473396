"""Hamiltonian Monte Carlo for thousands of coordinates that are nearly standard normal.

The normal part of the dynamics is a rotation, which is exact, so only what is left over limits the step (Shahbaba and
others 2014). A quarter turn in one to four leaps then gives a nearly independent draw, at any number of coordinates.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from hessfix.support.arrays import Array

CHAINS = 32
_ANGLES = (1.35, 1.85)  # about a quarter turn
_ACCEPTANCE = (0.8, 0.95)  # below the first a leap is added, and above the second one is spared
_MOST_LEAPS, _REMEMBERED = 24, 4
_WARM_UP, _TRIAL = 12, 2  # trajectories: at least in all, and for each number of leaps

# Maps points, in columns, to the gradients of the log density, and to its values if the flag is set.
Density = Callable[[Array, bool], tuple[Array, Array]]


class RotatingChains:
    """The chains are the columns of `points`, whose last few values are `recent`. They start warmed up."""

    def __init__(self, density: Density, size: int, rng: np.random.Generator) -> None:
        self._density, self._rng, self.leaps, self.spent = density, rng, 2, 0
        self.points = rng.standard_normal((size, CHAINS)).clip(-3, 3)
        self._slopes, self._heights = density(self.points, True)
        self.recent: deque[Array] = deque(maxlen=_REMEMBERED)
        trials = 0
        while (chance := np.mean([self.advance() for _ in range(_TRIAL)])) < _ACCEPTANCE[0] or trials < _WARM_UP:
            trials += _TRIAL
            if chance < _ACCEPTANCE[0] and self.leaps == _MOST_LEAPS:
                break
            if chance < _ACCEPTANCE[0]:
                self.leaps = min(self.leaps + 1 + self.leaps * int(chance < _ACCEPTANCE[0] / 2) // 2, _MOST_LEAPS)
            elif chance > _ACCEPTANCE[1] and trials < _WARM_UP - _TRIAL:
                self.leaps = max(self.leaps - 1, 1)

    def advance(self) -> float:
        """Run one trajectory for every chain, and return the mean probability of acceptance."""
        step = self._rng.uniform(*_ANGLES, CHAINS) / self.leaps
        points, momenta = self.points, self._rng.standard_normal(self.points.shape)
        energies = np.einsum("ij,ij->j", momenta, momenta) / 2 - self._heights
        cosine, sine, kick = np.cos(step), np.sin(step), np.tan(step / 2)  # this kick is exact for a constant force
        momenta += kick * (self._slopes + points)
        for leap in range(self.leaps, 0, -1):
            points, momenta = cosine * points + sine * momenta, cosine * momenta - sine * points
            slopes, heights = self._density(points, leap == 1)
            momenta += (1 if leap == 1 else 2) * kick * (slopes + points)
        errors = np.einsum("ij,ij->j", momenta, momenta) / 2 - heights - energies
        chances = np.where(np.isnan(errors), 0.0, np.exp(-np.maximum(errors, 0)))
        stay = ~(self._rng.random(CHAINS) < chances)
        points[:, stay], slopes[:, stay], heights[stay] = (
            self.points[:, stay],
            self._slopes[:, stay],
            self._heights[stay],
        )
        self.points, self._slopes, self._heights, self.spent = points, slopes, heights, self.spent + self.leaps + 1
        self.recent.append(points)
        return float(chances.mean())
