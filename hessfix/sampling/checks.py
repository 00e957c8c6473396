"""Whether weighted draws can be trusted."""

import numpy as np
from scipy import special

from hessfix.support.arrays import Array, Mask
from hessfix.support.faults import Fault, FaultKind, faults_in

_MOST_K = 0.7  # Pareto k, above which no practical number of draws gives a usable average
_EQUAL = 1e-9  # relative range of the largest values, within which they differ by rounding and have no tail
_NOISIER = 5  # times a normal posterior's noise in a variance: an error of 3.5% in its root at the default goal
_REMOTE = 20  # mean absolute deviations; a t with 3 degrees of freedom has a tenth of its variance further out
_REMOTE_SHARE = 0.3  # of a variance, which is more than any tail that has one puts there
_FOR_A_HISTOGRAM = 200  # effective draws; with fewer, chance makes valleys
_PEAK, _DRAWS_IN_PEAK = 0.03, 10  # share of the mass, and heaviest draws, that a bin must hold to be a peak
_VALLEY = 0.2  # of the lower peak's height, under which a bin between two separates them


def normalize(log_weights: Array) -> Array:
    """Return weights that sum to 1, or all zero if no draw is valid."""
    top = log_weights.max()
    if not np.isfinite(top):
        return np.zeros(len(log_weights))
    weights = np.exp(log_weights - top)
    return np.asarray(weights / weights.sum())


def effective_size(weights: Array) -> float:
    """Return Kish's effective sample size of normalized weights."""
    return float(1 / (weights @ weights)) if weights.any() else 0.0


def pareto_limit(count: int) -> float:
    """Return the largest Pareto k at which this many draws give a usable average (Vehtari et al., 2024)."""
    return float(min(1 - 1 / np.log10(count), _MOST_K))


def pareto_k(values: Array) -> Array:
    """Return the shape of the upper tail of each row, by Zhang and Stephens' (2009) estimator."""
    count = values.shape[1]
    length = int(np.ceil(min(count / 5, 3 * np.sqrt(count))))
    top = np.sort(np.partition(values, count - length - 1, axis=1)[:, count - length - 1 :], axis=1)
    excess = top[:, 1:] - top[:, :1]
    quartile, largest = excess[:, [int(length / 4 + 0.5) - 1]], excess[:, -1:]
    grid = 30 + int(np.sqrt(length))
    rates = 1 / largest + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile)
    shapes = np.stack([np.log1p(-rate[:, None] * row).mean(axis=1) for rate, row in zip(rates, excess, strict=True)])
    profile = length * (np.log(-rates / shapes) - shapes - 1)
    rate = (special.softmax(profile, axis=1) * rates).sum(axis=1, keepdims=True)
    shape = (length * np.log1p(-rate * excess).mean(axis=1) + 5) / (length + 10)  # a weak pull towards 0.5
    constant = largest[:, 0] <= _EQUAL * top[:, -1]
    return np.where(constant & (top[:, -1] > 0), 0.0, np.where(np.isfinite(shape), shape, np.inf))


def weight_faults(params: Array, weights: Array, names: list[str], goal: float) -> tuple[float, list[Fault]]:
    """Return Pareto k of the weights, and the checks that importance draws of shape (draws, parameters) fail."""
    ess, limit = effective_size(weights), pareto_limit(len(weights))
    distance = np.abs(params - weights @ params).T
    first = distance * weights
    shape = float(pareto_k(weights[None, :])[0])
    faults = size_faults(ess, goal)
    if not shape < limit:
        return shape, [
            *faults,
            Fault(
                FaultKind.PARETO_K,
                f"The estimates rest on a few draws, and would change with the seed {_k(shape, limit)}",
            ),
        ]
    moments = np.maximum(pareto_k(first), pareto_k(first * distance))
    text = "The estimate or standard deviation of {} rests on a few extreme draws " + _k(moments.max(), limit)
    faults += faults_in(names, ~(moments < limit), FaultKind.PARETO_K, text)
    squares = distance**2
    variance = squares @ weights
    return shape, faults or spread_faults((squares - variance[:, None]) ** 2 @ weights**2 / variance**2, names, goal)


def _k(shape: float, limit: float) -> str:
    return f"(Pareto k is {shape:.2f}; the limit is {limit:.2f})."


def size_faults(ess: float, goal: float) -> list[Fault]:
    text = f"The sampler ran out of time: its draws are worth {ess:,.0f} independent ones, short of `ess`={goal:,.0f}."
    return [] if ess >= goal else [Fault(FaultKind.LOW_ESS, text)]


def spread_shortfall(noise: Array, goal: float) -> Array:
    """Return how many times more draws each standard deviation needs, given the relative variance of its square.

    For a normal posterior that is 2 / ess.
    """
    return np.nan_to_num(noise * goal / (2 * _NOISIER), nan=np.inf)


def spread_faults(noise: Array, names: list[str], goal: float) -> list[Fault]:
    unsettled = spread_shortfall(noise, goal) > 1
    return faults_in(
        names,
        unsettled,
        FaultKind.UNSETTLED,
        "The standard deviation of {} has not settled: another seed could move it by several percent.",
    )


def shape_faults(params: Array, weights: Array, names: list[str], has_variance: Mask | bool) -> list[Fault]:
    """Return a fault for each sign that a mean and a standard deviation do not describe the posterior."""
    centred = params - weights @ params
    distance = np.abs(centred)
    typical, squares = weights @ distance, distance**2
    variance = weights @ squares
    if not (np.isfinite(variance) & (variance > 0)).all():
        return faults_in(
            names,
            ~(np.isfinite(variance) & (variance > 0)),
            FaultKind.NO_VARIANCE,
            "The draws of {} are all alike or overflow, so they give no standard deviation.",
        )
    remote = (weights @ (squares * (distance > _REMOTE * typical)) > _REMOTE_SHARE * variance) & np.logical_not(
        has_variance
    )
    faults = faults_in(
        names,
        remote,
        FaultKind.NO_VARIANCE,
        "The standard deviation of {} comes from rare, extreme values, and may be infinite.",
    )
    split = (
        _has_valley(centred / np.sqrt(variance), weights) if effective_size(weights) > _FOR_A_HISTOGRAM else remote[:0]
    )
    text = "The posterior of {} has separate modes: quite different values fit, and a mean between them says little."
    return faults + faults_in(names, split, FaultKind.MULTIMODAL, text)


def _has_valley(scores: Array, weights: Array) -> Mask:
    bins, size = 24, scores.shape[1]
    cell = np.clip(scores * 3 + bins / 2, 0, bins - 1).astype(np.intp) + bins * np.arange(size)
    mass = np.bincount(cell.ravel(), np.repeat(weights, size), bins * size).reshape(size, bins)
    left, right = np.maximum.accumulate(mass, axis=1), np.maximum.accumulate(mass[:, ::-1], axis=1)[:, ::-1]
    lower_peak = np.minimum(left, right)
    return np.asarray(
        ((lower_peak > max(_PEAK, _DRAWS_IN_PEAK * weights.max())) & (mass < _VALLEY * lower_peak)).any(axis=1)
    )
