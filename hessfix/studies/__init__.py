"""Monte Carlo studies and per-group analyses that keep the fits whose Hessian failed."""

from hessfix.studies.groups import rescue_groups
from hessfix.studies.simulation import monte_carlo
from hessfix.studies.study import Study

__all__ = ["Study", "monte_carlo", "rescue_groups"]
