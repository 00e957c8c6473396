"""Profile intervals: the values that the likelihood-ratio test does not reject."""

from collections.abc import Callable, Generator, Sequence

import numpy as np

from hessfix.inference.likelihood_ratio.statistics import LikelihoodRatios
from hessfix.support.arrays import Array, Indices

_CLOSE = 1e-3  # in the root of the statistic, or about as many standard errors; the last secant leaves far less
_MOST_OUTWARD = 14  # steps that triple, so a million standard deviations; the interval then runs to the limit
_MOST_FAILURES = 4  # refits that do not converge; after each, the next value is nearer the maximum
_MOST_TRIALS = 60  # enough to bisect down to rounding

# Yields values of the parameter, is sent the statistic at each, and returns the end.
Search = Generator[float, float, float]


def profile_intervals(ratios: LikelihoodRatios, columns: Indices, alpha: float, guesses: Array, scales: Array) -> Array:
    """Return the two ends for each parameter, starting from `guesses` of that shape. One that is not found is NaN."""
    cutoffs = np.broadcast_to(ratios.distribution(columns).isf(alpha), len(columns))
    searches = [
        _search(ratios, int(columns[k]), 2 * end - 1, cutoffs.item(k), guesses.item(k, end), scales.item(k))
        for k, end in np.ndindex(len(columns), 2)
    ]

    def statistics(which: Indices, values: Array) -> Array:
        return ratios.statistics([{int(j): value} for j, value in zip(columns[which // 2], values, strict=True)])

    return in_step(searches, statistics).reshape(-1, 2)


def in_step(searches: Sequence[Search], statistics: Callable[[Indices, Array], Array]) -> Array:
    """Return the end of each search. `statistics` gets the numbers and the values of all that go on, as one batch."""
    ends = np.full(len(searches), np.nan)
    answers: dict[int, float | None] = dict.fromkeys(range(len(searches)))
    while True:
        asked = {}
        for k, answer in answers.items():
            try:
                asked[k] = next(searches[k]) if answer is None else searches[k].send(answer)
            except StopIteration as finished:
                ends[k] = finished.value
        if not asked:
            return ends
        answers = dict(zip(asked, statistics(np.array(list(asked)), np.array(list(asked.values()))), strict=True))


def _search(ratios: LikelihoodRatios, j: int, side: int, cutoff: float, guess: float, scale: float) -> Search:
    suprema = ratios.suprema
    limit, centre = suprema.limit(j, side), float(suprema.maximum[j])
    if np.isnan([limit, suprema.top]).any():
        return np.nan
    depth = suprema.depth_at_limit(j, side)
    if depth == 0 or limit == centre or ratios.statistic([j], depth) < cutoff:
        return limit
    if np.isnan(ratios.design_effect([j])):
        return np.nan
    return (yield from seek_end(cutoff, centre, 0.0, limit, side * (guess - centre), scale))


def seek_end(cutoff: float, origin: float, statistic: float, limit: float, distance: float, scale: float) -> Search:
    """Find where the statistic reaches `cutoff`, between `origin`, where it is `statistic`, and `limit`.

    It takes secant steps on the statistic's root, within a bracket. The first trial lies `distance` from the origin,
    and the next at most `scale` from that.
    """
    side, root = np.sign(limit - origin), np.sqrt(cutoff)
    inner, outer, is_bracketed = 0.0, abs(limit - origin), False
    stride, last = scale if 0 < scale < np.inf else 1.0, (0.0, np.sqrt(statistic) - root)
    distance = distance if inner < distance < outer else min(stride, outer / 2)
    outward = failures = 0
    for _ in range(_MOST_TRIALS):
        excess = np.sqrt((yield origin + side * distance)) - root
        if np.isnan(excess):
            if (failures := failures + 1) > _MOST_FAILURES:
                break
            distance = (inner + distance) / 2
            continue
        if excess > 0:
            outer, is_bracketed = distance, True
        else:
            inner = distance
        secant = distance - excess * (distance - last[0]) / (excess - last[1])
        if abs(excess) < _CLOSE * min(root, 1.0):
            is_sound = inner <= secant <= outer and abs(excess) < abs(last[1]) / 2
            return float(origin + side * (secant if is_sound else distance))
        has_stalled, last = is_bracketed and abs(excess) > abs(last[1]) / 2 and last[0] > 0, (distance, excess)
        if has_stalled or not inner < secant < outer:
            secant = (inner + outer) / 2 if is_bracketed else inner + 0.75 * (outer - inner)
            outward += not is_bracketed and (np.isfinite(limit) or distance > abs(origin))
            if outward > _MOST_OUTWARD:
                return limit
        if abs(secant - distance) > stride:
            secant, stride = distance + np.sign(secant - distance) * stride, 3 * stride
        distance = secant
    return np.nan
