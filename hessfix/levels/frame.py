"""Coordinates in which the joint posterior of the kept parameters and the levels is nearly a standard normal.

The levels follow the slopes as they would in a normal posterior. What is left of them is whitened by a `Factorization`,
and each coordinate is skewed to fit its own conditional density. A poor frame slows the sampler and biases nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from hessfix.design import Factorization
from hessfix.levels.joint import Joint
from hessfix.posterior.coded import log_logistic
from hessfix.sampling.rotation import CHAINS
from hessfix.sampling.skew import NODES, Skew
from hessfix.search.space import Space
from hessfix.support.arrays import Array, Mask

_BEND = 0.4  # of the log logistic density, over the values that a level is likely to take
_FLOORS = (1e-13, 1e-9, 1e-5, 1.0)  # of the largest weight, tried until rounding loses no direction of the levels
_LONG_MOVE = 0.3  # of a row's index for one standard deviation; along a shorter one the density is nearly normal
_MOST_SCANNED = 48  # of the kept coordinates, since each scan reads every row
_MOST_ROUNDS, _REMADE_AFTER = 16, (0, 2, 5, 9)
_SETTLED = 0.1  # standard deviations
_FITS = 0.7  # standard deviations in a mean, and half as much in the log of a spread
_SAME_WEIGHTS = 0.02  # relative, in total
_LONGEST_STEP = 1.5  # of an index, or of a level's standard deviation


@dataclass(frozen=True, eq=False)
class Frame:
    """A point has the coordinates of the kept parameters first, and then one for each level.

    The design has more coefficients than the posterior can tell apart. The coordinates of its redundant levels, and
    the one direction in which the levels would move as the constant does, move nothing and are standard normal.
    """

    joint: Joint
    space: Space
    centre: Array  # of the kept parameters, in the unbounded coordinates of `space`
    axes: Array  # (kept parameters, their coordinates)
    origin: Array  # the levels are ``origin + follow @ params + factor.unwhiten(whitened)``
    follow: Array
    factor: Factorization
    is_idle: Mask  # the levels that are redundant
    basis: Array  # (levels, 2): that direction, and the one that moves their weighted mean; each of unit length
    mixing: Array  # (2, 2): what is taken from the coordinates along those, so that the weighted mean stays still
    skew: Skew

    @property
    def size(self) -> int:
        return len(self.origin) + self.axes.shape[1]

    def params(self, skewed: Array) -> Array:
        """Return the kept parameters at points that have been through `skew`, in columns."""
        return self.space.to_params(self.centre + (self.axes @ skewed[: self.axes.shape[1]]).T).T

    def whitened(self, skewed: Array) -> Array:
        """Return the levels' coordinates, as they are once their weighted mean is left to the constant."""
        own = skewed[self.axes.shape[1] :]
        return np.asarray(own - self.basis @ (self.mixing @ (self.basis.T @ own)))

    def levels(self, params: Array, skewed: Array) -> Array:
        return np.asarray(self.origin[:, None] + self.follow @ params + self.factor.unwhiten(self.whitened(skewed)))

    def linear(self, skewed: Array, with_value: bool, jacobian: bool = True) -> tuple[Array, Array]:
        """Return the gradients and the values of the log density, by coordinates that have been through `skew`."""
        kept, own = np.split(skewed, [self.axes.shape[1]])
        points = self.centre + (self.axes @ kept).T
        params, (stretch, bend) = self.space.to_params(points).T, self.space.stretch(points)
        by_params, by_levels, values = self.joint(params, self.levels(params, skewed), with_value)
        by_kept = self.axes.T @ ((by_params + self.follow.T @ by_levels) * stretch.T + jacobian * bend.T)
        by_own, along, idle = self.factor.whiten(by_levels), self.basis[:, 0] @ own, own[self.is_idle]
        by_own -= self.basis @ (self.mixing.T @ (self.basis.T @ by_own) + np.outer([1, 0], along))
        by_own[self.is_idle] = -idle
        values += jacobian * self.space.log_jacobian(points) - (along**2 + (idle**2).sum(axis=0)) / 2
        return np.vstack([by_kept, by_own]), values

    def __call__(self, plain: Array, with_value: bool) -> tuple[Array, Array]:
        """Return the gradients and the values of the sampler's `Density`."""
        skewed, slopes, bends = self.skew(plain)
        gradients, values = self.linear(skewed, with_value)
        return gradients * slopes + bends, values + np.log(slopes).sum(axis=0) if with_value else values

    def coefficients(self, skewed: Array) -> tuple[Array, Array]:
        """Return the design's coefficients in columns, and the extra parameters in rows."""
        params, width = self.params(skewed), self.joint.panel.design.width
        return np.vstack([params[:width], self.levels(params, skewed)]), params[width:].T

    def moved(self, step: Array) -> "Frame":
        """Return the frame with its centre at this skewed point."""
        origin = self.origin + self.factor.unwhiten(self.whitened(step[:, None]))[:, 0]
        return replace(self, centre=self.centre + self.axes @ step[: self.axes.shape[1]], origin=origin)


def settle_frame(joint: Joint, space: Space, point: Array, rng: np.random.Generator) -> Frame:
    """Return a frame about the posterior mean, which is found from the kept parameters at `point` of the `space`.

    In a short panel the mode is many standard deviations from the mean. So the centre moves until the gradient,
    averaged over the frame's own normal, is that of a standard normal.
    """
    panel, width = joint.panel, joint.panel.design.width
    weights = np.abs(panel.information(panel.design.matvec(joint.start) + panel.offset, space.to_params(point)[width:]))
    frame = _frame(joint, space, point, joint.start, weights, rng)
    for round_ in range(_MOST_ROUNDS):
        plain = np.kron(rng.standard_normal((frame.size, CHAINS // 2)).clip(-3, 3), [1, -1])
        step = np.nan_to_num(frame(plain, False)[0] + plain).mean(axis=1) * frame.skew(0 * plain[:, :1])[1][:, 0]
        count, size = frame.axes.shape[1], np.sqrt(np.mean(step**2))
        size = max(size, np.abs(step[:count]).max() / 3)
        step[count:] = step[count:].clip(-_LONGEST_STEP, _LONGEST_STEP)
        step[:count] /= max(1.0, _reach(frame, step[:count, None])[0] / _LONGEST_STEP)
        frame = frame.moved(step)
        if round_ in _REMADE_AFTER or size < _SETTLED:
            latest = _mean_weights(frame, frame.skew(plain)[0])
            if size > 3 * _SETTLED or np.abs(latest - weights).sum() > _SAME_WEIGHTS * weights.sum() * (
                1 + 9 * bool(round_)
            ):
                centre, weights = frame.coefficients(np.zeros((frame.size, 1)))[0][:, 0], latest
                frame, size = _frame(joint, space, frame.centre, centre, weights, rng), np.inf
        if size < _SETTLED:
            break
    return frame


def refitted_frame(frame: Frame, plain: Array, rng: np.random.Generator) -> Frame | None:
    """Return a frame about these draws, in columns; or None if their kept coordinates fit this one.

    A dispersion, or a slope that separates, changes the levels' spread, and is then wider than its conditional density.
    """
    count, skewed = frame.axes.shape[1], frame.skew(plain)[0]
    if np.abs(plain[:count].mean(axis=1)).max() < _FITS and np.abs(np.log(plain[:count].std(axis=1))).max() < _FITS / 2:
        return None
    moved = frame.moved(mean := skewed.mean(axis=1))
    start = moved.coefficients(np.zeros((frame.size, 1)))[0][:, 0]
    new = _frame(frame.joint, frame.space, moved.centre, start, _mean_weights(frame, skewed[:, -CHAINS:]), rng)
    found = np.linalg.lstsq(
        new.axes / (units := np.abs(new.axes).max(axis=1, keepdims=True).clip(1e-300)),
        frame.axes @ (skewed - mean[:, None])[:count] / units,
    )[0]
    expected = new.skew(special.ndtri(np.linspace(0, 1, 201)[None, 1::2]))[0][:count]
    return replace(new, axes=new.axes * found.std(axis=1) / expected.std(axis=1))


def _mean_weights(frame: Frame, skewed: Array) -> Array:
    """Return each row's observed information, averaged over these points."""
    panel, (coefficients, extras) = frame.joint.panel, frame.coefficients(skewed)
    bends = panel.curvatures(panel.design.matvec(coefficients) + panel.offset[:, None], extras)[0, 0]
    return np.asarray(panel.trials * np.abs(np.nan_to_num(bends).mean(axis=1)))


def _reach(frame: Frame, steps: Array) -> Array:
    """Return the most that each step of the kept coordinates moves an index, or a bounded parameter's log."""
    design, moves = frame.joint.panel.design, frame.axes @ steps
    params = moves * frame.space.stretch(frame.centre)[0][:, None]
    indices = design.matvec(np.vstack([params[: design.width], frame.follow @ params]))
    return np.maximum(np.abs(indices).max(axis=0), np.abs(moves[frame.space.bounded]).max(axis=0, initial=0.0))


def _frame(joint: Joint, space: Space, point: Array, start: Array, weights: Array, rng: np.random.Generator) -> Frame:
    """Return the frame about the kept parameters at `point`, for rows that have these `weights` near `start`."""
    design, width, params = joint.panel.design, joint.panel.design.width, space.to_params(point)
    factor = _factorization(joint, weights)
    totals, follow = design.indicators.T @ factor.weights, np.zeros((design.size - width, len(point)))
    follow[:, : width - 1] = factor.lifted(np.eye(width))[width:, :-1]
    is_idle = factor.whiten(rng.uniform(1, 2, (len(totals), 1)))[:, 0] == 0
    lengths = np.ones(len(point))  # the first axes need only be of about the right size
    lengths[:width] = np.append(factor.weights @ factor.within[:, :-1] ** 2, weights.sum())
    axes = np.diag(np.where(space.bounded, 0.1, lengths**-0.5))[:, joint.free]
    origin = start[width:] - follow[:, :width] @ start[:width]
    heights = _level_heights(joint, start, params[width:], totals)
    skew = Skew.fitted(np.where(is_idle[:, None], -(NODES**2) / 2, heights))
    frame = Frame(
        joint, space, point, axes, origin, follow, factor, is_idle, *_about_the_mean(joint, factor, totals), skew
    )
    # The levels' spread flattens the slopes' density, so that is measured where the levels are at a typical draw.
    typical = np.vstack([np.zeros((axes.shape[1], 1)), skew(rng.standard_normal((len(totals), 1)).clip(-3, 3))[0]])
    frame = replace(frame, axes=axes @ _root(frame, typical))
    own = Skew.fitted(_kept_heights(frame, typical))
    return replace(frame, skew=Skew(*map(np.vstack, zip(vars(own).values(), vars(skew).values(), strict=True))))


def _factorization(joint: Joint, weights: Array) -> Factorization:
    """Return that of the rows' weights, with each level's prior shared among its rows."""
    design, bend = joint.panel.design, _BEND * joint.scale**2 * joint.power
    for floor in _FLOORS:
        own = np.maximum(weights, floor * weights.max())
        totals = design.indicators.T @ own
        shared = own * (design.indicators @ (joint.densities.powers[-len(totals) :] / totals))
        factor = design.factorize(own + bend * (shared + joint.row_powers))
        if factor.factor_rank == joint.rank:
            break
    return factor


def _about_the_mean(joint: Joint, factor: Factorization, totals: Array) -> tuple[Array, Array]:
    """Return a frame's `basis` and `mixing`.

    The prior is on each level's distance from their weighted mean. Where events are rare, a few levels make that mean,
    and a move of theirs is resisted by the priors of all the others.
    """
    mean = joint.densities.means[[0]].toarray()[0, -len(totals) :] / joint.scale
    basis, sizes = np.linalg.qr(factor.whiten(np.column_stack([totals, mean])))
    ratio = sizes[0, 0] * sizes[1, 1]
    return basis, np.eye(2) - np.array([[0, -ratio], [0, 1]]) / np.hypot(1, ratio)


def _level_heights(joint: Joint, start: Array, extras: Array, precisions: Array) -> Array:
    """Return each level's log density at the `NODES`, with everything else held, in shape (levels, nodes)."""
    panel, design, own = joint.panel, joint.panel.design, slice(-len(precisions), None)
    moves, index = np.outer(precisions**-0.5, NODES), design.matvec(start) + panel.offset
    values = (joint.densities.contrasts(start) + joint.densities.centres)[own, None]
    powers = joint.power * joint.densities.powers[own, None]
    slopes = joint.prior(start[:, None])[0][own] + powers * joint.scale * np.tanh(values / 2)
    heights = slopes * moves + powers * log_logistic(values + joint.scale * moves)
    for codes, span in zip(design.factors, design.spans, strict=True):
        span = slice(span.start - design.width, span.stop - design.width)
        cells = panel.loglikes(index[:, None] + moves[span][codes], np.tile(extras, (len(NODES), 1)))
        heights[span] += (design.indicators.T @ (panel.trials[:, None] * cells))[span]
    return np.asarray(heights)


def _root(frame: Frame, typical: Array) -> Array:
    """Return a triangular root of the inverse curvature along the kept coordinates, from differences of gradients."""
    count, step = frame.axes.shape[1], 0.05
    columns = []
    for first in range(0, count, CHAINS // 2):
        moves = step * np.eye(len(typical), min(CHAINS // 2, count - first), -first)
        forward, back = np.hsplit(frame.linear(typical + np.hstack([moves, -moves]), False)[0][:count], 2)
        columns.append((back - forward) / (2 * step))
    precision = np.nan_to_num(np.hstack(columns))
    values, vectors = np.linalg.eigh(precision + precision.T)
    # Where it is nearly flat, as a dispersion's log can be, a bounded parameter's axis is kept to a few units.
    floor = np.diag(np.where(frame.space.bounded[frame.joint.free], 2.5e-3, 1e-13))
    factor = np.linalg.cholesky((vectors * np.abs(values / 2)) @ vectors.T + floor)
    return np.asarray(linalg.solve_triangular(factor, np.eye(count), lower=True).T)


def _kept_heights(frame: Frame, typical: Array) -> Array:
    """Return the log density along each kept coordinate at the `NODES`, in shape (coordinates, nodes)."""
    reach = _reach(frame, np.eye(frame.axes.shape[1]))
    heights = np.tile(-(NODES**2) / 2, (len(reach), 1))
    for k in np.argsort(-reach)[: min(_MOST_SCANNED, int((reach > _LONG_MOVE).sum()))].tolist():
        heights[k] = frame.linear(typical + np.eye(len(typical), 1, -k) * NODES, True)[1]
    return heights
