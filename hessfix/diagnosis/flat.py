"""Ridges and plateaus that the design matrix does not explain, found by walking the likelihood."""

from dataclasses import replace

import numpy as np

from hessfix.diagnosis.collinearity import Ridges
from hessfix.diagnosis.findings import Finding
from hessfix.diagnosis.nullspace import echelon, in_parameters, support
from hessfix.search.differences import both_ways
from hessfix.search.maximize import LEVEL, maximize
from hessfix.search.newton import Peak, fit_basis, survey
from hessfix.search.profile import NEGLIGIBLE, Tail, find_ridge, find_tail
from hessfix.search.starts import first_basis, inside, standardizer
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import linear_form, listing

SHALLOW = 2.0  # a plateau this close to the peak lies inside the 95% likelihood interval
_ENDLESS = 1e5  # times the distance that any one parameter can move alone
_CONSTANT = 0.05  # log units of change over that distance, which rounding can explain
_AT_THE_TOP = 0.01  # log units below the peak, within which a plateau is the maximum
_MOSTLY = 0.9  # share of a variance that comes from misleading curvature, for its parameter to be named


def settle(surface: Surface, peak: Peak) -> Peak:
    """Return the peak with a basis that is scaled by how far the surface really extends, and not by its curvature."""
    basis = fit_basis(surface, peak.point, peak.value, peak.basis, 1e3)
    shrink = np.linalg.norm(basis, axis=0) / np.linalg.norm(peak.basis, axis=0)
    return replace(peak, basis=basis, slopes=peak.slopes * shrink, curvatures=peak.curvatures * shrink**2)


def find_straight_ridges(
    surface: Surface, peak: Peak, ridges: Ridges, candidates: Mask
) -> tuple[Ridges, list[Finding]]:
    """Return the ridges, extended by the directions that stay level however far both ways, and their findings."""
    free = candidates & ridges.free & ~surface.space.bounded
    if surface.space.chart is not None:
        free[surface.space.chart.columns] = False
    if not (peak.is_weak & free).any():
        return ridges, []
    # Standardized columns, so that one far from zero is not mistaken for a copy of the intercept.
    surface, axes = surface.ignoring_errors(), standardizer(surface.likelihood)[:, free] * free[:, None]
    fitted = fit_basis(surface, peak.point, peak.value, axes * 1e-3, 1e15)
    alone = np.abs(fitted).max(axis=0) / np.abs(axes).max(axis=0)
    axes = axes * np.where(alone > 0.99e12, 1.0, alone)  # the limit means that the likelihood ignores a parameter
    basis = axes
    for _ in range(6):
        basis = survey(surface, peak.point, peak.value, basis, growth=10).basis
    scaled = np.linalg.solve(axes[free], basis[free])
    scaled = scaled / np.linalg.norm(scaled, axis=0)
    far = axes @ (_ENDLESS * scaled)
    level = np.abs(np.array(both_ways(surface.values, peak.point, far)) - peak.value).max(axis=0) < _CONSTANT
    if not level.any():
        return ridges, []
    sparse, pivots = echelon(np.linalg.qr(scaled[:, level])[0], range(int(free.sum()))[::-1], noise=1e-5)
    directions, names = in_parameters(axes, sparse), surface.likelihood.names
    findings = [_straight_finding(names, direction) for direction in directions.T]
    return ridges.extended(directions, [int(j) for j in np.flatnonzero(free)[pivots]]), findings


def _straight_finding(names: list[str], direction: Array) -> Finding:
    moving = np.flatnonzero(direction)
    involved = [names[j] for j in moving]
    if len(moving) == 1:
        return Finding("flat", involved, f"The likelihood does not depend on {involved[0]}.", "Remove it.")
    form = linear_form([(names[j], direction[j] / direction[moving[0]]) for j in moving])
    return Finding(
        "flat",
        involved,
        f"The likelihood is constant along the direction {form}, so only combinations of {listing(involved)} "
        "can be estimated.",
        f"Fix {involved[-1]} at a constant: the fit will be the same.",
    )


def reduced_peak(surface: Surface, peak: Peak, free: Mask) -> Peak:
    """Return the same peak, with a basis for the `free` parameters only."""
    basis = first_basis(surface, peak.point, free)
    for _ in range(3):
        shape = survey(surface, peak.point, peak.value, basis, growth=30)
        basis = shape.basis
    return settle(surface, replace(shape, converged=peak.converged))


def find_tails(surface: Surface, peak: Peak, candidates: Mask, deadline: float) -> list[Tail]:
    """Return the sides of the `candidates` on which the surface levels off or falls slowly. Weak ones go first."""
    order = sorted(np.flatnonzero(candidates), key=lambda j: not peak.is_weak[j])
    explorer, tails = surface.ignoring_errors(), []
    for j in order:
        for side in (-1, 1):
            if surface.budget.spent < deadline and (tail := find_tail(explorer, peak, int(j), side, deadline)):
                tails.append(tail)
    return tails


def with_limits(surface: Surface, peak: Peak, tails: list[Tail], candidates: Mask, free: Mask) -> list[Tail]:
    """Return the tails, and the plateaus of nested models, to which the crest from the peak need not lead."""
    for limit in surface.likelihood.limits:
        if not candidates[limit.index] or np.isfinite(surface.space.end(limit.index, limit.side)):
            continue
        start, own = inside(surface.space, surface.space.working_of(limit.start)), free.copy()
        own[limit.fixed] = False
        top = maximize(surface.ignoring_errors(), start, own)
        walked = [tail for tail in tails if (tail.index, tail.side) == (limit.index, limit.side)]
        depth = peak.value - top.value
        if depth < min([NEGLIGIBLE, *(tail.depth - LEVEL for tail in walked if tail.is_plateau)]):
            tails = [
                *(tail for tail in tails if tail not in walked),
                Tail(limit.index, limit.side, depth, True, top.point),
            ]
    return tails


def plateau_depths(surface: Surface, tails: list[Tail]) -> Array:
    """Return how far below the peak each parameter's highest plateau lies; infinite if it has none."""
    likelihood = surface.likelihood
    depths = np.full(likelihood.size, np.inf)
    for tail in tails:
        if tail.is_plateau:
            depths[tail.index] = min(depths[tail.index], tail.depth)
    # Where a model switches a whole equation off through its intercept, the slopes stop mattering too.
    for predictor in likelihood.predictors:
        for tail in tails:
            if tail.is_plateau and tail.index in predictor.columns and surface.domain.edge(tail.index, tail.side):
                depths[predictor.columns] = np.minimum(depths[predictor.columns], tail.depth)
    return depths


def plateau_findings(surface: Surface, tails: list[Tail], depths: Array) -> list[Finding]:
    likelihood = surface.likelihood
    names, findings = likelihood.names, []
    shallow = [tail for tail in tails if tail.is_plateau and tail.depth < SHALLOW]
    unexplained = depths < SHALLOW
    for tail in shallow:
        if tail.depth < _AT_THE_TOP and (edge := surface.domain.edge(tail.index, tail.side)):
            block = next((p.columns for p in likelihood.predictors if tail.index in p.columns), np.array([tail.index]))
            findings.append(Finding("boundary", [names[j] for j in block], edge.meaning, edge.advice))
            unexplained[block] = False
    shallow = [tail for tail in shallow if unexplained[tail.index]]
    if shallow:
        sides = {tail.index: [other.side for other in shallow if other.index == tail.index] for tail in shallow}
        ways = [
            f"{names[j]} goes to "
            + ("either infinity" if len(way) == 2 else "+infinity" if way[0] > 0 else "-infinity")
            for j, way in sides.items()
        ]
        depth = max(tail.depth for tail in shallow)
        level = "at its maximum" if depth < _AT_THE_TOP else f"within {depth:.2g} of its maximum"
        findings.append(
            Finding(
                "flat",
                [names[j] for j in np.flatnonzero(unexplained)],
                f"The log-likelihood stays {level} as {listing(ways)}, with the other parameters adjusting.",
                "The data set no limit there. Simplify that part of the model, or report the prior that was used.",
            )
        )
    return findings


def find_short_ridges(surface: Surface, peak: Peak, candidates: Mask, deadline: float) -> list[Mask]:
    """Return masks of the groups of parameters that trade off exactly, along a curve or within their bounds."""
    groups: list[Mask] = []
    for j in np.flatnonzero(candidates & peak.is_weak):
        if surface.budget.spent < deadline and not any(group[j] for group in groups):
            moving = find_ridge(surface.ignoring_errors(), peak, int(j), deadline)
            if moving is not None:
                joined = [group for group in groups if (group & moving).any()]
                groups = [group for group in groups if not (group & moving).any()]
                groups.append(support(np.column_stack([moving, *joined])))
    return groups


def short_ridge_finding(names: list[str], moving: Mask) -> Finding:
    involved = [name for name, moves in zip(names, moving, strict=True) if moves]
    if len(involved) == 1:
        message = f"The likelihood is level over a range of values of {involved[0]}."
        return Finding("flat", involved, message, "Fix it at a constant, or report the prior that was used.")
    return Finding(
        "flat",
        involved,
        f"The likelihood has a level ridge along which {listing(involved)} trade off, so the data determine only a "
        "combination of them.",
        "Fix one of them, or rewrite the model in terms of the combination.",
    )


def flat_top_findings(surface: Surface, peak: Peak) -> list[Finding]:
    """Return a finding if a finite maximum is so nearly separated that its curvature says nothing of its width."""
    errors = peak.basis / np.sqrt(np.maximum(peak.curvatures, 1e-16))
    variances = (errors**2).sum(axis=1)
    errors = errors[:, (np.linalg.solve(standardizer(surface.likelihood), errors) ** 2).sum(axis=0) > 1]
    if not errors.shape[1]:
        return []
    misleading = peak.value - np.maximum(*both_ways(surface.values, peak.point, errors)) > NEGLIGIBLE
    if not misleading.any():
        return []
    share = (errors[:, misleading] ** 2).sum(axis=1) / np.maximum(variances, 1e-300)
    names = [name for name, part in zip(surface.likelihood.names, share, strict=True) if part > _MOSTLY]
    return [
        Finding(
            "flat",
            names,
            f"The data are all but separated: the likelihood is level over a wide range of {listing(names)}, so its "
            "curvature gives standard errors that are far too large.",
            "The posterior does not use the curvature, but it rests on a few rows; compare it with a tighter prior.",
        )
    ]
