"""Share the draws between a fitted proposal and the tubes along the posterior's crests."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hessfix.sampling.proposal import Proposal
from hessfix.sampling.tube import Tube
from hessfix.support.arrays import Array

_FIRST_SHARE = 0.3  # of the tubes together
_LEAST_SHARE = 0.2  # of the proposal, and of the tubes together, so that each can show what the other misses


@dataclass(frozen=True, eq=False)
class Blend:
    """A mixture of the `proposal` and the `tubes`, in that order in `shares`."""

    proposal: Proposal
    tubes: list[Tube]
    shares: Array

    @classmethod
    def of(cls, proposal: Proposal, tubes: list[Tube] | None = None) -> "Blend":
        shares = [1 - _FIRST_SHARE, *[_FIRST_SHARE / len(tubes)] * len(tubes)] if tubes else [1.0]
        return cls(proposal, tubes or [], np.array(shares))

    def draw(self, uniforms: Array) -> tuple[Array, Array]:
        """Return a point and its log density for each row of `uniforms`, as `Proposal.draw` does."""
        if not self.tubes:
            return self.proposal.draw(uniforms)
        starts = np.cumsum(self.shares) - self.shares
        chosen = np.searchsorted(starts, uniforms[:, 0], side="right") - 1
        points, own = np.empty((len(uniforms), len(self.proposal.center))), chosen == 0
        points[own] = self.proposal.draw(np.column_stack([uniforms[own, 0] / self.shares[0], uniforms[own, 1:]]))[0]
        for k, tube in enumerate(self.tubes, 1):
            points[chosen == k] = tube.draw(uniforms[chosen == k, 1:])
        return points, np.logaddexp.reduce(self._log_densities(points) + np.log(self.shares)[:, None], axis=0)

    def _log_densities(self, points: Array) -> Array:
        values = np.array([self.proposal.log_density(points), *(tube.log_density(points) for tube in self.tubes)])
        return np.where(np.isnan(values), -np.inf, values)

    def around(self, proposal: Proposal, points: Array, weights: Array) -> "Blend":
        """Return a blend with this proposal, and the shares that best explain the weighted `points`, found by EM."""
        blend = replace(self, proposal=proposal)
        if not self.tubes:
            return blend
        densities = np.nan_to_num(special.softmax(blend._log_densities(points), axis=0)) + 1e-300
        shares = self.shares
        for _ in range(10):
            shares = shares * (densities @ (weights / (shares @ densities)))
        least = _LEAST_SHARE * np.r_[1.0, np.full(len(self.tubes), 1 / len(self.tubes))]
        return replace(blend, shares=least + (1 - least.sum()) * shares / shares.sum())
