"""A cheap stand-in for the likelihood of a large sample: a quadratic for most rows, and the rest as they are.

It is a guess until it has been held to the likelihood at the draws that came from it.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from hessfix.likelihood import Domain, Likelihood
from hessfix.search.starts import orthonormal_basis
from hessfix.support.arrays import Array, Indices, Mask

WORTH_EXPANDING = 2.5e-4  # estimated seconds per evaluation; a quicker likelihood is sampled in about a second
# Standard deviations of the error in the log-likelihood, for each parameter. They add up in squares.
_AIM, _TOLERABLE = 0.008, 0.012
_FEW = 9  # parameters; fewer are allowed as much error as these
_SHARES = (0, 1 / 256, 1 / 64, 1 / 16, 1 / 4)  # of the rows that may be kept exact, besides those that must be
_MOST_EXACT = 0.4  # share of the rows, above which too little is saved
_FEWEST_SAMPLED = 500  # rows; fewer add about as much error as they remove
_MOST_CORRECTION = 10.0  # log units; far out it would otherwise outgrow the quadratic, and make a false peak
_PROBES = 24  # enough to tell the error to within a fifth
_LEAST_WEIGHT = 1e-6  # the information that a row is given at least, so that separated directions have a scale
_FAR = 1e3  # times that scale, so that a row which such a direction barely moves is kept exact too
_ROUNDING = 1e-11  # in a curvature that is at most 1


class Expansion(Likelihood):
    """`exact`, if any rows are, plus a quadratic about `centre` in the coordinates ``(params - centre) @ forms``."""

    has_derivatives = True

    def __init__(
        self, whole: Likelihood, exact: Likelihood | None, centre: Array, forms: Array, slopes: Array, bends: Array
    ) -> None:
        super().__init__(whole.names, whole.starts, whole.nobs)
        vars(self).update({name: getattr(whole, name) for name in vars(self)})
        self.exact, self.centre, self._forms, self._slopes, self._bends = exact, centre, forms, slopes, bends
        self.cost = 1e-7 * self.size + (0.0 if exact is None else exact.cost)
        self.level = 0.0

    def _loglike(self, params: Array) -> Array:
        steps = (params - self.centre) @ self._forms
        values = self.level + steps @ self._slopes - steps**2 @ self._bends / 2
        return values if self.exact is None else values + self.exact.loglike(params)

    def _quadratic_gradient(self, params: Array) -> Array:
        return np.asarray((self._slopes - (params - self.centre) @ self._forms * self._bends) @ self._forms.T)

    def gradient(self, params: Array) -> Array:
        return self._quadratic_gradient(params) + (0.0 if self.exact is None else self.exact.gradient(params))

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        gradient, hessian = (0.0, 0.0) if self.exact is None else self.exact.derivatives(params, basis)
        moves = basis.T @ self._forms
        return gradient + self._quadratic_gradient(params), hessian - (moves * self._bends) @ moves.T


class Corrected(Expansion):
    """An expansion, plus its own error as estimated from a sample of the rows that it does not keep exact.

    This is the difference estimator of survey sampling. The error is mostly a cubic that all the rows share, so a
    hundredth of them remove nine tenths of it. `remainder` is the sample's likelihood less its quadratic.
    """

    def __init__(self, plain: Expansion, remainder: Expansion, weight: float) -> None:
        vars(self).update(vars(plain))
        self._remainder, self._weight, self.cost = remainder, weight, plain.cost + remainder.cost

    def _bounded(self, params: Array) -> Array:
        """Return the estimated error in units of `_MOST_CORRECTION`, squeezed between -1 and 1."""
        return np.tanh(self._weight * self._remainder.loglike(params) / _MOST_CORRECTION)

    def _loglike(self, params: Array) -> Array:
        return super()._loglike(params) + _MOST_CORRECTION * self._bounded(params)

    def gradient(self, params: Array) -> Array:
        slope = self._weight * (1 - self._bounded(params) ** 2)
        return super().gradient(params) + slope[:, None] * self._remainder.gradient(params)

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        (gradient, hessian), own = super().derivatives(params, basis), self._remainder.derivatives(params, basis)
        bounded, moves = self._bounded(params[None])[0], own[0] @ basis
        slope = self._weight * (1 - bounded**2)
        bend = -2 * slope * bounded * self._weight / _MOST_CORRECTION
        return gradient + slope * own[0], hessian + slope * own[1] + bend * np.outer(moves, moves)


def expand(likelihood: Likelihood, domain: Domain, centre: Array, free: Mask, reduction: Array) -> Expansion | None:
    """Return the expansion about `centre` with the fewest exact rows that seems to fit, or None.

    `reduction` maps parameters to equivalent ones that are zero unless they are `free`.
    """
    is_smooth = likelihood.has_derivatives and not likelihood.has_barrier and domain.chart is None
    if likelihood.cost < WORTH_EXPANDING or not is_smooth or not free.any():
        return None
    basis = orthonormal_basis(likelihood, free)[:, free]
    gradient, hessian = likelihood.derivatives(centre, basis)
    floor = np.zeros(likelihood.size)
    for predictor in likelihood.predictors:
        floor[predictor.columns] = _LEAST_WEIGHT * len(predictor.exog)
    try:
        curvatures, axes = linalg.eigh(-hessian, np.diag(floor[free]) - hessian)
    except ValueError:  # it is not finite, or this is no maximum
        return None
    # In these units the floor and the data's own curvature add up to 1.
    basis, is_curved = basis @ axes, curvatures > 0.5
    probes = _probes(domain, centre, basis[:, is_curved])
    if probes is None:
        return None
    heights, forms = likelihood.loglike(probes), np.linalg.solve(basis[free], reduction[free]).T

    def with_quadratic(exact: Likelihood | None, slopes: Array, bend: Array) -> Expansion:
        """Return `exact` plus the quadratic that gives their sum these slopes and this curvature."""
        if exact is not None:
            own = exact.derivatives(centre, basis)
            slopes, bend = slopes - own[0] @ basis, bend + own[1]
        bends, turn = np.linalg.eigh(bend)
        is_level = np.abs(bends) < _ROUNDING  # then only the exact rows move, and a slope is rounding error
        return Expansion(likelihood, exact, centre, forms @ turn, slopes @ turn * ~is_level, bends * ~is_level)

    def candidates() -> Iterator[Expansion]:
        risks = likelihood.row_risks(centre, basis * np.where(is_curved, 1.0, _FAR))
        for exact, sampled, weight in _row_choices(risks):
            if len(exact) or is_curved.all():
                part = likelihood.part(exact) if len(exact) else None
                yield (plain := with_quadratic(part, gradient @ basis, np.diag(curvatures)))
            if len(sampled):
                remainder = with_quadratic(likelihood.part(sampled), 0 * curvatures, np.diag(0 * curvatures))
                remainder.level = -remainder.loglike(centre[None])[0]
                yield Corrected(plain, remainder, weight)

    allowance = np.sqrt(max(free.sum(), _FEW))
    best, least = None, _TOLERABLE * allowance
    for expansion in candidates():
        errors = heights - expansion.loglike(probes)
        if errors.std() < least * (1 if best is None else 0.8):  # more rows are worth their time only if they help
            best, least = expansion, errors.std()
            expansion.level += errors.mean()
        if least < _AIM * allowance:
            break
    return best


def _probes(domain: Domain, centre: Array, deviations: Array) -> Array | None:
    """Return draws from the normal approximation that lie in the domain. They are fixed, as the prior uses them."""
    points = centre + np.random.default_rng(0).standard_normal((16 * _PROBES, deviations.shape[1])) @ deviations.T
    points = points[((points > domain.lower) & (points < domain.upper)).all(axis=1)]
    return points[:_PROBES] if len(points) >= _PROBES else None


def _row_choices(risks: Array | None) -> Iterator[tuple[Indices, Indices, float]]:
    """Yield ever more of the rows furthest from quadratic, a sample of as many others, and the sample's weight."""
    if risks is None:
        yield np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), 0.0
        return
    forced, order = int((~np.isfinite(risks)).sum()), np.argsort(risks)
    for extra in (int(share * len(risks)) for share in _SHARES):
        if (rest := len(risks) - forced - extra) >= (1 - _MOST_EXACT) * len(risks):
            count = extra if extra >= _FEWEST_SAMPLED and forced + 2 * extra <= _MOST_EXACT * len(risks) else 0
            sampled = order[((np.arange(count) + 0.5) * rest / max(count, 1)).astype(np.intp)]
            yield np.sort(order[rest:]), np.sort(sampled), rest / max(count, 1)
