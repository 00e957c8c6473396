"""The rows of a single-index regression on a `Design`, and Newton's method for their maximum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hessfix.design import Design, Factorization
from hessfix.models.kernels.family import Data, Family
from hessfix.support.arrays import Array, Indices, Mask

_SETTLED = 1e-10  # twice the log-likelihood that is left to gain
_MOST_STEPS = 100  # a separated row takes about 25
_REACH = 4.0  # about the longest first step of a level, whose curvature may be all but zero far from its maximum
_STILL_A_GUIDE = 0.1  # an old factorization serves while each step leaves no more than this share of the gain
_ROUNDING = 1e-13  # of the log-likelihood's size


class Normal(Family):
    """Least squares, at a scale of 1."""

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        return -((data[0] - indices[0]) ** 2) / 2

    def slopes(self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]) -> list[Array]:
        return [data[0] - indices[0]]


@dataclass(frozen=True, eq=False)
class Panel:
    """A row's index is ``design.matvec(coefficients) + offset``.

    Its methods take an `index` of shape (rows, draws), and `extras` of shape (draws, any): the parameters that the
    family takes as they are, such as a dispersion.
    """

    family: Family
    data: list[Array]  # each of shape (rows, 1)
    design: Design
    offset: Array
    trials: Array  # the weight of each row
    pull: Array  # as in `Margins`
    source: Indices  # the model's row behind each row

    def subset(self, keep: Mask | slice) -> "Panel":
        """Return the panel of these rows, with the same coefficients."""
        if not isinstance(keep, slice) and keep.all():
            return self
        arrays = {name: getattr(self, name)[keep] for name in ("offset", "trials", "pull", "source")}
        return replace(self, data=[column[keep] for column in self.data], design=self.design.subset(keep), **arrays)

    def loglikes(self, index: Array, extras: Array) -> Array:
        """Return the log-likelihood of one trial of each row, with shape (rows, draws)."""
        return self.family.loglike(self.data, [index, *extras.T[:, None, :]])

    def total(self, index: Array, extras: Array) -> Array:
        """Return the log-likelihood, with shape (draws,). It may overwrite `index`."""
        return self.family.total(self.data, [index, *extras.T[:, None, :]], self.trials)

    def scores(self, index: Array, extras: Array) -> list[Array]:
        """Return the derivatives of `loglikes` by the index, and by each extra parameter."""
        return self.family.slopes(self.data, [index, *extras.T[:, None, :]], [1.0, *extras.T[:, None, :]])

    def curvatures(self, index: Array, extras: Array) -> dict[tuple[int, int], Array]:
        """Return the second derivatives of `loglikes`, keyed as by `Family.curvatures`."""
        return self.family.curvatures(self.data, [index, *extras.T[:, None, :]], [1.0, *extras.T[:, None, :]])

    def information(self, index: Array, extras: Array) -> Array:
        """Return each row's observed information about its index at one point, with shape (rows,)."""
        return np.asarray(-self.trials * self.curvatures(index[:, None], extras[None])[0, 0][:, 0])

    def score(self, index: Array, extras: Array) -> Array:
        """Return the derivative of the log-likelihood by each row's index at one point, with shape (rows,)."""
        return np.asarray(self.trials * self.scores(index[:, None], extras[None])[0][:, 0])

    def value(self, index: Array, extras: Array) -> float:
        """Return the log-likelihood at one point."""
        return float(self.trials @ self.loglikes(index[:, None], extras[None])[:, 0])


@dataclass(frozen=True, eq=False)
class Summit:
    """Where a climb ended. `move` is the whole change in the coefficients, and `step` the next that it would take."""

    index: Array
    value: float  # NaN unless it converged
    move: Array
    step: Array


def climb_levels(panel: Panel, index: Array, extras: Array, guide: Factorization | None = None) -> Summit:
    """Maximize over the coefficients of the panel's design by Newton's method, from this index of shape (rows,).

    A `guide` is a factorization from nearby, which is used for as long as it serves.
    """
    design, value, reach = panel.design, panel.value(index, extras), _REACH
    move, last = np.zeros(design.size), np.inf
    for _ in range(_MOST_STEPS):
        gradient = design.rmatvec(panel.score(index, extras))
        step = move * np.nan if guide is None else guide.solve(gradient)
        # Where dense columns separate, only a new factorization can show that little is left to gain.
        if guide is None or not _SETTLED * bool(design.width) <= gradient @ step <= _STILL_A_GUIDE * last:
            damping = np.abs(gradient) / reach * (np.arange(design.size) >= design.width)
            guide = design.factorize(np.nan_to_num(np.abs(panel.information(index, extras))), np.nan_to_num(damping))
            step = guide.solve(gradient)
        last, change = float(gradient @ step), design.matvec(step)
        if last < _SETTLED:
            return Summit(index + change, value + last / 2, move + step, step)
        for length in min(1.0, 4 * reach / np.abs(change).max()) * 0.3 ** np.arange(8):
            if (trial := panel.value(index + length * change, extras)) > value - _ROUNDING * (1 + abs(value)):
                break
        else:
            if not last > 1e3 * _ROUNDING * (1 + abs(value)):  # rounding hides the gain, or the start is invalid
                return Summit(index, value + last / 2, move, step)
            last = 0.0
            continue
        index, value, move = index + length * change, trial, move + length * step
        reach *= 2.0 if np.abs(change).max() * length > reach / 2 else 1.0
    return Summit(index, np.nan, move, step)
