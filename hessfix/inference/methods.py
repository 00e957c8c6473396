"""The values of `method`."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hessfix.inference.gill_king import resample_as_printed
from hessfix.inference.outcome import Inference
from hessfix.inference.sample import sample_posterior
from hessfix.posterior.build import Posterior
from hessfix.sampling.target import Goal

METHODS: dict[str, Callable[[Posterior, Goal, np.random.Generator], Inference]] = {
    "auto": sample_posterior,
    "adaptive": partial(sample_posterior, method="adaptive"),
    "mcmc": partial(sample_posterior, method="mcmc"),
    "sir": resample_as_printed,
}
