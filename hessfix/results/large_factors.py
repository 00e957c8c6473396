"""The factors with too many levels for a table or a plot to show each one."""

from dataclasses import replace

import numpy as np

from hessfix.likelihood import Likelihood, Predictor
from hessfix.likelihood.factors import Factor
from hessfix.results.record import LargeFactor

MOST_COLUMNS_SHOWN = 20  # of one factor: months and occupations are read row by row, states and firms are not


def large_factors(likelihood: Likelihood) -> tuple[LargeFactor, ...]:
    """Return the factors that have too many columns to show. One that several equations share is given once."""
    found: dict[str, LargeFactor] = {}
    searched: dict[int, list[Factor]] = {}
    for predictor in likelihood.designs:
        if len(predictor.columns) <= MOST_COLUMNS_SHOWN:
            continue
        if id(predictor.labels) not in searched:
            searched[id(predictor.labels)] = predictor.factors
        for factor in searched[id(predictor.labels)]:
            if len(factor.positions) > MOST_COLUMNS_SHOWN:
                own = found.get(factor.name) or _counted(likelihood, predictor, factor)
                columns = predictor.columns[factor.positions].tolist()
                found[factor.name] = replace(own, columns=(*own.columns, *columns))
    return tuple(found.values())


def _counted(likelihood: Likelihood, predictor: Predictor, factor: Factor) -> LargeFactor:
    seen = likelihood.observations
    if seen is None or seen.classes or not likelihood.margins or seen.outcome.min() < 0:
        return LargeFactor(factor.name, (), factor.levels)
    outcome = seen.outcome if predictor.source is None else seen.outcome[predictor.source]
    shares = np.bincount(factor.codes, outcome) / np.bincount(factor.codes)
    only_events = int((shares == 1).sum()) if seen.outcome.max() <= 1 else 0
    return LargeFactor(factor.name, (), factor.levels, int((shares == 0).sum()), only_events)
