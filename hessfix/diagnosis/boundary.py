"""A maximum on the edge of the parameters' range."""

import numpy as np

from hessfix.diagnosis.findings import Finding
from hessfix.likelihood import Domain, Likelihood
from hessfix.likelihood.charts import CovarianceChart, MovedCovarianceChart
from hessfix.search.maximize import along_axis
from hessfix.search.newton import Peak
from hessfix.search.surface import Surface
from hessfix.support.arrays import Indices, Mask

_COINCIDE = 0.995  # a correlation that prints as 1.00
_NEARBY = 6.0  # standard deviations from the peak, within which a limit would cut the posterior


def edge_findings(surface: Surface, edges: list[tuple[int, int]], explained: Mask, peak: Peak) -> list[Finding]:
    """Return a finding for each edge that the peak has reached, unless another cause has `explained` the parameter."""
    findings, chart = [], surface.likelihood.chart
    if isinstance(chart, CovarianceChart | MovedCovarianceChart) and len(chart.variances) > 2:
        partial = [(j, side) for j, side in edges if j in chart.columns and j not in chart.variances]
        if any(not explained[j] and (j, -side) not in edges for j, side in partial):
            findings.append(_closest_effects(surface, peak, chart.variances))
        edges = [edge for edge in edges if edge not in partial]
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


def _closest_effects(surface: Surface, peak: Peak, variances: Indices) -> Finding:
    """Return one finding for three or more singular random effects, which names the most correlated pair."""
    params, names = surface.space.to_params(peak.point), surface.likelihood.names
    rows, columns = np.tril_indices(len(variances), -1)
    positions = variances[rows] - (rows - columns)  # the lower triangle is stored row by row
    correlations = params[positions] / np.sqrt(params[variances[rows]] * params[variances[columns]])
    k = int(np.abs(np.nan_to_num(correlations)).argmax())
    pair = " and ".join(names[variances[j]].removesuffix(" Var") for j in (columns[k], rows[k]))
    told = (
        f"The random effects {pair} coincide: their correlation is {correlations[k]:+.2f} at the maximum."
        if abs(correlations[k]) > _COINCIDE
        else f"At the maximum one random effect is a combination of the others. The closest pair is {pair}, with a "
        f"correlation of {correlations[k]:+.2f}."
    )
    advice = "Drop a random slope of that pair, or make the effects independent with `vc_formula`."
    return Finding("boundary", [names[positions[k]]], f"{told} So their covariance matrix is singular.", advice)


def wall_finding(likelihood: Likelihood) -> Finding:
    """Return the finding for a maximum beside values at which the likelihood is undefined."""
    if likelihood.has_barrier:
        return Finding(
            "boundary",
            [],
            "The likelihood is highest where some fitted values are at the limit of their range.",
            likelihood.optimizer.suspect() or likelihood.barrier_advice,
        )
    return Finding(
        "boundary",
        [],
        "The likelihood is highest beside values at which it is not defined.",
        "If those are limits of single parameters, state them with `bounds=`.",
    )


def unbounded_finding() -> Finding:
    """Return the finding for a likelihood that was still rising when the search ended."""
    return Finding(
        "boundary",
        [],
        "No maximum was found: the likelihood was still rising when the search ended.",
        "It may be unbounded, as when a variance can shrink to zero around a perfect fit. Check the model, or "
        "exclude such values with `bounds=`.",
    )


def within_natural_limits(surface: Surface, peak: Peak) -> Domain:
    """Return the domain, narrowed to any limit at 0, 1 or -1 near the peak beyond which the likelihood fails."""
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
