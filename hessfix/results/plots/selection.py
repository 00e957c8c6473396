"""Which parameters a plot shows, and in what order."""

import re
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.models.prediction.variables import is_dummy
from hessfix.results.record import Record
from hessfix.results.source import Source
from hessfix.support.arrays import Mask
from hessfix.support.prose import unknown_name

_UNDETERMINED_SHARE = 0.25  # of the panels that are kept for undetermined parameters, whatever their kind


def named(record: Record, params: Any) -> list[int] | None:
    """Return the positions of these parameters. The name of a factor stands for all its levels."""
    if params is None:
        return None
    wanted = list(params) if hasattr(params, "__iter__") and not isinstance(params, str) else [params]
    if not wanted:
        raise InputError("`params` is empty. Name at least one parameter, or leave it out.")
    stems, factors = _stems(record), {factor.name: factor.columns for factor in record.large_factors}
    chosen: list[int] = []
    for name in map(str, wanted):
        own = [record.names.index(name)] if name in record.names else factors.get(name)
        own = own or [j for j, stem in enumerate(stems) if stem == name]
        if not own:
            raise InputError(unknown_name(name, "params", record.names))
        chosen += own
    return chosen


def by_interest(source: Source, among: list[int], most: int | None = None) -> list[int]:
    """Return at most `most` positions, with levels of factors last. Levels are left out first, and then dummies."""
    record, order = source.record, np.array(among, dtype=np.intp)
    is_level = _is_level(record)
    if most is not None and len(order) > most:
        loose = np.isin(record.names, record.diagnosis.unidentified)
        order = order[np.argsort(np.where(is_level, 2, _is_dummy(source))[order], kind="stable")]
        kept = loose[order] & (loose[order].cumsum() <= _UNDETERMINED_SHARE * most)
        order = np.sort(order[np.argsort(~kept, kind="stable")[:most]])
    return [int(j) for j in order[np.argsort(is_level[order], kind="stable")]]


def _stems(record: Record) -> list[str]:
    return [re.sub(r"\[[^\]]*\]", "", name) for name in record.names]


def _is_level(record: Record) -> Mask:
    stems = _stems(record)
    counts = Counter(stems)
    is_level = np.ones(len(stems), dtype=bool)
    is_level[record.unfolded] = [counts[stems[j]] > 1 for j in record.unfolded]
    return is_level


def is_intercept(source: Source) -> Mask:
    """Return a mask of the parameters of constant columns, judged by the design or else by their names."""
    found = np.array([bool(re.search("(^|:|^inflate_|^zm_)(Intercept|const)$", name)) for name in source.record.names])
    with suppress(UnsupportedModelError):
        regression = source.original.regression()
        for equation in (one for response in regression.responses.values() for one in response.equations):
            found[equation.columns] = regression.designs[equation.design].constant
    return found


def _is_dummy(source: Source) -> Mask:
    found = np.zeros(len(source.record.names), dtype=bool)
    with suppress(UnsupportedModelError):
        regression = source.original.regression()
        shown = set(source.record.unfolded.tolist())
        for equation in (one for response in regression.responses.values() for one in response.equations):
            design = regression.designs[equation.design]
            for k, j in enumerate(equation.columns):
                found[j] = j in shown and not design.constant[k] and is_dummy(design.values[:, k])
    return found
