"""Integrate each level of a panel out by a lattice rule, where there is no closed form."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hessfix.fixed_effects.levels import Levels
from hessfix.fixed_effects.lookup import BinaryTable
from hessfix.fixed_effects.panel import Panel
from hessfix.likelihood.weights import FisherWeight
from hessfix.models.kernels.threads import map_in_threads
from hessfix.posterior.parts import deflation
from hessfix.support.arrays import Array

_DRAWS_PER_BLOCK, _MANY_DRAWS = 96, 32
_FALL = 4.5  # of a level's log density, at three standard deviations of a normal: where its two widths are measured
_FEWEST_NODES, _MOST_NODES = 8, 128
# The root mean square relative error of a level's integral. Its nodes are shifted at random, so the errors of
# different levels cancel, and a posterior mean is off by about this many standard deviations.
_AIMED_ERROR, TOLERATED_ERROR = 0.01, 0.03


@dataclass(frozen=True, eq=False)
class _Block:
    """Some levels. Each is integrated by a lattice rule in u, where the level is a skewed logit of u."""

    panel: Panel
    tilts: Array
    fitted: Array
    shifts: Array  # of the lattice
    modes: Array
    widths: Array  # (2, levels): below the mode, and above it

    def nodes(self, count: int, shifts: Array) -> tuple[Array, Array]:
        """The levels and the logs of their weights, with shape (nodes, levels, draws) as `shifts` has the last two."""
        u = (np.arange(count)[:, None, None] + shifts) / count
        below, above = self.widths[:, :, None]
        levels = self.modes[:, None] + below * np.log(2 * u) - above * np.log(2 - 2 * u)
        return levels, np.log((below / u + above / (1 - u)) / count)


@dataclass(frozen=True, eq=False)
class QuadratureLevels(Levels):
    """For any family. With a dispersion, a level's information is relative to that at the `fitted` index."""

    weight: FisherWeight
    count: int = _FEWEST_NODES
    blocks: tuple[_Block, ...] = ()
    fitted: Array | None = None

    @property
    def cost(self) -> float:
        return super().cost + self.count * len(self.panel.codes) * (
            4e-9 + self.panel.family.seconds_per_cell * (not self._table)
        )

    def _alpha(self, params: Array) -> Array | None:
        return params[None, :, -1] if params.shape[1] > self.panel.width else None

    @cached_property
    def _table(self) -> BinaryTable | None:
        return None if self.weight.link == "log" else BinaryTable.of(self.panel, self.weight)

    def _sums(self, panel: Panel, params: Array) -> Callable[[Array], tuple[Array, Array]]:
        """Maps levels, of shape (levels, draws) or (levels, 1), to each one's log-likelihood and information."""
        base = panel.index(params)

        def exact(levels: Array) -> tuple[Array, Array]:
            index = base + levels[panel.codes]
            cells = panel.family.loglike(panel.data, panel.indices(index, params))
            return panel.totals @ cells, panel.totals @ self.weight.value(index, self._alpha(params))

        # A search asks for a few points at a time, and needs a smooth function.
        return (self._table and len(params) >= _MANY_DRAWS and self._table.sums(panel, base)) or exact

    def _heights(self, block: _Block, params: Array, nodes: Array) -> Array:
        """The log density of each level at the `nodes`, with shape (nodes, levels, draws)."""
        cells, information = np.array(list(zip(*map(self._sums(block.panel, params), nodes), strict=True)))
        if (alpha := self._alpha(params)) is not None:
            information *= deflation(block.panel.totals, self.weight, block.fitted, alpha)
        heights = cells + self.power * (np.log(information) + block.tilts[:, None] * nodes)
        return np.where(np.isnan(heights), -np.inf, heights)

    def _terms(self, block: _Block, params: Array, shifts: Array, count: int) -> tuple[Array, Array, Array]:
        """The nodes, the share of each in its level's integral, and the log of that integral."""
        levels, log_weights = block.nodes(count, shifts)
        terms = self._heights(block, params, levels) + log_weights
        top = terms.max(axis=0)
        shares = np.exp(terms - top)
        total = shares.sum(axis=0)
        return levels, shares / total, top + np.log(total)

    def _fixed_terms(self, block: _Block, params: Array) -> tuple[Array, Array, Array]:
        return self._terms(block, params, block.shifts[:, None], self.count)

    def log_integral(self, params: Array) -> Array:
        def total(block: _Block) -> Array:
            return np.concatenate([self._fixed_terms(block, some)[2].sum(axis=0) for some in _split(params)])

        return np.sum(map_in_threads(total, self.blocks), axis=0)

    def gradient(self, params: Array) -> Array:
        gradient = np.zeros_like(params)
        by_block = map_in_threads(
            lambda block: np.vstack([self._slopes(block, some) for some in _split(params)]), self.blocks
        )
        gradient[:, : self.panel.width] = np.sum(by_block, axis=0)
        if self._alpha(params) is not None:
            step = 1e-5 * params * (np.arange(params.shape[1]) == self.panel.width)
            gradient[:, -1] = (self.log_integral(params + step) - self.log_integral(params - step)) / (2 * step[:, -1])
        return gradient

    def _slopes(self, block: _Block, params: Array) -> Array:
        panel, alpha, base = block.panel, self._alpha(params), block.panel.index(params)
        total = np.zeros_like(base)
        for levels, shares in zip(*self._fixed_terms(block, params)[:2], strict=True):
            index = base + levels[panel.codes]
            weights = self.weight.value(index, alpha)
            prior = weights * self.weight.slope(index, alpha) / (panel.totals @ weights)[panel.codes]
            total += np.nan_to_num(shares[panel.codes] * (panel.slopes(index, params)[0] + self.power * prior))
        return np.asarray(panel.design.T @ (total * panel.trials[:, None])).T

    def draw(self, params: Array, rng: np.random.Generator) -> Array:
        """A node of a lattice that is shifted afresh for each draw."""

        def some_levels(task: tuple[_Block, np.random.Generator]) -> Array:
            (block, stream), drawn = task, list[Array]()
            for some in _split(params):
                shifts, marks = stream.uniform(1e-12, 1 - 1e-12, (2, block.panel.levels, len(some)))
                levels, shares, _ = self._terms(block, some, shifts, self.count)
                chosen = np.minimum((shares.cumsum(axis=0) < marks).sum(axis=0), self.count - 1)
                drawn.append(np.take_along_axis(levels, chosen[None], axis=0)[0])
            return np.hstack(drawn)

        return np.vstack(
            map_in_threads(some_levels, list(zip(self.blocks, rng.spawn(len(self.blocks)), strict=True)))
        ).T

    def placed_at(self, centre: Array) -> "QuadratureLevels":
        """With its nodes where the levels are at these parameters."""
        panel = self.panel
        shifts = np.random.default_rng(0).uniform(1e-3, 1 - 1e-3, panel.levels)  # fixed, so that the integral is smooth
        fitted = np.zeros(len(panel.codes)) if self.fitted is None else self.fitted
        blocks = []
        for levels, rows in panel.blocks():
            zeros = np.zeros(levels.stop - levels.start)
            block = _Block(panel.subset(rows), self.tilts[levels], fitted[rows], shifts[levels], zeros, zeros)
            blocks.append(self._placed(block, centre[None]))
        return replace(self, blocks=tuple(blocks))

    def fitted_to(self, centre: Array, probes: Array) -> "QuadratureLevels":
        fitted = replace(self.placed_at(centre), count=_FEWEST_NODES)
        while fitted.count < _MOST_NODES and not fitted.error(probes) < _AIMED_ERROR:
            fitted = replace(fitted, count=fitted.count * 3 // 2)
        return fitted

    def error(self, params: Array) -> float:
        """Beside a lattice that is twice as fine, and shifted otherwise."""
        errors = [
            self._fixed_terms(block, params)[2]
            - self._terms(block, params, 1 - block.shifts[:, None], 2 * self.count)[2]
            for block in self.blocks
        ]
        return float(np.sqrt(np.mean(np.vstack(errors) ** 2)))

    def _placed(self, block: _Block, params: Array) -> _Block:
        """With each level's mode and widths, from its density on a grid that is geometric about the best guess."""
        index, modes = block.panel.index(params), block.modes[:, None]
        scale = 1 / np.sqrt(1 + block.panel.totals @ self.weight.value(index, self._alpha(params)))
        distances = scale * np.geomspace(0.1, 300, 48)
        moves = np.hstack([-distances[:, ::-1], 0 * scale, distances])
        for _ in range(2):
            heights = self._heights(block, params, (modes + moves)[None])[0]
            best = np.take_along_axis(moves, heights.argmax(axis=1)[:, None], axis=1)
            modes = modes + best
        high = heights > heights.max(axis=1, keepdims=True) - _FALL
        reach = [np.where(high, side * (moves - best), 0.0).max(axis=1) for side in (-1, 1)]
        return replace(block, modes=modes[:, 0], widths=np.maximum(reach, distances[:, 0]) / 2)


def _split(params: Array) -> Iterator[Array]:
    return (params[first : first + _DRAWS_PER_BLOCK] for first in range(0, len(params), _DRAWS_PER_BLOCK))
