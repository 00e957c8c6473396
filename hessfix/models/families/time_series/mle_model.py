"""Any other MLEModel, through its own ``loglike``."""

from typing import Any

from hessfix.likelihood.base import Likelihood
from hessfix.models.families.time_series.valid_region import adapts_state_space, probe_model
from hessfix.models.inputs import unsupported
from hessfix.models.registry import adapts


@adapts_state_space("MLEModel")
def adapt_state_space(model: Any, result: Any) -> Likelihood:
    return probe_model(model, result)


@adapts("RecursiveLS", open_ended=True)
def refuse_recursive(model: Any, result: Any) -> Likelihood:
    raise unsupported("RecursiveLS, whose coefficients are states", "OLS on the same data has the same estimates.")


@adapts("DynamicFactorMQ", open_ended=True)
def refuse_mixed_frequency(model: Any, result: Any) -> Likelihood:
    raise unsupported(
        "DynamicFactorMQ, whose likelihood leaves the scale and rotation of the factors open",
        "DynamicFactor with one factor is supported.",
    )
