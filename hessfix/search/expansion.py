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

    def keeping(rows: Indices) -> Expansion | None:
        exact = likelihood.part(rows) if len(rows) else None
        slopes, bend = gradient @ basis, np.diag(curvatures)
        if exact is not None:
            own = exact.derivatives(centre, basis)
            slopes, bend = slopes - own[0] @ basis, bend + own[1]
        elif not is_curved.all():
            return None
        bends, turn = np.linalg.eigh(bend)
        is_level = np.abs(bends) < _ROUNDING  # then only the exact rows move, and a slope is rounding error
        return Expansion(likelihood, exact, centre, forms @ turn, slopes @ turn * ~is_level, bends * ~is_level)

    allowance = np.sqrt(max(free.sum(), _FEW))
    best, least = None, _TOLERABLE * allowance
    risks = likelihood.row_risks(centre, basis * np.where(is_curved, 1.0, _FAR))
    for expansion in filter(None, map(keeping, _exact_rows(risks))):
        errors = heights - expansion.loglike(probes)
        if errors.std() < least * (1 if best is None else 0.8):  # more rows are worth their time only if they help
            best, least, expansion.level = expansion, errors.std(), errors.mean()
        if least < _AIM * allowance:
            break
    return best


def _probes(domain: Domain, centre: Array, deviations: Array) -> Array | None:
    """Return draws from the normal approximation that lie in the domain. They are fixed, as the prior uses them."""
    points = centre + np.random.default_rng(0).standard_normal((16 * _PROBES, deviations.shape[1])) @ deviations.T
    points = points[((points > domain.lower) & (points < domain.upper)).all(axis=1)]
    return points[:_PROBES] if len(points) >= _PROBES else None


def _exact_rows(risks: Array | None) -> Iterator[Indices]:
    """Give ever larger sets of the rows whose terms are furthest from quadratic."""
    if risks is None:
        yield np.zeros(0, dtype=np.intp)
        return
    forced = int((~np.isfinite(risks)).sum())
    for count in (forced + int(share * len(risks)) for share in _SHARES):
        if count <= _MOST_EXACT * len(risks):
            yield np.sort(np.argpartition(risks, -count)[-count:]) if count else np.zeros(0, dtype=np.intp)
