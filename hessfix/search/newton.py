"""Newton's method in a basis that is whitened as it goes, so that the parameters' units never matter."""

from dataclasses import dataclass, replace

import numpy as np

from hessfix.search.differences import calibrate
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask

_LONGEST_BOUNDED_COLUMN = 3.0  # in logs or logits, where a function is flat near every edge
_LONGEST_BOUNDED_STEP = 4.0
_CURVED = 0.1  # curvature per squared column, above which a parabola says where the top is
_DAMPING = np.array([0.1, 1.0, 4.0, 20.0, 200.0, 1e4, 1e6])
_CAUTION = 4.0  # times the gain that a parabola promises; down an exponential wall the true gain is twice it
_SADDLE = 1e-3  # upward curvature per squared column that is more than rounding
_WEAK = 0.02  # curvature per squared column, under which a direction could not be scaled to a standard deviation
_WEAK_SHARE = 0.05  # of a coordinate's variance, that must lie in such directions for it to be weak too
# Log units of gain:
SETTLED = 1.0  # promised, under which a climb that can go no further is at the top, on a kink or in noise
NEARLY_THERE = 0.01  # promised, under which the top is a seventh of a standard deviation away
_AGAINST_A_WALL = 1e-3  # promised, above which an invalid step means that a wall is in the way
_STALLED = 1e-4  # made in the last iteration, under which more would change nothing


@dataclass(frozen=True, eq=False)
class Peak:
    """A point, and the shape of the surface along each column of `basis`. The Hessian is diagonal in that basis."""

    point: Array
    value: float
    basis: Array
    slopes: Array
    curvatures: Array  # positive where the surface bends down
    blocked: bool = False  # the surface is undefined just beside the point
    converged: bool = False
    out_of_time: bool = False

    def steps(self, damping: Array) -> Array:
        """Return an uphill step for each amount of damping, in units of the basis."""
        size = np.abs(self.curvatures)
        # On a saddle there is no slope to follow.
        push = np.where(self.curvatures < -_SADDLE, np.maximum(np.abs(self.slopes), size), np.abs(self.slopes))
        push = np.where(push < 1e-9, 0.0, push)
        longest = np.maximum(push, 4.0)
        return np.copysign(push, self.slopes) / (np.maximum(size, push / longest + 1e-300) + damping[:, None])

    @property
    def widths(self) -> Array:
        """About one standard deviation of each coordinate."""
        return np.asarray(np.linalg.norm(self.basis, axis=1))

    @property
    def is_weak(self) -> Mask:
        """The coordinates that move along a direction with next to no curvature for its length."""
        return np.asarray((self.basis[:, self.curvatures < _WEAK] ** 2).sum(axis=1) > _WEAK_SHARE * self.widths**2)

    @property
    def expected_gain(self) -> float:
        """The rise that the undamped step would bring on a quadratic surface."""
        step = self.steps(np.zeros(1))[0]
        return float(step @ (self.slopes - self.curvatures * step / 2))

    def is_below(self, floor: float) -> bool:
        """Return whether the local maximum is clearly under `floor`, which only a concave surface can show."""
        return bool((self.curvatures > _CURVED).all() and self.value + _CAUTION * self.expected_gain + 1 < floor)


def room_to_grow(surface: Surface, basis: Array, most: float) -> Array:
    """Return the largest factor for each column: `most`, or less where it moves a bounded parameter."""
    reach = np.abs(basis[surface.space.bounded]).max(axis=0, initial=1e-300)
    return np.minimum(most, _LONGEST_BOUNDED_COLUMN / reach)


def fit_basis(surface: Surface, point: Array, value: float, basis: Array, growth: float) -> Array:
    """Rescale each column to about one standard deviation, judged by the surface a whole column away."""
    return basis * calibrate(
        surface.ignoring_errors().values, point, value, basis, room_to_grow(surface, basis, growth)
    )


def survey(surface: Surface, point: Array, value: float, basis: Array, growth: float = 4.0) -> Peak:
    """Return the slopes and curvatures at a point, in the Hessian's eigenbasis. Columns grow by at most `growth`."""
    if not surface.has_derivatives:
        basis = fit_basis(surface, point, value, basis, growth)
    gradient, hessian = surface.derivatives(point, value, basis)
    unknown = ~np.isfinite(hessian)
    if unknown.any():
        hessian = np.where(unknown, -np.eye(len(hessian)), hessian)
    curvatures, rotation = np.linalg.eigh(-hessian)
    basis, slopes = basis @ rotation, np.where(np.isfinite(gradient), gradient, 0.0) @ rotation
    if surface.has_derivatives:
        factor = np.minimum(1 / np.sqrt(np.abs(curvatures) + 1e-300), room_to_grow(surface, basis, growth))
        basis, slopes, curvatures = basis * factor, slopes * factor, curvatures * factor**2
    return Peak(point, value, basis, slopes, curvatures, blocked=bool(unknown.any()))


def climb(
    surface: Surface,
    point: Array,
    basis: Array,
    *,
    tolerance: float = 1e-6,
    iterations: int = 200,
    hopeless_below: float = -np.inf,
    deadline: float = np.inf,
) -> Peak:
    """Maximize by damped Newton steps within the span of `basis`, until the gain left is under `tolerance`.

    It gives up early if it clearly cannot reach `hopeless_below`, or once the surface's budget passes `deadline`.
    """
    value, small_gains = surface.value(point), 0
    if not basis.shape[1] or not np.isfinite(value):
        empty = np.zeros(basis.shape[1])
        return Peak(point, value, basis, empty, empty, converged=bool(np.isfinite(value)))
    tolerance += 1e-13 * min(abs(value), 1e9) + 2 * surface.domain.noise
    for _ in range(iterations):
        here = survey(surface, point, value, basis)
        expected = here.expected_gain
        if expected < tolerance:
            return replace(here, converged=True)
        if here.is_below(hopeless_below) or surface.budget.spent > deadline:
            return replace(here, out_of_time=surface.budget.spent > deadline and expected > NEARLY_THERE)
        point, value, blocked = _advance(surface, here, expected)
        small_gains = small_gains + 1 if value - here.value < tolerance else 0
        if value == here.value or small_gains == 3:
            # A kink or rounding error can promise a gain that is not there.
            blocked = here.blocked or (blocked and expected > _AGAINST_A_WALL)
            return replace(
                here, point=point, value=value, blocked=blocked, converged=not blocked and expected < SETTLED
            )
        basis = here.basis
    return replace(here, point=point, value=value, converged=value - here.value < _STALLED and expected < SETTLED)


def _advance(surface: Surface, here: Peak, expected: float) -> tuple[Array, float, bool]:
    """Return the best of a few steps, its value, and whether the full step left the valid region."""
    explorer = surface.ignoring_errors()

    def attempt(steps: Array) -> tuple[Array, Array]:
        moves = steps @ here.basis.T
        reach = np.abs(moves[:, surface.space.bounded]).max(axis=1, initial=_LONGEST_BOUNDED_STEP, keepdims=True)
        points = here.point + moves * (_LONGEST_BOUNDED_STEP / reach)
        return points, explorer.values(points)

    newton = here.steps(np.zeros(1))
    points, values = attempt(newton)
    gain, blocked = values[0] - here.value, bool(np.isinf(values[0]))
    if not 0.3 * expected <= gain <= 1.2 * expected:
        # A gain above the quadratic one suggests a slope that levels off, which longer steps cross sooner.
        more = attempt(newton * [[2.0], [4.0]] if gain > expected else here.steps(_DAMPING))
        points, values = np.concatenate([points, more[0]]), np.concatenate([values, more[1]])
    for best in np.argsort(-values):
        gain = values[best] - here.value
        if not gain > 0:
            break
        if surface.has_derivatives or not explorer.is_noise(points[best], values[best], gain / 3, here.widths):
            return points[best], float(values[best]), blocked
    return here.point, here.value, blocked
