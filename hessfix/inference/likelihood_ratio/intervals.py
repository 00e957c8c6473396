"""Profile intervals: the values that the likelihood-ratio test does not reject."""

from collections.abc import Generator

import numpy as np

from hessfix.inference.likelihood_ratio.statistics import LikelihoodRatios
from hessfix.support.arrays import Array, Indices

_CLOSE = 2e-4  # in the root of the statistic, which is about as many standard errors
_MOST_OUTWARD = 14  # steps that triple, so a million standard deviations; the interval then runs to the limit
_MOST_FAILURES = 4  # refits that do not converge; after each, the next value is nearer the maximum
_MOST_TRIALS = 60  # enough to bisect down to rounding

# Yields values of the parameter, is sent the statistic at each, and returns the end.
_Search = Generator[float, float, float]


def profile_intervals(ratios: LikelihoodRatios, columns: Indices, alpha: float, guesses: Array, scales: Array) -> Array:
    """The two ends for each parameter, starting from `guesses` of the same shape. NaN for one that was not found.

    All the ends are sought in step, so that the likelihood is evaluated in batches.
    """
    cutoff, ends = float(ratios.distribution().isf(alpha)), np.full((len(columns), 2), np.nan)
    searches = {
        (k, end): _search(ratios, int(columns[k]), 2 * end - 1, cutoff, guesses.item(k, end), scales.item(k))
        for k, end in np.ndindex(ends.shape)
    }
    answers: dict[tuple[int, int], float | None] = dict.fromkeys(searches)
    while answers:
        asked = {}
        for key, answer in answers.items():
            try:
                asked[key] = next(searches[key]) if answer is None else searches[key].send(answer)
            except StopIteration as finished:
                ends[key] = finished.value
        statistics = ratios.statistics([{int(columns[k]): value} for (k, _), value in asked.items()])
        answers = dict(zip(asked, statistics, strict=True))
    return ends


def _search(ratios: LikelihoodRatios, j: int, side: int, cutoff: float, guess: float, scale: float) -> _Search:
    """Secant steps on the root of the statistic, kept within a bracket. Distances run outwards from the maximum."""
    suprema = ratios.suprema
    limit, centre = suprema.limit(j, side), float(suprema.maximum[j])
    if np.isnan([limit, suprema.top]).any():
        return np.nan
    depth, divisor = suprema.depth_at_limit(j, side), ratios.divisor([j])
    if depth == 0 or 2 * depth / divisor < cutoff:
        return limit
    if np.isnan(divisor):
        return np.nan
    inner, outer, is_bracketed = 0.0, side * (limit - centre), False
    stride = scale if 0 < scale < np.inf else 1.0
    distance, last = side * (guess - centre), (0.0, -np.sqrt(cutoff))
    distance = distance if inner < distance < outer else min(stride, outer / 2)
    outward = failures = 0
    for _ in range(_MOST_TRIALS):
        excess = np.sqrt((yield centre + side * distance)) - np.sqrt(cutoff)
        if np.isnan(excess):
            if (failures := failures + 1) > _MOST_FAILURES:
                break
            distance = (inner + distance) / 2
            continue
        if abs(excess) < _CLOSE:
            return centre + side * distance
        if excess > 0:
            outer, is_bracketed = distance, True
        else:
            inner = distance
        secant = distance - excess * (distance - last[0]) / (excess - last[1])
        has_stalled, last = is_bracketed and abs(excess) > abs(last[1]) / 2 and last[0] > 0, (distance, excess)
        if has_stalled or not inner < secant < outer:
            secant = (inner + outer) / 2 if is_bracketed else inner + 0.75 * (outer - inner)
            outward += not is_bracketed and (np.isfinite(limit) or distance > abs(centre))
            if outward > _MOST_OUTWARD:
                return limit
        if abs(secant - distance) > stride:
            secant, stride = distance + np.sign(secant - distance) * stride, 3 * stride
        distance = secant
    return np.nan
