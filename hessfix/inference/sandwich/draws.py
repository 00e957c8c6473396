"""A linear map that makes draws carry a robust covariance: Shaby's open-faced sandwich."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hessfix.sampling.target import Sample
from hessfix.support.arrays import Array, Mask
from hessfix.support.faults import Fault, FaultKind

# The log rate of rows with no event has a log-exponential posterior, whose 97.5% point is this far above its mean.
_NEAR_END = 1.88
_SHARED_END = 1.5  # the same for each side of a contrast, where both are separated; a probit needs about as much
# Where a standard deviation shrinks to less than this share, the mean's distance from the maximum shrinks too: it
# comes from the prior, skewness and Monte Carlo error, which are small only beside the model-based variance.
_MUCH_NARROWER = 0.5
_LEAST_KEPT = 0.25  # of the draws' weight; the effective sample size falls in proportion


def separated_widening(dispersion: float, design_effects: Array) -> Array:
    """Return the factor that moves a separated term's finite end as far as that many times fewer rows would.

    The evidence in rows with no event grows with the log of their number, and not with its square root.
    """
    return np.asarray(1 + np.log(dispersion) / _NEAR_END + np.log(design_effects) / _SHARED_END)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Multiplies the standard deviation along each column of `directions` by its factor.

    ``coordinates @ directions`` is the identity. The first `determined` directions are those that the data determine.
    """

    maximum: Array
    directions: Array
    coordinates: Array
    factors: Array
    determined: int
    shift: Array | float = 0.0  # of the mean

    def apply(self, params: Array, weights: Array) -> Array:
        """Return the mapped draws. Their mean stays, but for the `shift` and where they become much narrower."""
        mean = weights @ params
        before = (params - mean) @ self.coordinates.T
        after = before * self.factors
        after -= self.coordinates @ (mean - self.maximum) * np.maximum(1 - self.factors / _MUCH_NARROWER, 0)
        return np.asarray(params + (after - before) @ self.directions.T + self.shift)

    def undetermined_only(self) -> "Stretch":
        """Return the map for draws whose determined directions already have the robust covariance."""
        factors = np.where(np.arange(len(self.factors)) < self.determined, 1.0, self.factors)
        return replace(self, factors=factors, shift=0.0)


def stretched(sample: Sample, stretch: Stretch, is_valid: Callable[[Array], Mask]) -> Sample:
    """Return the mapped sample, without the draws that have left the parameters' range."""
    params = stretch.apply(sample.params, sample.weights)
    valid = is_valid(params)
    kept = float(sample.weights[valid].sum())
    if kept < _LEAST_KEPT:
        text = f"The robust covariance takes {1 - kept:.0%} of the draws out of range, so these numbers ignore it."
        return replace(sample, faults=[*sample.faults, Fault(FaultKind.LOW_ESS, text, advice="Try fewer `bounds`.")])
    mapped = replace(sample, params=params[valid], weights=sample.weights[valid] / kept, ess=sample.ess * kept)
    ratios = _spread(mapped) / _spread(sample)
    # A mean that is left in place keeps its error, unless draws were dropped around it.
    errors = np.minimum(ratios / _MUCH_NARROWER, 1) if valid.all() else ratios / np.sqrt(kept)
    return replace(mapped, mcse=sample.mcse * errors)


def _spread(sample: Sample) -> Array:
    return np.asarray(np.sqrt(sample.weights @ (sample.params - sample.mean) ** 2))
