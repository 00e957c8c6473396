"""The average effect of each variable, through every term that uses it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.models.prediction import PredictionRows, Response, Sample
from hessfix.models.prediction.comparisons import Comparison, comparisons, groups_of, indicator_factors, levels_of
from hessfix.results.large_factors import MOST_COLUMNS_SHOWN
from hessfix.results.quantities.averages import Averager, width
from hessfix.results.quantities.estimable import Probe, difference, share_a_sign, signs
from hessfix.results.quantities.predictions import by_class, crossed, judged
from hessfix.results.quantities.quantities import MarginalEffects, labelled
from hessfix.results.quantities.values import require_room
from hessfix.results.record import Record
from hessfix.support.prose import listing


class _NoSlopeError(InputError):
    """Ends a call that names the variable; a call for all variables leaves it out, and says why."""


@dataclass
class _Plan:
    """What to compute, by label: a numeric variable's tangent, or a comparison."""

    effects: dict[str, PredictionRows | Comparison] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)


def average_slopes(record: Record, sample: Sample, response: Response, variables: Any, by: Any) -> MarginalEffects:
    plan, (names, groups) = _plan(sample, response, variables), groups_of(sample, by)
    index = by_class(crossed(pd.Index(list(plan.effects), name="variable"), names), response)
    require_room(len(index), record, "Name fewer variables, or use fewer groups.")
    probe, effects = Probe(record, sample.regression.log_increments), list(plan.effects.values())
    slopes = {k: effect for k, effect in enumerate(effects) if isinstance(effect, PredictionRows)}
    averager = Averager(response, probe, passes=2 * (len(effects) - len(slopes) + bool(slopes)))
    values = np.empty((len(effects), len(groups), width(response), len(probe.draws)))
    signed = np.zeros((len(effects), len(groups)), dtype=bool)
    for g, rows in enumerate(groups if slopes else []):
        tangents = [tangent.take(rows) for tangent in slopes.values()]
        values[list(slopes), g] = averager.slopes(sample.rows.take(rows), tangents)
    before, start = None, sample.rows
    for k, effect in enumerate(effects):
        if isinstance(effect, Comparison):
            start = start if effect.before == before else sample.scenario(effect.before, "variables")
            before, end = effect.before, sample.scenario(effect.after, "variables")
            values[k] = [averager.level(end.take(rows), start.take(rows)) for rows in groups]
        if not probe.determined(values[k]).all():
            change = difference(end, start) if isinstance(effect, Comparison) else effect.designs
            ways = signs(record, response, change)
            signed[k] = [share_a_sign(ways[rows]) for rows in groups]
    draws, determined = judged(probe, values, response.has_mean)
    testable = determined | signed.repeat(width(response))
    found = MarginalEffects(record, "Average Slopes", index, draws, determined, testable, _notes(plan, names))
    return labelled(found, skip=1)


def _plan(sample: Sample, response: Response, variables: Any) -> _Plan:
    used, factors, plan = {equation.design for equation in response.equations}, indicator_factors(sample), _Plan()
    factor_of = {level: name for name, levels in factors.items() for level in levels[0].before}
    if variables is None:
        names = [factor_of.get(name, name) for name in sample.variables if sample.designs_of(name) & used]
        plan.left_out += [f"Left out: {name} is not in the model's DataFrame." for name in sample.outside]
    else:
        given = list(variables) if pd.api.types.is_list_like(variables) else [variables]
        if isinstance(variables, dict) or not given:
            raise InputError("`variables` must be a name or a list of names. To set values, use `first_difference`.")
        names = [str(one) if str(one) in factors else sample.name_of(one, "variables") for one in given]
    for name in dict.fromkeys(names):
        try:
            if name in factor_of:
                found: Any = _level(name, factors[factor_of[name]])
            else:
                found = factors.get(name) or _effect(sample, name, used)
            if variables is None and isinstance(found, list) and len(found) > MOST_COLUMNS_SHOWN:
                raise _NoSlopeError(f"{name} has {len(found) + 1:,} levels; name it to compare them.")
            plan.effects |= {one.label: one for one in found} if isinstance(found, list) else {name: found}
        except _NoSlopeError as error:
            if variables is not None:
                raise InputError(str(error)) from None
            plan.left_out.append(f"Left out: {error}")
    if not plan.effects:
        raise InputError(" ".join(["No variable has a slope to report.", *plan.left_out, "Use `avg_predictions`."]))
    return plan


def _level(name: str, levels: list[Comparison]) -> list[Comparison]:
    found = [level for level in levels if level.label == name]
    if not found:
        raise _NoSlopeError(f"{name} is the level with which {listing(level.label for level in levels)} are compared.")
    return found


def _effect(sample: Sample, name: str, used: set[str]) -> PredictionRows | list[Comparison]:
    if not sample.designs_of(name) & used:
        raise _NoSlopeError(f"This prediction does not depend on {name}. Choose another with `which`.")
    if sample.values(name).nunique() < 2:
        raise _NoSlopeError(f"{name} has one value in every row, so the data show no slope.")
    if (levels := levels_of(sample, name)) is not None:
        return comparisons(sample, name, levels)
    tangent, advice = sample.tangent(name), "Compare two values with `first_difference`."
    if not tangent.complete.all():
        value = sample.values(name).iloc[tangent.complete.argmin()]
        raise _NoSlopeError(f"{name} has no finite slope at {name} = {value:g}. {advice}")
    if not any(values.nnz for values in tangent.designs.values()):
        raise _NoSlopeError(f"{name} enters only in steps, and so has no slope. {advice}")
    return tangent


def _notes(plan: _Plan, groups: pd.Index | None) -> tuple[str, ...]:
    where = "the sample" if groups is None else f"each group of {listing(groups.names)}"
    notes = [f"Slopes are taken through every term of a variable, and averaged over {where}."]
    changes = [label for label, effect in plan.effects.items() if isinstance(effect, Comparison)]
    if binary := [label for label in changes if label in plan.effects[label].after]:  # type: ignore[union-attr]
        notes.append(f"The row gives the change from 0, or from the reference level, to 1 for {listing(binary)}.")
    if len(changes) > len(binary):
        notes.append("A row that compares two levels gives the change from the second to the first.")
    return (*notes, *plan.left_out)
