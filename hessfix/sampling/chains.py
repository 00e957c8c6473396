"""Convergence checks for Markov chains held as an array of shape (steps, chains, parameters)."""

import numpy as np
from scipy import fft

from hessfix.sampling.checks import shape_faults, size_faults, spread_faults, spread_shortfall
from hessfix.sampling.target import Sample, Target
from hessfix.support.arrays import Array
from hessfix.support.faults import Fault, FaultKind

_ENOUGH_TIMES = 50  # autocorrelation times in a chain; in fewer, the time itself is underestimated
_R_HAT_LIMIT = 1.05  # ratio of the spread of all the chains to that within one, above which they have not met


def autocorrelation_times(chains: Array) -> Array:
    """Return each parameter's time by Geyer's initial monotone sequence. Chains that disagree count as correlated."""
    steps = len(chains)
    means = chains.mean(axis=0)
    length = fft.next_fast_len(2 * steps, real=True)
    power = np.zeros((length // 2 + 1, chains.shape[2]))
    for chain, mean in zip(chains.transpose(1, 0, 2), means, strict=True):
        spectrum = fft.rfft(chain - mean, length, axis=0)
        power += spectrum.real**2 + spectrum.imag**2
    covariances = fft.irfft(power, length, axis=0)[: steps - steps % 2] / (steps * len(means))
    between = means.var(axis=0, ddof=1)
    correlations = (covariances + between - covariances[0] / steps) / (covariances[0] + between)
    pairs = np.minimum.accumulate(correlations[::2] + correlations[1::2], axis=0)
    times = np.maximum(2 * np.maximum(pairs, 0).sum(axis=0) - 1, 0.5)
    return np.where(np.isfinite(times), times, steps)


def split_r_hat(chains: Array) -> Array:
    """Return the potential scale reduction, with each chain cut in two."""
    half = len(chains) // 2
    halves = np.concatenate([chains[:half], chains[-half:]], axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    return np.asarray(np.sqrt((half - 1) / half + halves.mean(axis=0).var(axis=0, ddof=1) / within))


def summarize_chains(target: Target, points: Array, description: str, goal: float) -> tuple[Sample, float]:
    """Return the chains as a sample, and how many times longer they need to be."""
    params = target.to_params(points.reshape(-1, target.size))
    chains = params.reshape(points.shape)
    count, steps = len(params), len(chains)
    squares = (chains - params.mean(axis=0)) ** 2
    variance = squares.mean(axis=(0, 1))
    times, r_hat = autocorrelation_times(chains), float(split_r_hat(chains).max())
    ess = count / times.max()
    noise = squares.var(axis=(0, 1)) * autocorrelation_times(squares) / count / variance**2
    shortfalls = np.array([goal / ess, _ENOUGH_TIMES * times.max() / steps, spread_shortfall(noise, goal).max()])
    faults = size_faults(ess, goal)
    if steps < _ENOUGH_TIMES * times.max():
        text = (
            f"The sampler moved too slowly to see all the plausible values (its chains are {steps / times.max():.0f} "
            f"autocorrelation times long, short of {_ENOUGH_TIMES})."
        )
        faults.append(Fault(FaultKind.NOT_MIXED, text))
    faults += spread_faults(noise, target.names, goal)
    if not r_hat < _R_HAT_LIMIT:
        text = f"Independent runs of the sampler disagree (split R-hat is {r_hat:.2f}; the limit is {_R_HAT_LIMIT})."
        faults.append(Fault(FaultKind.NOT_MIXED, text))
    longer = float(np.clip(shortfalls.max(), 1.3, 1e6)) if faults else 0.0
    weights = np.full(count, 1 / count)
    faults += shape_faults(params, weights, target.names, target.has_variance)
    description = f"{description} ({points.shape[1]} chains of {steps:,} steps)"
    mcse = np.sqrt(variance * times / count)
    return Sample(params, weights, mcse, float(ess), "mcmc", description, faults, r_hat=r_hat), longer
