"""An expansion that reaches over a plateau, where a share such as that of the excess zeros may be nothing.

The likelihood levels off in the share's logit, which no quadratic can follow. But it is smooth in the share itself.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hessfix.likelihood import Domain, Likelihood
from hessfix.likelihood.base import LONG_STEP
from hessfix.likelihood.links import BinaryLink
from hessfix.search.expansion import expand
from hessfix.support.arrays import Array, Indices, Mask

Change = Callable[[Array], tuple[Array, Array, Array]]  # a function's values, and its first and second derivatives


class Substituted(Likelihood):
    """The `inner` likelihood, whose parameter j is `change` of this one's."""

    has_derivatives = True

    def __init__(self, inner: Likelihood, j: int, change: Change) -> None:
        super().__init__(inner.names, inner.starts, inner.nobs)
        vars(self).update({name: getattr(inner, name) for name in vars(self)})
        self._inner, self._j, self._change = inner, j, change

    def _inward(self, params: Array) -> tuple[Array, Array, Array]:
        """Return the inner parameters, the derivative of each by its outer one, and the second derivative of j."""
        inner, slopes = params.copy(), np.ones_like(params)
        inner[..., self._j], slopes[..., self._j], bend = self._change(params[..., self._j])
        return inner, slopes, bend

    def _loglike(self, params: Array) -> Array:
        return self._inner.loglike(self._inward(params)[0])

    def gradient(self, params: Array) -> Array:
        inner, slopes, _ = self._inward(params)
        return self._inner.gradient(inner) * slopes

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        inner, slopes, bend = self._inward(params)
        gradient, hessian = self._inner.derivatives(inner, basis * slopes[:, None])
        return gradient * slopes, hessian + gradient[self._j] * bend * np.outer(basis[self._j], basis[self._j])

    def part(self, rows: Indices) -> Likelihood:
        return Substituted(self._inner.part(rows), self._j, self._change)

    def row_risks(self, params: Array, deviations: Array) -> Array | None:
        """Return each row's risk from its cubed score, the third derivative where a likelihood is linear in a share."""
        inner, slopes, _ = self._inward(params)
        is_share = np.arange(self.size)[:, None] == self._j
        risks = self._inner.row_risks(inner, deviations * ~is_share)
        if risks is None:
            return None
        step = is_share * slopes[self._j] * np.linalg.norm(deviations[self._j])
        moves = np.abs(self._inner.row_scores(inner, step, len(risks))[:, 0])
        return np.where(moves > LONG_STEP, np.inf, risks + 2 * moves**3)


def expand_in_share(
    likelihood: Likelihood, domain: Domain, centre: Array, free: Mask, reduction: Array, j: int, link: BinaryLink
) -> Likelihood | None:
    """Return what `expand` does, from a quadratic in the share that `link` makes of parameter j."""
    lower, upper, centre = domain.lower.copy(), domain.upper.copy(), centre.copy()
    lower[j], upper[j], centre[j] = link.success.cdf(np.array([lower[j], upper[j], centre[j]]))
    centre[j] = max(centre[j], 1 / (likelihood.nobs or 1))  # nearer to zero, the chain rule would lose its digits
    in_share = Substituted(likelihood, j, partial(_index, link))
    expansion = expand(in_share, replace(domain, lower=lower, upper=upper), centre, free, reduction)
    return None if expansion is None else Substituted(expansion, j, partial(_share, link))


def _share(link: BinaryLink, index: Array) -> tuple[Array, Array, Array]:
    share = link.success.cdf(index)
    density = share * link.success.derivative(index)
    return share, density, density * link.success.density_score(index)


def _index(link: BinaryLink, share: Array) -> tuple[Array, Array, Array]:
    index = np.vectorize(link.quantile, otypes=[float])(share)
    _, slope, bend = _share(link, index)
    return index, 1 / slope, -bend / slope**3
