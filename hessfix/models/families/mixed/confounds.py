"""Random effects that the design cannot tell from each other, from the residual or from the fixed effects."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from hessfix.likelihood.observations import Confound
from hessfix.models.families.mixed.likelihood import Group
from hessfix.support.arrays import Array, Indices

_PARALLEL = 1 - 1e-12  # the cosine between two vectors that are multiples but for rounding


def confounds(
    names: Sequence[str], variances: Indices, groups: Sequence[Group], absorbed: Sequence[int]
) -> list[Confound]:
    """Return the confounded effects. `variances` are their parameters in order; `absorbed`, those fixed effects fit."""
    effects = [names[j].removesuffix(" Var") for j in variances]
    found = [
        Confound(
            (j,),
            f"The fixed effects already fit each random effect behind {names[j]}, so it has nothing left to explain.",
            "Keep the factor either as a fixed effect or as a random one.",
        )
        for j in absorbed
    ]
    # Two effects coincide if their covariances do the same to an arbitrary vector.
    probes = np.split(
        np.cos(np.arange(sum(len(group.rows) for group in groups)) ** 2.0),
        np.cumsum([len(group.rows) for group in groups])[:-1],
    )
    images = np.vstack([_images(group, probe) for group, probe in zip(groups, probes, strict=True)])
    for k in range(len(variances)):
        if _are_parallel(images[:, k], np.concatenate(probes)):
            message = (
                f"Each random effect behind {names[variances[k]]} has only one row, so it coincides with the residual."
            )
            advice = (
                "Check `groups`. With one row in each, use OLS." if len(variances) == 1 else "Leave that effect out."
            )
            found.append(Confound((int(variances[k]),), message, advice))
    paired = set[int]()  # an effect that coincides with several is told beside the first of them
    for a, b in combinations(range(len(variances)), 2):
        if b not in paired and _are_parallel(images[:, a], images[:, b]):
            paired.add(b)
            message = f"The random effects {effects[a]} and {effects[b]} coincide: they group the rows alike."
            found.append(Confound((int(variances[a]), int(variances[b])), message, "Keep one of them."))
    return found + list(_constant_slopes(effects, variances, groups))


def _images(group: Group, probe: Array) -> Array:
    parts = [*(column[:, None] for column in group.correlated.T), *group.components]
    return np.column_stack([part @ (probe @ part) for part in parts])


def _are_parallel(one: Array, other: Array) -> bool:
    return bool(one @ other > _PARALLEL * np.linalg.norm(one) * np.linalg.norm(other))


def _constant_slopes(effects: Sequence[str], variances: Indices, groups: Sequence[Group]) -> Iterator[Confound]:
    design = np.vstack([group.correlated for group in groups])
    if design.shape[1] < 2:
        return
    within = np.max([np.ptp(group.correlated, axis=0) for group in groups], axis=0)
    for k in np.flatnonzero((within == 0) & (np.ptp(design, axis=0) > 0)).tolist():
        message = (
            f"{effects[k]} does not vary within any group, so its random slope coincides with the random intercept."
        )
        yield Confound((int(variances[k]),), message, f"Take {effects[k]} out of `re_formula`.")
