"""The likelihood of a panel's other parameters, with every level at its own maximum."""

from collections.abc import Sequence

import numpy as np

from hessfix.fixed_effects.panel import Panel, products
from hessfix.likelihood import Likelihood
from hessfix.likelihood.covariance import totals
from hessfix.models.families.counts.distributions import Poisson
from hessfix.support.arrays import Array, Indices

_SETTLED = 1e-11  # a level's Newton decrement, in log-likelihood units
_FIRST_REACH = 2.0  # of a step in a level; it doubles until the maximum is bracketed
_MOST_STEPS = 200
_CELLS_PER_BLOCK = 1 << 17


class ProfileLikelihood(Likelihood):
    """Every level of the panel must have a finite maximum, which its offset puts near zero."""

    has_derivatives = has_row_scores = True

    def __init__(self, names: Sequence[str], start: Array, panel: Panel, source: Indices) -> None:
        super().__init__(names, [start])
        self.panel, self._source = panel, source
        steps = 1 if isinstance(panel.family, Poisson) else 20
        self.cost = steps * len(panel.codes) * (1e-8 + panel.family.seconds_per_cell) + 5e-10 * panel.design.size

    def fitted(self, params: Array) -> Array:
        """Each row's whole index, with shape (rows, draws). NaN if a level's maximum was not found."""
        panel, index = self.panel, self.panel.index(params)
        if isinstance(panel.family, Poisson):
            index -= np.maximum.reduceat(index, panel.starts[:-1])[panel.codes]
            return np.asarray(
                index + np.log(panel.totals @ panel.data[0] / (panel.totals @ np.exp(index)))[panel.codes]
            )
        levels = np.zeros((panel.levels, len(params)))
        low, high, reach = levels - np.inf, levels + np.inf, levels + _FIRST_REACH
        for _ in range(_MOST_STEPS):
            whole = index + levels[panel.codes]
            score = panel.totals @ panel.slopes(whole, params)[0]
            step = np.nan_to_num(score / np.abs(panel.totals @ panel.curvatures(whole, params)[0, 0]))
            going = ~(np.abs(score * step) < _SETTLED) & ~np.isnan(score)
            if not going.any():
                return np.asarray(whole + np.where(np.abs(step) < 1, step, 0.0)[panel.codes])
            low, high = np.where(score > 0, levels, low), np.where(score < 0, levels, high)
            trial = levels + np.clip(step, -reach, reach)
            reach = np.where(np.abs(step) > reach / 4, 2 * reach, reach)
            levels = np.where(going, np.where((low < trial) & (trial < high), trial, (low + high) / 2), levels)
        return np.where(going.any(axis=0), np.nan, whole)

    def _blocks(self, params: Array) -> list[Array]:
        step = max(1, _CELLS_PER_BLOCK // len(self.panel.codes))
        return [params[first : first + step] for first in range(0, len(params), step)]

    def _loglike(self, params: Array) -> Array:
        panel = self.panel
        cells = (
            panel.family.loglike(panel.data, panel.indices(self.fitted(some), some)) for some in self._blocks(params)
        )
        return np.concatenate([panel.trials @ block for block in cells])

    def gradient(self, params: Array) -> Array:
        """The levels' own scores are zero, so they add nothing."""
        panel, blocks = self.panel, []
        for some in self._blocks(params):
            by_index, *others = panel.slopes(self.fitted(some), some)
            by_slope = panel.design.T @ (by_index * panel.trials[:, None])
            blocks.append(np.vstack([by_slope, *(panel.trials @ slope for slope in others)]).T)
        return np.vstack(blocks)

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        panel, point, width = self.panel, params[None], self.panel.width
        index = self.fitted(point)
        bends = {pair: panel.trials * bend[:, 0] for pair, bend in panel.curvatures(index, point).items()}
        within = panel.centred(bends[0, 0]).design
        hessian = products(within, basis[:width], bends[0, 0])
        by_index, *others = (panel.trials * slope[:, 0] for slope in panel.slopes(index, point))
        if others:  # a dispersion
            cross = np.outer(bends[1, 0] @ within @ basis[:width], basis[width])
            own = bends[1, 1].sum() - self._following(bends) @ np.bincount(panel.codes, bends[1, 0])
            hessian += cross + cross.T + own * np.outer(basis[width], basis[width])
        return np.append(by_index @ within, [slope.sum() for slope in others]), hessian

    def _following(self, bends: dict[tuple[int, int], Array]) -> Array:
        """How far each level falls as the dispersion rises."""
        cross, own = (np.bincount(self.panel.codes, bends[pair]) for pair in ((1, 0), (0, 0)))
        return np.asarray(np.divide(cross, own, out=np.zeros(len(own)), where=own != 0))

    def row_scores(self, params: Array, basis: Array, count: int) -> Array:
        """With the levels partialled out, which gives these parameters the sandwich of the whole model."""
        panel, point, width = self.panel, params[None], self.panel.width
        index = self.fitted(point)
        bends = {pair: panel.trials * bend[:, 0] for pair, bend in panel.curvatures(index, point).items()}
        by_index, *others = panel.slopes(index, point)
        scores = by_index * (panel.centred(bends[0, 0]).design @ basis[:width])
        if others:
            scores += (others[0] - by_index * self._following(bends)[panel.codes, None]) * basis[width]
        return totals(scores * panel.trials[:, None], self._source, count)
