"""What a Firth fit holds, as plain data."""

from dataclasses import dataclass

import numpy as np

from hessfix.errors import HessfixError
from hessfix.penalized.maxima import highest_maximum
from hessfix.penalized.objective import Objective
from hessfix.results.large_factors import large_factors
from hessfix.results.record import LargeFactor
from hessfix.support.arrays import Array, Indices, Mask

_TOLERANCE = 1e-11  # squared standard errors, so the estimates are good to a few millionths of one


@dataclass(frozen=True, eq=False)
class FirthRecord:
    """Stored by field name. A new field needs a default; any other change needs a new format version."""

    names: list[str]
    model_name: str
    outcome_name: str
    nobs: int | None
    link: str
    determined: Mask
    peaks: Array  # a row for each maximum, the highest first; what is not determined has an arbitrary value
    heights: Array  # the penalized log-likelihood at each, up to a constant
    covariance: Array
    large_factors: tuple[LargeFactor, ...]
    remarks: tuple[str, ...] = ()  # on how the model was read

    @property
    def estimates(self) -> Array:
        """The highest maximum, with NaN for what is not determined."""
        return np.where(self.determined, self.peaks[0], np.nan)

    @property
    def errors(self) -> Array:
        """The standard errors."""
        return np.asarray(np.sqrt(self.covariance.diagonal()))

    @property
    def unfolded(self) -> Indices:
        """The positions of the parameters that are in no large factor."""
        return np.delete(np.arange(len(self.names)), [j for factor in self.large_factors for j in factor.columns])


def estimate(objective: Objective, determined: Mask, start: Array) -> FirthRecord:
    """Find the maximum, or raise."""
    likelihood = objective.likelihood
    top, others = highest_maximum(objective, start, _TOLERANCE)
    if top is None:
        raise HessfixError(
            "The search for the maximum of the penalized likelihood did not converge, so there is no estimate. Look "
            "for extreme values in the columns and the offset; `hessfix.diagnose` may name the cause."
        )
    return FirthRecord(
        likelihood.names,
        likelihood.model_name,
        likelihood.outcome_name,
        likelihood.nobs,
        objective.link,
        determined,
        np.vstack([top.params, others]),
        np.append(top.values, objective.at(others).values if len(others) else []),
        np.where(np.outer(determined, determined), top.roots[0] @ top.roots[0].T, np.nan),
        large_factors(likelihood),
        tuple(likelihood.remarks),
    )
