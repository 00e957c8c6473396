"""The mean of a count, and its probability of being zero."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hessfix.models.families.counts.base import count_family
from hessfix.models.families.counts.distributions import CountFamily, NegativeBinomial, count_data
from hessfix.models.families.counts.truncation import Truncated
from hessfix.models.prediction.equations import Design, Equation, PredictionModel, Response, design_of, linear_response
from hessfix.models.prediction.single_index import INVERSES, single_index, through_link
from hessfix.support.arrays import Array

_TAIL_TERMS = 60  # of a tail that is summed; by then a term is below rounding
_LOWEST_LOG_MEAN = -300  # below this the truncated mean is its limit, and the mean squared would underflow
_CANCELLED = 1e-4  # share of the mean left by a subtraction, below which too few digits remain


@dataclass(frozen=True, eq=False)
class _Counts:
    """A count distribution, whose dispersion, if it has one, follows its coefficients in ``params``."""

    family: CountFamily
    equation: Equation

    @property
    def extras(self) -> list[int]:
        return [int(self.equation.columns[-1]) + 1] * self.family.has_alpha

    def _indices(self, log_mean: Array, draws: Array) -> list[Array]:
        return [log_mean, *(draws[None, :, j] for j in self.extras)]

    def zero(self, log_mean: Array, draws: Array) -> Array:
        return np.exp(-np.exp(self.family.log_hazard(self._indices(log_mean, draws))))

    def above_zero(self, log_mean: Array, draws: Array) -> Array:
        return -np.expm1(-np.exp(self.family.log_hazard(self._indices(log_mean, draws))))

    def mean_above(self, threshold: int, log_mean: Array, draws: Array) -> Array:
        """Return the mean, given that the count exceeds `threshold`."""
        log_mean = np.maximum(log_mean, _LOWEST_LOG_MEAN)
        mean = np.exp(log_mean)
        if threshold <= 0:
            return mean / self.above_zero(log_mean, draws) if threshold == 0 else mean
        indices, above = self._indices(log_mean, draws), Truncated(self.family, threshold)
        rest = mean - sum(k * np.exp(_log_mass(self.family, k, indices)) for k in range(1, threshold + 1))
        log_tail = _log_mass(self.family, threshold + 1, indices) - _log_mass(above, threshold + 1, indices)
        result = rest * np.exp(-log_tail)
        cancelled = rest < _CANCELLED * mean  # the tail then falls fast enough to be summed
        if cancelled.any():
            cells = [np.broadcast_to(index, mean.shape)[cancelled][None] for index in indices]
            counts = range(threshold + 1, 2 * threshold + _TAIL_TERMS)
            masses = (np.exp(_log_mass(self.family, k, cells) - log_tail[cancelled]) for k in counts)
            result[cancelled] = sum(k * mass[0] for k, mass in zip(counts, masses, strict=True))
        return np.asarray(result)

    def response(self, function: Callable[[Array, Array], Array], bounded: bool = False) -> Response:
        return Response([self.equation], lambda indices, draws: function(indices[0], draws), bounded=bounded)

    def shared_responses(self) -> dict[str, Response]:
        return {"mean-main": through_link(self.equation, "log"), "linear": linear_response(self.equation)}


def _log_mass(family: Any, count: int, indices: list[Array]) -> Array:
    return np.asarray(family.loglike(count_data(np.full((len(indices[0]), 1), float(count))), indices))


def plain(model: Any, design: Design) -> PredictionModel:
    regression, method = single_index(model, design, "log"), getattr(model, "loglike_method", None)
    family = count_family(model)
    if method is not None:
        family = NegativeBinomial(2, alpha=1.0) if method == "geometric" else NegativeBinomial(int(method[-1]))
    counts = _Counts(family, regression.responses["mean"].equations[0])
    return replace(regression, responses=regression.responses | {"prob-zero": counts.response(counts.zero, True)})


def truncated(model: Any, design: Design) -> PredictionModel:
    counts = _Counts(count_family(model.model_main), Equation(np.arange(len(design.labels))))
    mean = counts.response(lambda index, draws: counts.mean_above(int(model.truncation), index, draws))
    responses = {"mean": mean} | counts.shared_responses()
    return PredictionModel(model, {"exog": design}, responses, {"rate": counts.equation.columns}, takes_exposure=True)


def zero_inflated(model: Any, design: Design) -> PredictionModel:
    size, curve = model.k_inflate, INVERSES[model.inflation]
    inflation = Equation(np.arange(size), "exog_infl", has_offset=False)
    counts = _Counts(count_family(model.model_main), Equation(size + np.arange(len(design.labels))))
    both = [inflation, counts.equation]

    def zero(indices: list[Array], draws: Array) -> Array:
        return np.asarray(curve(indices[0]) + curve(-indices[0]) * counts.zero(indices[1], draws))

    responses = {
        "mean": Response(both, lambda indices, _: curve(-indices[0]) * np.exp(indices[1])),
        "mean-nonzero": counts.response(lambda index, draws: counts.mean_above(0, index, draws)),
        "prob-zero": Response(both, zero, bounded=True),
        "prob-main": Response([inflation], lambda indices, _: curve(-indices[0]), bounded=True),
    }
    own = model.model_infl
    designs = {"exog": design, "exog_infl": design_of(model.exog_infl, own.data.orig_exog, own.exog_names)}
    ratios = {"odds": inflation.columns} if model.inflation == "logit" else {}
    ratios["rate"] = counts.equation.columns
    return PredictionModel(model, designs, responses | counts.shared_responses(), ratios, takes_exposure=True)


def hurdle(model: Any, design: Design) -> PredictionModel:
    columns = np.arange(len(design.labels))
    if not design.named:  # a fit replaces the model's own names
        design = replace(design, labels=[str(name) for name in model.model2.exog_names[: len(columns)]])
    gate = _Counts(count_family(model.model1.model_main), Equation(columns, has_offset=False))
    counts = _Counts(count_family(model.model2.model_main), Equation(len(columns) + len(gate.extras) + columns))

    def mean(indices: list[Array], draws: Array) -> Array:
        return gate.above_zero(indices[0], draws) * counts.mean_above(0, indices[1], draws)

    responses = {
        "mean": Response([gate.equation, counts.equation], mean),
        "mean-nonzero": counts.response(lambda index, draws: counts.mean_above(0, index, draws)),
        "prob-zero": gate.response(gate.zero, True),
        "prob-main": gate.response(gate.above_zero, True),
    }
    ratios = {"rate": np.concatenate([columns, counts.equation.columns])}
    return PredictionModel(model, {"exog": design}, responses | counts.shared_responses(), ratios, takes_exposure=True)
