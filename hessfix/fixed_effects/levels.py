"""Integrate the levels of a panel out, and draw them back. Given the other parameters they are independent.

Each level has the prior ``(information about the level * exp(tilt * level)) ** power``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hessfix.fixed_effects.panel import Panel
from hessfix.models.kernels.threads import map_in_threads
from hessfix.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Levels:
    """The panel's offset puts every level near zero, and its design is centred so that they stay there."""

    panel: Panel
    tilts: Array
    power: float

    @property
    def cost(self) -> float:
        """Estimated seconds for each parameter vector."""
        return 5e-9 * len(self.panel.codes) + 5e-10 * self.panel.design.size

    def log_integral(self, params: Array) -> Array:
        """The log of the likelihood times the levels' prior, integrated over them, for each row of `params`."""
        raise NotImplementedError

    def gradient(self, params: Array) -> Array:
        raise NotImplementedError

    def draw(self, params: Array, rng: np.random.Generator) -> Array:
        """The levels, with shape (draws, levels)."""
        raise NotImplementedError

    def error(self, params: Array) -> float:
        """The root mean square of the relative errors in the levels' integrals at these points."""
        return 0.0

    def fitted_to(self, centre: Array, probes: Array) -> "Levels":
        """Ready for parameters near `centre` and as far out as the `probes`."""
        return self


def _in_blocks(params: Array, rows: int) -> Iterator[Array]:
    step = max(8, (1 << 16) // rows)
    return (params[first : first + step] for first in range(0, len(params), step))


class PoissonLevels(Levels):
    """The exponential of a level has a gamma posterior."""

    @cached_property
    def _events(self) -> Array:
        return np.asarray(self.panel.totals @ self.panel.data[0][:, 0] + self.power * self.tilts)

    @cached_property
    def _sufficient(self) -> Array:
        return np.asarray(self.panel.trials * self.panel.data[0][:, 0] @ self.panel.design)

    def _sums(self, params: Array) -> Array:
        return np.asarray(self.panel.totals @ np.exp(self.panel.index(params)))

    def log_integral(self, params: Array) -> Array:
        # Beside each level's own events, so that the terms are small even where the counts are huge.
        scale = (self._events + self.power)[:, None]
        blocks = list(_in_blocks(params, len(self.panel.codes)))
        logs = map_in_threads(lambda block: self._events @ np.log(self._sums(block) / scale), blocks)
        return np.asarray(params @ self._sufficient - np.concatenate(logs))

    def gradient(self, params: Array) -> Array:
        def expected(block: Array) -> Array:
            means = np.exp(panel.index(block))
            means *= panel.trials[:, None] * (self._events[:, None] / (panel.totals @ means))[panel.codes]
            return np.asarray(panel.design.T @ means).T

        panel = self.panel
        return self._sufficient - np.vstack(map_in_threads(expected, list(_in_blocks(params, len(panel.codes)))))

    def draw(self, params: Array, rng: np.random.Generator) -> Array:
        levels = np.log(rng.standard_gamma(self._events + self.power, (len(params), self.panel.levels)))
        for block, own in zip(*(_in_blocks(whole, len(self.panel.codes)) for whole in (params, levels)), strict=True):
            own -= np.log(self._sums(block)).T
        return levels


@dataclass(frozen=True, eq=False)
class NormalLevels(Levels):
    """For least squares, whose scale is drawn too unless it is known. The prior is flat."""

    scale: float | None
    spare: float  # the observations, less the levels

    def draw(self, params: Array, rng: np.random.Generator) -> Array:
        panel, sizes = self.panel, self.panel.totals.sum(axis=1)
        residuals = panel.data[0][:, 0] - panel.offset
        means = panel.totals @ residuals / sizes  # the design is centred with the same weights
        scales = np.full(len(params), self.scale or 0.0)
        if self.scale is None:
            blocks = _in_blocks(params, len(residuals))
            squares = [
                panel.trials @ ((residuals - means[panel.codes])[:, None] - panel.design @ some.T) ** 2
                for some in blocks
            ]
            scales = np.concatenate(squares) / rng.chisquare(self.spare, len(params))
        return means + rng.standard_normal((len(params), panel.levels)) * np.sqrt(scales[:, None] / sizes)
