"""Adaptive importance sampling first, then MCMC if its checks fail."""

from dataclasses import replace

import numpy as np

from hessfix.sampling.adaptive import Adaptation
from hessfix.sampling.ensemble import run_ensemble
from hessfix.sampling.hamiltonian import CHEAP_RUN, least_seconds, run_hamiltonian
from hessfix.sampling.proposal import Component
from hessfix.sampling.target import Goal, Sample, Target
from hessfix.support.faults import FaultKind

# Estimated seconds for each rung.
_ADAPTIVE_SECONDS, _MCMC_SECONDS = 14.0, 12.0
_MANY_PARAMETERS = 8  # from which a gradient beats an ensemble
_FEW_PARAMETERS = 3  # which tubes cover so well that more work is seldom what is lacking
_MOST_WASTE = 60  # draws for each effective one that is wanted, with so few
_HOPELESS = 0.1  # the efficiency under which chains, with their control variates, are more precise for their time
_EASY = 0.3  # the efficiency of the first round, from which the normal approximation at the mode counts as useful


def short_run(target: Target, modes: list[Component], goal: Goal, rng: np.random.Generator) -> Sample:
    """Make one short attempt, for a posterior with a fault that no amount of sampling can cure."""
    budget = target.affordable(_ADAPTIVE_SECONDS / 7, goal)
    adaptation = Adaptation(target, modes, replace(goal, ess=min(goal.ess, budget / 2)), budget, rng)
    adaptation.improve()
    return adaptation.finish(attempts=1)


def sample(target: Target, modes: list[Component], goal: Goal, method: str, rng: np.random.Generator) -> Sample:
    """Draw by `method`. The first of the `modes` is at the origin, with unit scale."""
    has_gradient = target.gradient is not None and target.size >= _MANY_PARAMETERS
    may_escalate = method != "adaptive"
    hamiltonian = may_escalate and has_gradient and (method == "mcmc" or least_seconds(target) < 3 * _MCMC_SECONDS)
    seconds = min(_ADAPTIVE_SECONDS, 2 * least_seconds(target)) if hamiltonian else _ADAPTIVE_SECONDS
    is_small = target.size <= _FEW_PARAMETERS and method != "mcmc"
    budget = target.affordable(seconds if method != "mcmc" else seconds / 4, goal)
    budget = min(budget, int(_MOST_WASTE * max(goal.ess, goal.draws / 2, 2000))) if is_small else budget
    adaptation = Adaptation(target, modes, goal, budget, rng)
    was_hard = adaptation.best.efficiency < _EASY
    hopeless = 0.0
    if hamiltonian and target.size >= 2 * _MANY_PARAMETERS:
        hopeless = _HOPELESS * (2 if least_seconds(target) < CHEAP_RUN else 1)
    adaptation.improve(abandon_below=hopeless)
    attempts: list[Sample] = []
    if method != "mcmc" and adaptation.best.efficiency >= hopeless:
        attempts.append(adaptation.finish(attempts=3 if hamiltonian else 5))
        # Chains that stay in one of two modes would pass their checks.
        kinds = {fault.kind for fault in attempts[0].faults}
        if kinds <= {FaultKind.MULTIMODAL} or not may_escalate:
            return replace(attempts[0], was_hard=was_hard)
    if hamiltonian:
        attempts.append(run_hamiltonian(target, adaptation.best.proposal, goal, 2 * _MCMC_SECONDS, rng))
    elif method == "mcmc" or target.cost * 150 * target.size * 16 < _MCMC_SECONDS:
        chains = run_ensemble(
            adaptation.best, goal, _MCMC_SECONDS * (3 if method == "mcmc" else 0.1 if is_small else 1), rng
        )
        attempts.append(adaptation.finish(attempts=1) if chains is None else chains)
    return replace(min(attempts, key=lambda attempt: (bool(attempt.faults), -attempt.ess)), was_hard=was_hard)
