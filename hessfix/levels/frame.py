"""Coordinates in which the joint posterior of the kept parameters and the levels is nearly a standard normal.

The levels follow the slopes as they would in a normal posterior. What is left of them is whitened by a `Factorization`,
and each coordinate is skewed to fit its own conditional density. A poor frame slows the sampler and biases nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hessfix.design import Design, Factorization
from hessfix.levels.joint import Joint
from hessfix.models.kernels.threads import map_in_threads
from hessfix.posterior.coded import log_logistic
from hessfix.sampling.rotation import CHAINS
from hessfix.sampling.skew import NODES, Skew
from hessfix.search.space import Space
from hessfix.support.arrays import Array

_BEND = 0.4  # of the log logistic density, over the values that a level is likely to take
_LEAST_PENALTY = 1e-6  # of a level's information, which gives the factors' block full rank
_LONG_MOVE = 0.3  # of a row's index for one standard deviation; along a shorter one the density is nearly normal
_MOST_SCANNED = 48  # of the kept coordinates, since each scan reads every row
_MOST_ROUNDS, _REMADE_AFTER = 16, (0, 2, 5, 9)
_SETTLED = 0.1  # standard deviations
_SAME_WEIGHTS = 0.02  # relative, in total
_WORTH_THREADS = 1e-4  # estimated seconds for one gradient
_LONGEST_STEP = 1.5  # of an index, or of a level's standard deviation


@dataclass(frozen=True, eq=False)
class Frame:
    """A point has the coordinates of the kept parameters first, and then one for each level.

    The design has more coefficients than the likelihood and the prior can tell apart. The `spare` forms of them get
    a standard normal density, which leaves the posterior of everything else as it is.
    """

    joint: Joint
    space: Space
    centre: Array  # of the kept parameters, in the unbounded coordinates of `space`
    axes: Array  # (kept parameters, their coordinates)
    origin: Array  # the levels are ``origin + follow @ params + factor.unwhiten(coordinates)``
    follow: Array
    factor: Factorization
    spare: Array  # (forms, levels), of the levels' distance from where the slopes take them
    skew: Skew

    @property
    def size(self) -> int:
        return len(self.origin) + self.axes.shape[1]

    def params(self, skewed: Array) -> Array:
        """Return the kept parameters at points that have been through `skew`, in columns."""
        return self.space.to_params(self.centre + (self.axes @ skewed[: self.axes.shape[1]]).T).T

    def levels(self, params: Array, whitened: Array) -> Array:
        return np.asarray(self.origin[:, None] + self.follow @ params + self.factor.unwhiten(whitened))

    def linear(self, skewed: Array, with_value: bool, jacobian: bool = True) -> tuple[Array, Array]:
        """Return the gradients and the values of the log density, by coordinates that have been through `skew`."""
        count, constant = self.axes.shape[1], self.joint.panel.design.width - 1
        points = self.centre + (self.axes @ skewed[:count]).T
        params, moves = self.space.to_params(points).T, self.factor.unwhiten(skewed[count:])
        by_params, by_levels, values = self.joint(
            params, self.origin[:, None] + self.follow @ params + moves, with_value
        )
        along = self.spare @ self.follow[:, constant]
        spare = self.spare @ moves + np.outer(along, params[constant] - self.centre[constant])
        by_params += self.follow.T @ by_levels
        by_params[constant] -= along @ spare
        stretch, bend = self.space.stretch(points)
        gradients = (
            self.axes.T @ (by_params * stretch.T + jacobian * bend.T),
            self.factor.whiten(by_levels - self.spare.T @ spare),
        )
        return np.vstack(gradients), values + jacobian * self.space.log_jacobian(points) - (spare**2).sum(axis=0) / 2

    def __call__(self, plain: Array, with_value: bool) -> tuple[Array, Array]:
        """This is the `Density` that the sampler takes. A large one is shared between two threads."""
        if self.joint.cost < _WORTH_THREADS:
            return self._density(plain, with_value)
        halves = map_in_threads(lambda half: self._density(np.ascontiguousarray(half), with_value), np.hsplit(plain, 2))
        return np.hstack([half[0] for half in halves]), np.hstack([half[1] for half in halves])

    def _density(self, plain: Array, with_value: bool) -> tuple[Array, Array]:
        skewed, slopes, bends = self.skew(plain)
        gradients, values = self.linear(skewed, with_value)
        return gradients * slopes + bends, values + np.log(slopes).sum(axis=0) if with_value else values

    def coefficients(self, skewed: Array) -> tuple[Array, Array]:
        """Return the design's coefficients in columns, and the extra parameters in rows."""
        params, width = self.params(skewed), self.joint.panel.design.width
        return np.vstack([params[:width], self.levels(params, skewed[self.axes.shape[1] :])]), params[width:].T

    def moved(self, step: Array) -> "Frame":
        """Return the frame with its centre at this skewed point."""
        count = self.axes.shape[1]
        origin = self.origin + self.factor.unwhiten(step[count:, None])[:, 0]
        return replace(self, centre=self.centre + self.axes @ step[:count], origin=origin)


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
            coefficients, extras = frame.coefficients(frame.skew(plain)[0])
            bends = panel.curvatures(panel.design.matvec(coefficients) + panel.offset[:, None], extras)[0, 0]
            latest = panel.trials * np.abs(np.nan_to_num(bends).mean(axis=1))
            if size > 3 * _SETTLED or np.abs(latest - weights).sum() > _SAME_WEIGHTS * weights.sum() * (
                1 + 9 * bool(round_)
            ):
                centre, weights = frame.coefficients(np.zeros((frame.size, 1)))[0][:, 0], latest
                frame, size = _frame(joint, space, frame.centre, centre, weights, rng), np.inf
        if size < _SETTLED:
            break
    return frame


def _reach(frame: Frame, steps: Array) -> Array:
    """Return the most that each step of the kept coordinates moves an index, or a bounded parameter's log."""
    design, moves = frame.joint.panel.design, frame.axes @ steps
    params = moves * frame.space.stretch(frame.centre)[0][:, None]
    indices = design.matvec(np.vstack([params[: design.width], frame.follow @ params]))
    return np.maximum(np.abs(indices).max(axis=0), np.abs(moves[frame.space.bounded]).max(axis=0, initial=0.0))


def _frame(joint: Joint, space: Space, point: Array, start: Array, weights: Array, rng: np.random.Generator) -> Frame:
    """Return the frame about the kept parameters at `point`, for rows that have these `weights` near `start`."""
    design, width, params = joint.panel.design, joint.panel.design.width, space.to_params(point)
    weights = np.maximum(weights, 1e-12 * weights.mean())
    totals, plain = design.indicators.T @ weights, design.factorize(weights)
    penalty = np.maximum(
        _BEND * joint.scale**2 * joint.power * joint.densities.powers[-len(totals) :], _LEAST_PENALTY * totals
    )
    factor = Design(design.dense[:, -1:], design.factors, design.levels).factorize(weights, np.append(0.0, penalty))
    follow = np.zeros((len(totals), len(point)))
    follow[:, :width], follow[:, width - 1] = plain.lifted(np.eye(width))[width:], factor.lifted(np.eye(1))[1:, 0]
    null = np.column_stack([np.arange(len(totals)) < design.levels[0], plain.factor_null_space()[width:]])
    spare = np.linalg.qr(np.sqrt(penalty)[:, None] * null)[0].T * np.sqrt(penalty)
    # The first axes need only be of about the right size.
    lengths = np.ones(len(point))
    lengths[:width] = weights @ np.column_stack([plain.within[:, :-1], factor.within]) ** 2
    lengths[:width] += np.append(plain.within[:, :-1].var(axis=0), penalty @ follow[:, width - 1] ** 2)
    axes = np.diag(np.where(space.bounded, 0.1, lengths**-0.5))[:, joint.free]
    origin = start[width:] - follow[:, :width] @ start[:width]
    skew = Skew.fitted(_level_heights(joint, start, params[width:], totals + penalty))
    frame = Frame(joint, space, point, axes, origin, follow, factor, spare, skew)
    # The levels' spread flattens the slopes' density, so that is measured where the levels are at a typical draw.
    typical = np.vstack([np.zeros((axes.shape[1], 1)), skew(rng.standard_normal((len(totals), 1)).clip(-3, 3))[0]])
    frame = replace(frame, axes=axes @ _root(frame, typical))
    own = Skew.fitted(_kept_heights(frame, typical))
    return replace(frame, skew=Skew(*map(np.vstack, zip(vars(own).values(), vars(skew).values(), strict=True))))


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
