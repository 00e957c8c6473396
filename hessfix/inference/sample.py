"""Hand a posterior to a sampler, and add the checks that need more than its draws."""

from dataclasses import dataclass, replace

import numpy as np

from hessfix.errors import InputError
from hessfix.inference.checks.curved_ridge import check_curved_ridge
from hessfix.inference.checks.jeffreys_tails import check_jeffreys_tails
from hessfix.inference.gill_king import pseudo_variance_at_estimate, usable_estimate
from hessfix.inference.tail_components import find_tail_components, long_sides
from hessfix.linalg.cholesky import shifted_cholesky
from hessfix.posterior.build import Posterior
from hessfix.posterior.modes import Mode, find_modes
from hessfix.sampling import ladder
from hessfix.sampling.proposal import Component
from hessfix.sampling.sir import run_sir
from hessfix.sampling.target import Goal, Sample, Target, systematic
from hessfix.search.differences import both_ways
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array
from hessfix.support.prose import listing


@dataclass(frozen=True, eq=False)
class Inference:
    """A sample with all its faults, the posterior's modes in unbounded coordinates, and notes for the summary."""

    sample: Sample
    modes: list[Mode]
    notes: list[str]


def draw(posterior: Posterior, goal: Goal, method: str, rng: np.random.Generator) -> Inference:
    surface = posterior.surface()
    has_function = posterior.prior.function is not None
    modes = find_modes(surface, posterior.examination, has_function) if posterior.is_proper or method != "sir" else []
    faults, notes = list(posterior.faults), []
    if len(modes) > 1:
        shares = ", ".join(f"{mode.share:.0%}" for mode in modes)
        faults.append(
            f"The posterior has {len(modes)} separate modes, with about {shares} of its mass, and a mean between them "
            "says little. See `modes`. If they differ only by labels or signs, choose one with `bounds=`."
        )
    if modes and (has_function or not posterior.likelihood.concave) and not faults and _stays_high(surface, modes[0]):
        faults.append("The posterior is still high far from its mode, and may not integrate.")
    if method == "sir":
        sample = run_sir(_paper_target(posterior), goal, rng)
        if posterior.examination.ridges.pivots and posterior.is_proper:
            faults.append("The pseudo-variance does not explore the directions in which the likelihood is constant.")
    else:
        tail_components = find_tail_components(surface, modes[0], long_sides(posterior, modes[0]))
        target = _whitened_target(surface, modes[0])
        target = replace(
            target, has_variance=posterior.has_variance, tail_components=_components(tail_components, modes[0])
        )
        if faults and method != "mcmc":
            sample = ladder.short_run(target, _components(modes, modes[0]), goal, rng)
        else:
            sample = ladder.sample(target, _components(modes, modes[0]), goal, method, rng)
    may_curve = (
        has_function or posterior.prior.jeffreys or not (posterior.likelihood.concave and surface.space.is_identity)
    )
    if sample.was_hard and may_curve and not faults and not sample.faults:
        missed = check_curved_ridge(surface, modes[0], sample.params[systematic(sample.weights, 2000, rng)])
        if missed:
            faults.append(
                f"The posterior of {listing(missed)} goes on along a thin, curved ridge beyond the draws. Rewrite the "
                "model so that its parameters are less entangled, as by centring the predictors."
            )
    if posterior.prior.jeffreys and not faults and not sample.faults:
        missed = check_jeffreys_tails(posterior, sample, surface.space.to_params(modes[0].point), rng)
        if missed:
            faults.append(
                f"Under Jeffreys' prior the posterior of {listing(missed)} has long, thin spikes that the draws do not "
                "cover. The estimate in `modes` is not affected. For a mean and a variance, use prior='auto'."
            )
    if posterior.likelihood.equivalents(sample.mean):
        if _labels_switch(posterior, sample, rng):
            faults.append("The posterior has modes that differ only by swapped labels, and the draws mix them.")
        else:
            notes.append("Swapping labels gives other, equivalent modes. The draws describe one labelling.")
    faults += [fault for fault in sample.faults if len(modes) < 2 or "modes" not in fault]
    return Inference(replace(sample, faults=faults), modes, notes)


def _components(modes: list[Mode], origin: Mode) -> list[Component]:
    inverse, total = np.linalg.inv(origin.basis), sum(mode.share for mode in modes)
    return [Component(m.share / total, inverse @ (m.point - origin.point), inverse @ m.basis, 8.0) for m in modes]


def _whitened_target(surface: Surface, mode: Mode) -> Target:
    likelihood = surface.likelihood

    def unwhiten(points: Array) -> Array:
        return mode.point + points @ mode.basis.T

    def gradient(points: Array) -> Array:
        return surface.gradient(unwhiten(points)) @ mode.basis

    smooth = surface.has_derivatives and not likelihood.has_barrier
    smooth = smooth and (surface.prior is None or surface.prior.has_derivatives)
    cost = likelihood.cost + (0.0 if surface.prior is None else surface.prior.cost)
    return Target(
        lambda points: surface.values(unwhiten(points)),
        lambda points: surface.space.to_params(unwhiten(points)),
        likelihood.names,
        mode.basis,
        cost,
        gradient if smooth else None,
    )


def _paper_target(posterior: Posterior) -> Target:
    """In the parameters themselves, centred on the estimate and scaled by the pseudo-variance."""
    surface, center = posterior.surface(jacobian=False), usable_estimate(posterior)
    variance = pseudo_variance_at_estimate(posterior)
    if not np.isfinite(variance).all():
        raise InputError("method='sir' needs the Hessian at the estimates, and it is not finite. Use method='auto'.")
    factor = shifted_cholesky(variance)[0]

    def to_params(points: Array) -> Array:
        return center + points @ factor

    def log_density(points: Array) -> Array:
        return surface.values(surface.space.from_params(to_params(points)))

    return Target(log_density, to_params, surface.likelihood.names, factor.T, surface.likelihood.cost)


def _stays_high(surface: Surface, mode: Mode) -> bool:
    """Whether the density is still high 60 standard deviations out, where even a Cauchy has fallen by 7."""
    surface = surface.ignoring_errors()
    steps = 60 * np.hstack([mode.basis, np.diag(np.linalg.norm(mode.basis, axis=1))])
    heights = np.concatenate(both_ways(surface.values, mode.point, steps))
    points = mode.point + np.hstack([steps, -steps]).T
    high = np.flatnonzero(heights > surface.value(mode.point) - 4)
    return any(not surface.is_noise(points[k], heights[k], 0.01) for k in high)


def _labels_switch(posterior: Posterior, sample: Sample, rng: np.random.Generator) -> bool:
    """Whether more than a few draws would be nearer the mean with their labels swapped."""
    mean, covariance = sample.mean, sample.covariance
    sd = np.sqrt(covariance.diagonal())
    if not (np.isfinite(sd) & (sd > 0)).all():
        return False
    precision = np.linalg.pinv(covariance / np.outer(sd, sd), hermitian=True)
    switched = 0
    for params in sample.params[systematic(sample.weights, 400, rng)]:
        scores = (np.array([params, *posterior.likelihood.equivalents(params)]) - mean) / sd
        switched += np.einsum("ij,ij->i", scores @ precision, scores).argmin() > 0
    return switched > 8
