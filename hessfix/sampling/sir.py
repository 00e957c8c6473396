"""Gill and King's importance resampling: one round from a normal or t proposal with the pseudo-variance."""

from dataclasses import replace

import numpy as np

from hessfix.sampling.blend import Blend
from hessfix.sampling.importance import Draws, Sobol
from hessfix.sampling.proposal import Component, Proposal
from hessfix.sampling.target import Goal, Sample, Target
from hessfix.support.faults import Fault, FaultKind

DEFAULT_DF = 5.0
_SECONDS = 25.0
_FAR = 8.0  # of the proposal's standard deviations, where it hardly ever goes
_STILL_HIGH = 3.0  # log units below the centre, within which the posterior has real mass there


def run_sir(target: Target, goal: Goal, rng: np.random.Generator) -> Sample:
    """Draw once and weight, for a target whose origin is the estimate and unit variance the pseudo-variance."""
    size, df = target.size, goal.df or DEFAULT_DF
    scale = np.sqrt(1 - 2 / df)  # so that the t has the pseudo-variance as its variance
    proposal = Proposal(np.zeros(size), np.eye(size), [Component(1.0, np.zeros(size), scale * np.eye(size), df)])
    count = min(int(max(10 * goal.draws, 20 * goal.ess, 512)), target.affordable(_SECONDS, goal))
    draws = Draws(target, Blend.of(proposal), Sobol(size, rng), count)
    shape = "normal" if np.isinf(df) else f"t({df:g})"
    sample = draws.summarize("sir", f"Gill and King's importance resampling from a {shape} proposal", goal.ess)
    # Even weights prove nothing about a direction that the proposal hardly enters.
    heights = target.log_density(np.concatenate([np.zeros((1, size)), _FAR * np.eye(size), -_FAR * np.eye(size)]))
    if heights[1:].max() > heights[0] - _STILL_HIGH:
        narrow = (
            "The pseudo-variance is far narrower than the posterior in some direction, so the intervals are too short."
        )
        return replace(sample, faults=[*sample.faults, Fault(FaultKind.NOT_COVERED, narrow)])
    return sample
