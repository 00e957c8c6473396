"""The likelihood of the kept parameters, with every level at its maximum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hessfix.design import Factorization
from hessfix.levels.panel import Panel, Summit, climb_levels
from hessfix.likelihood import Likelihood
from hessfix.likelihood.covariance import totals
from hessfix.support.arrays import Array

_SAME_WEIGHTS = 1e-7  # relative; the curvature is then the same to more digits than any use of it needs
_USUAL_STEPS = 6  # of Newton's method over the levels


class ProfileLikelihood(Likelihood):
    """The parameters are the panel's dense coefficients, then any extras. Every level must have a finite maximum.

    At `start` the levels' maximum has this `index`, from which every other is searched. `reduction` maps the dense
    coefficients to those without the redundant columns, which keeps the ridges exactly level. Any dense columns
    beyond its size are maximized out with the levels.
    """

    has_derivatives = has_row_scores = True

    def __init__(self, names: Sequence[str], start: Array, panel: Panel, index: Array, reduction: Array) -> None:
        super().__init__(names, [start])
        self.panel, self._width, self._start, self._index = panel, len(reduction), start, index
        self._levels = replace(panel, design=panel.design.without(list(range(self._width))))
        self._curvature: Factorization | None = None
        self._latest: tuple[bytes, Summit] | None = None
        self._guide = self._factorized(index, start[self._width :])
        self._following = self._guide.partial_out(panel.design.dense[:, : self._width]) @ reduction
        self.cost = _USUAL_STEPS * (2e-4 + len(index) * (3e-8 + 2 * panel.family.seconds_per_cell))

    def _factorized(self, index: Array, extras: Array) -> Factorization:
        """Return the factorization of the levels' observed information."""
        weights, known = self.panel.information(index, extras), self._curvature
        if known is None or np.abs(weights - known.weights).sum() > _SAME_WEIGHTS * np.abs(weights).sum():
            known = self._curvature = self._levels.design.factorize(weights)
        return known

    def summit(self, params: Array) -> Summit:
        """Return the maximum over the levels at these parameters."""
        latest = self._latest
        if latest is None or latest[0] != params.tobytes():
            index = self._index + self._following @ (params - self._start)[: self._width]
            summit = climb_levels(self._levels, index, params[self._width :], self._guide)
            latest = self._latest = params.tobytes(), summit
        return latest[1]

    def _loglike(self, params: Array) -> Array:
        return np.array([self.summit(point).value for point in params])

    def gradient(self, params: Array) -> Array:
        """Return the gradient at each row. The levels' own scores are zero, so their moves add nothing to it."""
        rows = []
        for point in params:
            by_index, *others = self._scores(self.summit(point).index, point)
            rows.append(np.append(by_index @ self._following, [scores.sum() for scores in others]))
        return np.array(rows)

    def _scores(self, index: Array, params: Array) -> list[Array]:
        scores = self.panel.scores(index[:, None], params[None, self._width :])
        return [self.panel.trials * one[:, 0] for one in scores]

    def _moves(self, params: Array, basis: Array) -> tuple[Array, Array, dict[tuple[int, int], Array]]:
        """Return the index, its derivative along `basis` as the levels follow, and the rows' second derivatives."""
        panel, index, extras = self.panel, self.summit(params).index, params[self._width :]
        bends = {pair: panel.trials * one[:, 0] for pair, one in panel.curvatures(index[:, None], extras[None]).items()}
        levels, design = self._factorized(index, extras), self._levels.design
        moves = levels.partial_out(self._following @ basis[: self._width])
        if len(extras):
            moves += np.outer(design.matvec(levels.solve(design.rmatvec(bends[1, 0]))), basis[self._width])
        return index, moves, bends

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        _, moves, bends = self._moves(params, basis)
        hessian = (moves.T * bends[0, 0]) @ moves
        if len(bends) > 1:  # there is a dispersion
            cross = np.outer(bends[1, 0] @ moves, basis[-1])
            hessian += cross + cross.T + bends[1, 1].sum() * np.outer(basis[-1], basis[-1])
        return self.gradient(params[None])[0], hessian

    def row_scores(self, params: Array, basis: Array, count: int) -> Array:
        """Return the scores with the levels partialled out, which give these parameters the whole model's sandwich."""
        index, moves, _ = self._moves(params, basis)
        by_index, *others = self._scores(index, params)
        scores = by_index[:, None] * moves + sum(np.outer(one, basis[-1]) for one in others)
        return totals(scores, self.panel.source, count)
