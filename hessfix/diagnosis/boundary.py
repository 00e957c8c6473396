"""A maximum on the edge of the parameters' range."""

import numpy as np

from hessfix.diagnosis.findings import Finding
from hessfix.likelihood import Domain, Likelihood
from hessfix.search.maximize import along_axis
from hessfix.search.newton import Peak
from hessfix.search.surface import Surface
from hessfix.support.arrays import Mask

_NEARBY = 6.0  # standard deviations from the peak, within which a limit would cut the posterior


def edge_findings(surface: Surface, edges: list[tuple[int, int]], explained: Mask) -> list[Finding]:
    """A finding for each edge reached, unless the parameter is `explained` by another cause."""
    findings = []
    for j, side in edges:
        name, edge = surface.likelihood.names[j], surface.domain.edge(j, side)
        # A parameter that is as good at one end as at the other has no effect there.
        if explained[j] or (j, -side) in edges:
            continue
        end = surface.space.end(j, side)
        meaning = f"The likelihood is highest at the {'upper' if side > 0 else 'lower'} limit of {name}, {end:g}."
        advice = f"The model with {name} fixed at {end:g} fits as well. Normal-theory intervals do not apply to it."
        findings.append(Finding("boundary", [name], *((edge.meaning, edge.advice) if edge else (meaning, advice))))
    return findings


def wall_finding(likelihood: Likelihood) -> Finding:
    """For a maximum beside values at which the likelihood is undefined."""
    if likelihood.has_barrier:
        return Finding(
            "boundary",
            [],
            "The likelihood is highest where some fitted values are at the limit of their range.",
            likelihood.barrier_advice,
        )
    return Finding(
        "boundary",
        [],
        "The likelihood is highest beside values at which it is not defined.",
        "If those are limits of single parameters, state them with `bounds=`.",
    )


def unbounded_finding() -> Finding:
    """For a likelihood that was still rising when the search ended."""
    return Finding(
        "boundary",
        [],
        "No maximum was found: the likelihood was still rising when the search ended.",
        "It may be unbounded, as when a variance can shrink to zero around a perfect fit. Check the model, or "
        "exclude such values with `bounds=`.",
    )


def within_natural_limits(surface: Surface, peak: Peak) -> Domain:
    """The domain, narrowed to any limit at 0, 1 or -1 that lies near the peak and beyond which the likelihood fails."""
    likelihood, space, explorer = surface.likelihood, surface.space, surface.ignoring_errors()
    if space.chart is not None or likelihood.predictors:
        return surface.domain
    params, domain = space.to_params(peak.point), surface.domain
    reach = _NEARBY * peak.widths * space.stretch(peak.point)[0]
    others = [params, *likelihood.starts[:1]]
    for j in range(likelihood.size):
        for limit in (0.0, 1.0, -1.0):
            side = 1 if limit > params[j] else -1
            if (
                abs(limit - params[j]) > reach[j]
                or side * ((domain.upper if side > 0 else domain.lower)[j] - limit) <= 0
            ):
                continue
            # On a plateau the reach is endless, and far enough out any function overflows.
            moves = side * min(reach[j], 1.0) * np.array([-1e-3, 1e-6, 1e-3, 0.1, 1.0])
            probes = np.concatenate([along_axis(other, j, limit - other[j] + moves) for other in others])
            defined = np.isfinite(explorer.values(space.from_params(probes))).reshape(len(others), -1)
            if defined[0, 0] and not defined[:, 1:].any():
                domain = domain.narrowed(j, *((limit, np.inf) if side < 0 else (-np.inf, limit)), "bounds")
    return domain
