"""What a result holds, as plain data, so that a stored result opens in every later release."""

from dataclasses import dataclass, field

from hessfix.diagnosis import Diagnosis
from hessfix.posterior.prior import Prior
from hessfix.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Record:
    """Stored by field name. A new field needs a default; any other change needs a new format version."""

    names: list[str]
    model_name: str
    outcome_name: str
    nobs: int | None
    diagnosis: Diagnosis
    prior: Prior
    undetermined: Array  # columns that span the directions that the data do not pin down
    points: Array  # all the weighted draws
    weights: Array
    draws: Array  # equally weighted
    mcse: Array
    ess: float
    pareto_k: float
    r_hat: float
    method: str
    sampler: str  # the method in words
    problems: list[str]
    notes: list[str] = field(default_factory=list)
    fixed_sign: list[str] = field(default_factory=list)  # parameters, such as variances, that cannot cross zero
