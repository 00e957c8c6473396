"""Fit a proposal to weighted draws."""

from dataclasses import replace

import numpy as np
from scipy import special

from hessfix.sampling.bend import best_driver, fit_bend
from hessfix.sampling.checks import effective_size, normalize
from hessfix.sampling.proposal import Component, Proposal, defended, log_t_density
from hessfix.sampling.target import systematic
from hessfix.sampling.warp import fit_warp
from hessfix.support.arrays import Array, Indices

_DEGREES_OF_FREEDOM = (5.0, 8.0, 14.0, 25.0, 50.0, 120.0, 400.0)


def tempered(log_weights: Array, wanted: float) -> Array:
    """Return weights raised to the highest power, up to 1, that leaves `wanted` effective draws."""
    weights = normalize(log_weights)
    if effective_size(weights) >= wanted:
        return weights
    low, high = -25.0, 0.0
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if effective_size(normalize(log_weights * np.exp(middle))) > wanted else (low, middle)
        )
    return normalize(log_weights * np.exp(low))


def shrunk_moments(points: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean, and a root of the covariance after Ledoit and Wolf's shrinkage towards a sphere."""
    mean = weights @ points
    centred = points - mean
    covariance = (centred * weights[:, None]).T @ centred
    sphere = np.eye(len(mean)) * (np.trace(covariance) / len(mean) + 1e-12)
    lengths = np.einsum("ij,ij->i", centred, centred)
    noise = weights**2 @ (lengths**2 - 2 * np.einsum("ij,ij->i", centred @ covariance, centred) + np.sum(covariance**2))
    pull = float(np.clip(noise / (np.sum((covariance - sphere) ** 2) + 1e-300), 1e-6, 1))
    return mean, np.linalg.cholesky((1 - pull) * covariance + pull * sphere)


def refit(
    previous: Proposal, points: Array, log_density: Array, weights: Array, axes: Array, df: float | None, wide: float
) -> Proposal:
    """Fit one t in warped coordinates. `df` is chosen unless given; `wide` is the defensive share."""
    ess = effective_size(weights)
    standard = previous.standardize(points)
    mean, root = shrunk_moments(standard, weights)
    standard, factor = (standard - mean) @ np.linalg.inv(root).T, previous.factor @ root
    axes = axes @ factor
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    scores = standard @ axes.T
    driver = best_driver(standard, scores, weights, ess)
    # Warps act along axes, so the least normal parameters get axes of their own.
    rotation = np.linalg.qr(axes[_least_normal_first(scores, weights, driver)].T)[0]
    standard = standard @ rotation
    bend = None if driver is None else fit_bend(standard, weights, ess)
    if bend is not None:
        standard, log_slope = bend.back(standard)
        log_density = log_density + log_slope
    warp = fit_warp(standard, weights, ess)
    plain, warp_slope = warp.back(standard)
    main = Component(1.0, *shrunk_moments(plain, weights), np.inf)
    main = replace(main, df=df or _best_df(main.squared_distance(plain), log_density + warp_slope, weights, len(mean)))
    components = defended([main], wide) + _long_axes(main, warp.columns[:4], wide)
    total = sum(component.share for component in components)
    components = [replace(component, share=component.share / total) for component in components]
    return Proposal(previous.center + previous.factor @ mean, factor @ rotation, components, warp, bend)


def refit_frame(previous: Proposal, points: Array, ess: float, axes: Array, warped: bool) -> Proposal:
    """Fit only a proposal's coordinates, from equally weighted draws that are worth `ess` independent ones."""
    weights, standard = np.full(len(points), 1 / len(points)), previous.standardize(points)
    mean, root = shrunk_moments(standard, weights)
    frame = Proposal(previous.center + previous.factor @ mean, previous.factor @ root, [])
    if not warped:
        return frame
    standard, axes = frame.standardize(points), axes @ frame.factor
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    rotation = np.linalg.qr(axes[_least_normal_first(standard @ axes.T, weights, None)].T)[0]
    return replace(frame, factor=frame.factor @ rotation, warp=fit_warp(standard @ rotation, weights, ess))


def _long_axes(main: Component, columns: Indices, share: float) -> list[Component]:
    """Return copies stretched along one warped axis each, for a tail beyond the quantiles that were matched."""
    stretches = 1 + 1.2 * np.eye(len(main.mean))[columns]
    return [Component(share / len(columns), main.mean, row[:, None] * main.factor, main.df) for row in stretches]


def _least_normal_first(scores: Array, weights: Array, driver: int | None) -> Indices:
    squares = scores * scores
    oddness = (weights @ (squares * scores)) ** 2 + (weights @ (squares * squares) - 3) ** 2 / 16
    if driver is not None:
        oddness[driver] = np.inf
    return np.argsort(-oddness)


def _best_df(squared_distance: Array, log_density: Array, weights: Array, size: int) -> float:
    """Return the heaviest tails that cost little efficiency, which is 1 / E[weight] under the target."""
    costs = []
    for df in _DEGREES_OF_FREEDOM:
        ratio = log_density - log_t_density(squared_distance, size, df)
        costs.append(ratio.max() + np.log(weights @ np.exp(ratio - ratio.max()) + 1e-300))
    return _DEGREES_OF_FREEDOM[int(np.argmax(np.array(costs) < min(costs) + 0.08))]


def add_components(
    proposal: Proposal, points: Array, weights: Array, count: int, df: float | None, rng: np.random.Generator
) -> Proposal:
    """Hand most of a refitted proposal's weight to a mixture, which can follow a cone or a curved ridge."""
    plain = proposal.to_plain(points)[0]
    main, *defences = proposal.components
    seeds = plain[systematic(weights, count, rng)]
    parts = [Component(1 / count, seed, 0.7 * main.factor, df or max(8.0, main.df)) for seed in seeds]
    parts = [replace(part, share=0.8 * main.share * part.share) for part in improve_mixture(parts, plain, weights, 20)]
    return replace(proposal, components=[*parts, replace(main, share=0.2 * main.share), *defences])


def improve_mixture(parts: list[Component], points: Array, weights: Array, steps: int) -> list[Component]:
    """Take steps of weighted EM. Each covariance leans a little on its starting value, so that none collapses."""
    ess, size = effective_size(weights), points.shape[1]
    anchors = [part.factor @ part.factor.T for part in parts]
    for _ in range(steps):
        memberships = special.softmax([part.log_density(points) for part in parts], axis=0) * weights
        updated = []
        for part, anchor, member in zip(parts, anchors, memberships, strict=True):
            count = ess * member.sum()
            mean = (ess * member @ points + part.mean) / (count + 1)
            centred = points - mean
            covariance = (ess * (centred * member[:, None]).T @ centred + (size + 1) * anchor) / (count + size + 1)
            updated.append(Component((count + 1) / (ess + len(parts)), mean, np.linalg.cholesky(covariance), part.df))
        parts = updated
    return parts
